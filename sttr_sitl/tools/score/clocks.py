"""Puts a team's recordings on one clock, by the offsets that its radios measured in flight."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.tools.score.recordings import VehicleLog

Times = TypeVar("Times", float, Array)

_DRIFT_SPAN_S = 60.0
"""Over a shorter time, two crystals drift apart by less than the radio's error in timing them."""
_MOST_DRIFT = 1e-3
"""Ten times what a poor crystal drifts. A steeper line is a misfit."""
_DISAGREEMENT_S = 0.5
"""Two vehicles measure each other's clocks to hundredths of a second, unless they never flew together."""
_EARLIEST_S = 5.0
"""The run's clock reads at least this when the first recording starts, which leaves room for steps before."""


@dataclass(frozen=True)
class ClockLine:
    """One vehicle's clock against the run's: the run's time is `scale` times its own, plus `shift_s`."""

    scale: float = 1.0
    shift_s: float = 0.0

    def to_run(self, t: Times) -> Times:
        return self.scale * t + self.shift_s

    def to_own(self, t: Times) -> Times:
        return (t - self.shift_s) / self.scale

    def inverse(self) -> "ClockLine":
        return ClockLine(1 / self.scale, -self.shift_s / self.scale)

    def after(self, first: "ClockLine") -> "ClockLine":
        """Return the line that applies `first`, and then this one."""
        return ClockLine(self.scale * first.scale, self.to_run(first.shift_s))


def team_clocks(team: Sequence[VehicleLog]) -> dict[str, ClockLine]:
    """Return the clock of each vehicle in the largest group that timed each other, by its name.

    The run's clock is that of the group's first vehicle, plus whole seconds if a teammate began before zero.
    """
    clocks = max((_group(first, team) for first in team), key=len)
    timed = [each for each in team if each.name in clocks]
    spans = {each.name: clocks[each.name].to_run(each.rows["t"][[0, -1]]) for each in timed}
    for vehicle in timed if len(timed) > 1 else ():
        start, end = spans[vehicle.name]
        if not any(start < span[1] and span[0] < end for name, span in spans.items() if name != vehicle.name):
            raise InputError(f"{vehicle.folder} was recorded at another time than its teammates' recordings")
    earliest_t = min(span[0] for span in spans.values())
    later = ClockLine(shift_s=0.0 if earliest_t >= 0 else math.ceil(_EARLIEST_S - earliest_t))
    return {name: later.after(clock) for name, clock in clocks.items()}


def _group(first: VehicleLog, team: Sequence[VehicleLog]) -> dict[str, ClockLine]:
    """Return the clocks, against that of `first`, of all that are linked to it, if need be through others."""
    clocks = {first.name: ClockLine()}
    linked = [first]
    for known in linked:
        for other in team:
            if other.name not in clocks and (line := _between(known, other)) is not None:
                clocks[other.name] = clocks[known.name].after(line)
                linked.append(other)
    return clocks


def _between(known: VehicleLog, other: VehicleLog) -> ClockLine | None:
    """Return the line from the clock of `other` to that of `known`, or None if neither timed the other."""
    forth = _measured(other, known.name)
    back = _measured(known, other.name)
    if forth is None or back is None:
        return forth or (back and back.inverse())
    back = back.inverse()
    middle_t = float(np.median(other.rows["t"]))
    if abs(apart_s := forth.to_run(middle_t) - back.to_run(middle_t)) > _DISAGREEMENT_S:
        raise InputError(
            f"{known.folder} and {other.folder} differ by {abs(apart_s):.1f} s on the offset between their "
            "clocks, so they are not of one flight"
        )
    return ClockLine((forth.scale + back.scale) / 2, (forth.shift_s + back.shift_s) / 2)


def _measured(vehicle: VehicleLog, teammate: str) -> ClockLine | None:
    """Return the line from a vehicle's clock to a teammate's, through the medians of its two halves."""
    samples = vehicle.offsets_s.get(teammate)
    if samples is None:
        return None
    middle_t, offset_s = np.median(samples, axis=0).tolist()
    drift = 0.0
    if np.ptp(samples[:, 0]) >= _DRIFT_SPAN_S:
        early, late = (np.median(half, axis=0) for half in np.array_split(samples, 2))
        drift = float((late[1] - early[1]) / (late[0] - early[0]))
    drift = drift if abs(drift) <= _MOST_DRIFT else 0.0
    return ClockLine(1 + drift, offset_s - drift * middle_t)
