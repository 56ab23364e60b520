"""Measure the speed of whole `sttr-sitl run` commands beside another checkout's, and a long sortie's memory.

It prints Markdown. Give it an otherwise idle machine.
"""

import os
import sys
import time
from contextlib import closing, nullcontext
from enum import StrEnum
from pathlib import Path
from statistics import median
from typing import Annotated, NamedTuple

import numpy as np
import typer

from scripts.timed_runs import checked_out, run
from sttr_sitl.core.geometry.frames import from_euler
from sttr_sitl.runner.layout import make_layout
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.sim.builtin.renderer import Renderer

RELEASE = "55c198c"
"""The commit that the times are held against, unless another checkout is given."""
MOST_MEMORY_MB = 700
"""The most that a ten-minute sortie from pixels should take, with its report."""
_SORTIE_S = 600.0
_SCENARIO = "figure-eight-gps"
_RENDERED_PICTURES = 100
"""Rendering alone is timed over so many pictures, which face evenly round the compass."""
_EYE_M = np.array([0.0, 0.0, 12.0])
"""They are taken from here, at about an observer's height."""
_VEHICLES_M = np.array([[0.0, 0.0, 12.0], [10.0, 0.0, 10.0], [15.0, 8.0, 12.0], [15.0, -8.0, 12.0]])
"""The vehicles stand here meanwhile, as a target and a formation do."""


class Part(StrEnum):
    """The measurements that can be chosen."""

    SYNTHETIC = "synthetic"
    PIXELS = "pixels"
    LARGE_FRAMES = "720p"
    MEMORY = "memory"


class TimedFlight(NamedTuple):
    """A light flight of `figure-eight-gps` whose time is compared."""

    title: str
    duration_s: float
    overrides: tuple[str, ...]
    most_ratio: float
    """The aim for its time over the release's."""


FLIGHTS = {
    Part.SYNTHETIC: TimedFlight("with synthetic perception", 120, ("perception.kind=synthetic",), 0.5),
    Part.PIXELS: TimedFlight("from pixels", 60, (), 0.85),
    Part.LARGE_FRAMES: TimedFlight(
        "at 1280 × 720 and 30 Hz", 10, ("camera.width=1280", "camera.height=720", "camera.rate_hz=30"), 0.7
    ),
}


class Comparison(NamedTuple):
    """One flight's times here and in another checkout. Each is the median of the turns, unless marked."""

    wall_s: float
    other_wall_s: float
    ratio: float
    """The wall time of the whole command here, over that in the other checkout."""
    least_ratio: float
    """The smallest of any turn."""
    most_ratio: float
    """The largest of any turn."""
    cpu_ratio: float
    """The same ratio of CPU times, which include every process."""
    rendering_share: float | None
    """The pursuit's speed over that of rendering its pictures alone. None if it has no pictures."""


class Memory(NamedTuple):
    """The resident memory of a flight's processes. What they share counts for each of them."""

    peak_mb: float
    """The most that they held at one time."""
    summed_peaks_mb: float
    """The sum of each one's own peak, which is an upper bound."""


def compare(flight: TimedFlight, other: Path, turns: int = 3) -> Comparison:
    """Fly here and in the checkout `other` by turns, so that a host whose speed drifts treats both alike."""
    overrides = (*flight.overrides, f"duration_s={flight.duration_s:g}")
    has_pictures = load_scenario(_SCENARIO, overrides).perception.kind == "vision"
    run(_SCENARIO, *flight.overrides, "duration_s=1")  # fills the caches of files and of shaders, for both
    pairs = []
    shares = []
    for _ in range(turns):
        theirs = run(_SCENARIO, *overrides, code=other)
        ours = run(_SCENARIO, *overrides)
        pairs.append((ours, theirs))
        if has_pictures:
            shares.append(ours.speed / rendering_speed(*overrides))
        print(f"{flight.title}: {ours.wall_s:.1f} s against {theirs.wall_s:.1f} s", file=sys.stderr)
    ratios = [ours.wall_s / theirs.wall_s for ours, theirs in pairs]
    return Comparison(
        wall_s=median(ours.wall_s for ours, _ in pairs),
        other_wall_s=median(theirs.wall_s for _, theirs in pairs),
        ratio=median(ratios),
        least_ratio=min(ratios),
        most_ratio=max(ratios),
        cpu_ratio=median(ours.cpu_s / theirs.cpu_s for ours, theirs in pairs),
        rendering_share=median(shares) if shares else None,
    )


