"""Tells the user what `perceive` found, and what it assumed."""

import math
from collections.abc import Iterator
from pathlib import Path

import typer

from sttr_sitl.cli._results import say
from sttr_sitl.tools.footage.perceive import Tally
from sttr_sitl.tools.footage.settings import Footage
from sttr_sitl.tools.footage.survey import Survey

_STILL_DEG = 1.0
"""Scenery that moves by more than this is not drifting cloud or the error of measuring it."""
_MOST_LISTED = 5
_OWN_DETECTOR = "For your own detector, set perception.detector_weights"


def show_tally(footage: Footage, tally: Tally, out: Path, wants_rates: bool) -> None:
    """Print the counts and the assumptions, and then any warnings on standard error."""
    say(f"Wrote {len(tally.seen)} bearings and {tally.rates} rates from {tally.frames} frames to {out}")
    if tally.still:
        say("With no log, this assumes a still camera, at the origin and facing east.")
    if tally.survey is not None:
        for line in _choice(tally.survey):
            say(line)
    for warning in _warnings(footage, tally, wants_rates):
        typer.echo(f"warning: {warning}", err=True)


def _choice(survey: Survey) -> Iterator[str]:
    if not survey.marks:
        yield "No drone was found, so there are no bearings."
        yield f"If there is one, mark it with --target FRAME,U,V. {_OWN_DETECTOR}."
    if survey.others:
        first = survey.marks[0]
        options = " or ".join(f"--target {m.frame},{m.u:.0f},{m.v:.0f}" for m in survey.others[:_MOST_LISTED])
        yield (
            "Several drones are in view. It follows the one that is seen longest and most clearly, from "
            f"{first.u:.0f},{first.v:.0f} in frame {first.frame}. For another, add {options}"
        )


def _warnings(footage: Footage, tally: Tally, wants_rates: bool) -> Iterator[str]:
    seen = set(tally.seen)
    marked = [mark.frame for mark in footage.marks]
    for frame in marked:
        if frame > tally.last:
            yield f"--target: there is no frame {frame}. The last is {tally.last}"
        elif frame not in seen:
            yield f"--target: no drone was found at the mark in frame {frame}"
    if tally.posed < tally.frames:
        yield f"{tally.frames - tally.posed} frames have no pose in the logs, and so no row"
    if not seen and (tally.survey is None or tally.survey.marks):
        yield f"the target was never found. {_OWN_DETECTOR}"
    if seen and marked and tally.seen[-1] < tally.last:
        yield f"the target was last seen in frame {tally.seen[-1]}. Add a --target where it returns"
    if seen and tally.survey is not None and (turn := math.degrees(tally.survey.scenery_turn)) > _STILL_DEG:
        yield f"the scenery moves by {turn:.0f}°. If the camera turned, the bearings are off by as much"
    if wants_rates and len(seen) > 1 and not tally.rates:
        yield "there are no rates. They need a gyro or attitude of at least 20 Hz, and frames at 2.5 Hz"
