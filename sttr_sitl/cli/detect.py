"""`sttr-sitl detect`."""

from pathlib import Path
from typing import Annotated

import typer

from sttr_sitl.cli._options import SetOption
from sttr_sitl.core.errors import InputError


def command(
    source: Annotated[Path, typer.Argument(help="A video, or a folder of pictures of any sizes.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For detections.csv and the annotated footage.")],
    overrides: SetOption = None,
    sequence: Annotated[
        bool, typer.Option("--sequence", help="Use the earlier frames too, as an observer does in flight.")
    ] = False,
    fps: Annotated[
        float | None,
        typer.Option(
            min=1, max=1000, help="With --sequence: the frame rate. Default: the video's, or else 10."
        ),
    ] = None,
) -> None:
    """Find the drones in each frame of footage. It needs no calibration.

    --set takes a scenario's perception keys, such as perception.detector_weights.
    """
    from rich.console import Console

    from sttr_sitl.autonomy.perception.networks import describe_runtime, load_networks
    from sttr_sitl.cli._results import say
    from sttr_sitl.config.settings import apply_overrides
    from sttr_sitl.tools.footage.detect import SequenceSearch, accepted_boxes, detect
    from sttr_sitl.tools.footage.settings import FootageSettings

    settings = apply_overrides(FootageSettings(), overrides or ()).perception
    if settings.kind != "vision":
        raise InputError("perception.kind: footage is always read by vision")
    if fps is not None and not (sequence and 1 <= fps <= 1000):
        raise InputError(
            "--fps: it is a frame rate for --sequence. Without that, each frame is searched alone"
        )
    detector = load_networks(settings).detector
    say(describe_runtime(settings))
    find = (
        SequenceSearch(detector, fps) if sequence else lambda picture: accepted_boxes(detector, picture.image)
    )
    with Console(stderr=True).status("frame 0") as status:
        counts = detect(source, find, out, lambda done: status.update(f"frame {done}"))
    found = f"Found {counts.boxes} boxes in {counts.frames_with_boxes} of" if counts.boxes else "No drone in"
    say(f"{found} {counts.frames} frames. The results are in {out}")