def rendering_speed(*overrides: str) -> float:
    """Return how many times faster than real time the team's pictures are drawn, with nothing else to do."""
    scenario = load_scenario(_SCENARIO, overrides)
    layout = make_layout(scenario, onboard_config(scenario), Path())
    mount = scenario.camera.body_from_camera()
    headings = np.linspace(0, 2 * np.pi, _RENDERED_PICTURES, endpoint=False)
    views = [from_euler(0, 0, heading) @ mount for heading in headings]
    looks = [pad.visuals() for pad in layout.pads]
    assert layout.scenery is not None, "a flight from pixels has scenery"
    with closing(Renderer(layout.scenery, looks, layout.pinhole)) as renderer:
        renderer.place(_VEHICLES_M, np.tile([1.0, 0.0, 0.0, 0.0], (len(looks), 1)))
        renderer.render(_EYE_M, mount)  # compiles the shaders
        start = time.perf_counter()
        for view in views:
            renderer.render(_EYE_M, view)
        picture_s = (time.perf_counter() - start) / len(views)
    return layout.period_s / (scenario.observers.count * picture_s)


def sortie_memory(duration_s: float = _SORTIE_S) -> Memory:
    """Fly the shipped sortie from pixels for so long, with a full recording and its report."""
    flown = run("sortie", f"duration_s={duration_s:g}", light=False)
    return Memory(flown.peak_mb, flown.summed_peaks_mb)


def _table(comparisons: dict[TimedFlight, Comparison], other_name: str) -> str:
    lines = [
        f"| `{_SCENARIO} --light` | Time | In {other_name} | Ratio | Aim | Ratio of CPU times "
        "| Share of the speed of rendering alone |",
        "|---|---|---|---|---|---|---|",
    ]
    for flight, times in comparisons.items():
        cells = [
            f"{flight.duration_s:g} s {flight.title}",
            f"{times.wall_s:.1f} s",
            f"{times.other_wall_s:.1f} s",
            f"{times.ratio:.2f} ({times.least_ratio:.2f} to {times.most_ratio:.2f})",
            f"{flight.most_ratio:g}",
            f"{times.cpu_ratio:.2f}",
            "" if times.rendering_share is None else f"{times.rendering_share:.2f}",
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def main(
    parts: Annotated[list[Part] | None, typer.Argument(help="What to measure. Default: all.")] = None,
    against: Annotated[
        Path | None,
        typer.Option(exists=True, file_okay=False, help=f"The other checkout. Default: commit {RELEASE}."),
    ] = None,
    turns: Annotated[int, typer.Option(min=1, help="How often each checkout flies each flight.")] = 3,
    length: Annotated[
        float, typer.Option(min=0.001, max=6, help="The factor on every flight's duration.")
    ] = 1.0,
) -> None:
    """Print the times of three flights beside another checkout's, and the memory of a ten-minute sortie."""
    parts = parts or list(Part)
    flights = [FLIGHTS[part] for part in parts if part in FLIGHTS]
    flights = [each._replace(duration_s=length * each.duration_s) for each in flights]
    if flights:
        with nullcontext(against.absolute()) if against else checked_out(RELEASE) as other:
            comparisons = {flight: compare(flight, other, turns) for flight in flights}
        print(f"These are whole commands on {os.cpu_count()} cores, each the median of {turns}.\n")
        print(_table(comparisons, "the other checkout" if against else RELEASE), end="\n\n", flush=True)
    if Part.MEMORY in parts:
        duration_s = length * _SORTIE_S
        memory = sortie_memory(duration_s)
        print(
            f"A sortie of {duration_s:g} s from pixels, with its recording and its report, holds at most "
            f"{memory.peak_mb:.0f} MB at one time. The peaks of its processes add up to "
            f"{memory.summed_peaks_mb:.0f} MB. The aim is under {MOST_MEMORY_MB} MB."
        )


if __name__ == "__main__":
    typer.run(main)
