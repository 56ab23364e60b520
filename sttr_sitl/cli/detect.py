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
) -> None:
    """Find the drones in each frame of footage, with no tracking and no calibration.

    --set takes a scenario's perception keys, such as perception.detector_weights.
    """
    from rich.console import Console

    from sttr_sitl.autonomy.perception.networks import load_networks
    from sttr_sitl.cli._results import say
    from sttr_sitl.config.settings import apply_overrides
    from sttr_sitl.tools.footage.detect import detect
    from sttr_sitl.tools.footage.settings import FootageSettings

    settings = apply_overrides(FootageSettings(), overrides or ()).perception
    if settings.kind != "vision":
        raise InputError("perception.kind: footage is always read by vision")
    detector = load_networks(settings).detector
    with Console(stderr=True).status("frame 0") as status:
        counts = detect(source, detector, out, lambda done: status.update(f"frame {done}"))
    found = f"Found {counts.boxes} boxes in {counts.frames_with_boxes} of" if counts.boxes else "No drone in"
    say(f"{found} {counts.frames} frames. The results are in {out}")
