"""`sttr-sitl perceive`."""

import math
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sttr_sitl.cli._options import SetOption
from sttr_sitl.core.errors import InputError

if TYPE_CHECKING:
    from sttr_sitl.tools.footage.settings import Mark


def command(
    source: Annotated[Path, typer.Argument(help="A video, a folder of pictures, a ROS bag or a run folder.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For measurements.csv and annotated.mp4.")],
    calibration: Annotated[
        Path | None, typer.Option(help="From OpenCV, ROS, Kalibr, VINS, ORB-SLAM or Gyroflow.")
    ] = None,
    fov_deg: Annotated[
        float | None, typer.Option(help="The horizontal field of view, in place of --calibration.")
    ] = None,
    logs: Annotated[
        list[Path] | None,
        typer.Option("--log", help="Pose and gyro: CSV, a PX4 ULog or a ROS bag. Repeatable."),
    ] = None,
    topics: Annotated[
        list[str] | None, typer.Option("--topic", help="Which of a bag's topics of one type. Repeatable.")
    ] = None,
    times: Annotated[Path | None, typer.Option(help="A CSV file with a `t` for each frame.")] = None,
    fps: Annotated[float | None, typer.Option(help="Frames per second, in place of --times.")] = None,
    targets: Annotated[
        list[str] | None,
        typer.Option("--target", metavar="FRAME,U,V", help="The target's pixel in a frame. Repeatable."),
    ] = None,
    observer: Annotated[
        str | None, typer.Option(help="The camera's name in the bearing log, or which of a run's to read.")
    ] = None,
    origin: Annotated[
        str | None, typer.Option(metavar="LAT,LON,ALT", help="Give a ULog's positions about this point.")
    ] = None,
    utc: Annotated[bool, typer.Option("--utc", help="Give a ULog's times as UTC, by its GPS.")] = False,
    overrides: SetOption = None,
) -> None:
    """Measure bearings and their rates in footage, for `estimate`.

    With no log, the camera is taken to stand still.

    --set takes a scenario's perception keys, and camera.pitch_down_deg, camera.offset_m and
    camera.clock_offset_s (the logs' clock minus the frames'), which here default to zero.
    """
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    from sttr_sitl.autonomy.perception.networks import describe_runtime
    from sttr_sitl.cli._results import say
    from sttr_sitl.cli._tally import show_tally
    from sttr_sitl.config.settings import apply_overrides
    from sttr_sitl.formats.ros.bag import is_bag
    from sttr_sitl.formats.tables import MAX_NAME_LENGTH
    from sttr_sitl.recording.folder import SCENARIO
    from sttr_sitl.scenario.load import load_resolved
    from sttr_sitl.tools.footage.export import exported, settings_of
    from sttr_sitl.tools.footage.perceive import perceive
    from sttr_sitl.tools.footage.settings import Footage, FootageSettings

    marks = tuple(map(_mark, targets or ()))
    if fps is not None and not 0.01 <= fps <= 10_000:
        raise InputError(f"--fps {fps:g}: should be from 0.01 to 10000")
    if fov_deg is not None and not 0.1 <= fov_deg <= 170:
        raise InputError(f"--fov-deg {fov_deg:g}: should be from 0.1 to 170")
    if fov_deg is not None and calibration is not None:
        raise InputError("give --calibration or --fov-deg, but not both")
    if observer is not None and not (0 < len(observer.strip()) <= MAX_NAME_LENGTH and observer.isprintable()):
        raise InputError(f"--observer: needs a name of 1 to {MAX_NAME_LENGTH} printable characters")
    with ExitStack() as stack:
        if (source / SCENARIO).is_file():
            if any((calibration, logs, times, fps, origin, utc, fov_deg, topics)):
                raise InputError(f"{source}: a run folder brings its own calibration, logs and times")
            scenario = load_resolved(source / SCENARIO)
            settings = apply_overrides(settings_of(scenario), overrides or ())
            footage = stack.enter_context(exported(source, scenario, observer, out / "footage"))
            footage = replace(footage, marks=marks or footage.marks)
        elif calibration is None and fov_deg is None and not is_bag(source):
            raise InputError(f"{source} is not a run folder or a bag, so it needs --calibration or --fov-deg")
        else:
            settings = apply_overrides(FootageSettings(), overrides or ())
            footage = Footage(
                source,
                calibration=calibration,
                logs=tuple(logs or ()),
                times=times,
                fps=fps,
                marks=marks,
                origin=_origin(origin),
                utc=utc,
                fov_deg=fov_deg,
                topics=tuple(topics or ()),
            )
        say(describe_runtime(settings.perception))
        console = Console(stderr=True)
        columns = SpinnerColumn(), TextColumn("frame {task.completed:.0f}"), TimeElapsedColumn()
        with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
            task = progress.add_task("", total=None)
            tally = perceive(footage, settings, observer or "camera", out, lambda: progress.advance(task))
    show_tally(footage, tally, out, settings.perception.rate_from != "none")


def _three_numbers(option: str, text: str, form: str) -> tuple[float, float, float]:
    try:
        first, second, third = map(float, text.split(","))
        if math.isfinite(first + second + third):
            return first, second, third
    except ValueError:
        pass
    raise InputError(f"{option} {text!r}: write three numbers, {form}")


def _mark(text: str) -> "Mark":
    from sttr_sitl.tools.footage.settings import Mark

    frame, u, v = _three_numbers("--target", text, "FRAME,U,V, such as 0,320,240")
    if frame < 0 or not frame.is_integer():
        raise InputError(f"--target {text!r}: FRAME is a frame's number, counted from 0")
    return Mark(int(frame), u, v)


def _origin(text: str | None) -> tuple[float, float, float] | None:
    if text is None:
        return None
    origin = _three_numbers("--origin", text, "LAT,LON,ALT in degrees and m, such as 47.3977,8.5456,488")
    if abs(origin[0]) > 90 or abs(origin[1]) > 180:
        raise InputError(f"--origin {text!r}: latitude is within ±90 degrees, and longitude within ±180")
    return origin
