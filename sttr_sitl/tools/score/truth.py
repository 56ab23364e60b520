"""The target's own log as truth: its place on the team's clock and frame, and how good a truth it is."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import PchipInterpolator

from sttr_sitl.config.text import printable
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.tracks.registry import read_any_track
from sttr_sitl.results.errors import interpolate, rmse
from sttr_sitl.results.field_flight import TruthFit
from sttr_sitl.sim.track import AIRBORNE_M
from sttr_sitl.tools.score.timing import are_bridged

LONGEST_LOG_S = 86_400.0
"""A log may span a day, as a receiver that was left on does. The search over it takes a few seconds."""
_GAP_S = 2.2
"""A turn could hide in a longer gap. A receiver of 1 Hz that misses one fix stays within it."""
_STANDING_M_S = 1.0
"""A vehicle on the ground seems slower than this, even by differences of its GPS fixes."""
_GROUND_DRIFT_M = 3.0
"""A logged height on the ground can be this far above zero."""
_UNSURE_M = 0.3
"""A clock that is unsure by so much of the target's travel gets a warning. The default gate is 0.5 m."""


@dataclass(frozen=True)
class TruthOptions:
    """What the user said of the target's log."""

    path: Path
    topic: str | None = None
    clock_offset_s: float | None = None
    """The log's clock minus the run's, if it is known."""
    shift_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """East, north and up, to add to each of its positions."""


class TargetLog:
    """The target's positions and velocities in the team's frame, at times on the log's own clock."""

    def __init__(self, options: TruthOptions, origin: Sequence[float]) -> None:
        """`origin` is the team's, as latitude and longitude in degrees."""
        track = read_any_track(options.path, options.topic).about(origin)
        if np.ptp(track.times) > LONGEST_LOG_S:
            raise InputError(
                f"{options.path}: it spans {np.ptp(track.times) / 3600:.0f} hours, past the limit of "
                f"{LONGEST_LOG_S / 3600:.0f}. If its times are not in seconds, name the column `t (ms)` or so"
            )
        self.path = options.path
        self.track = track
        self.span_s = float(track.times[0]), float(track.times[-1])
        self._curve = PchipInterpolator(track.times, track.positions + options.shift_m)
        heights_m = track.positions[:, 2]
        is_low = (heights_m < heights_m.min() + AIRBORNE_M) & (heights_m < _GROUND_DRIFT_M)
        self._standing = is_low & (np.linalg.norm(track.velocities, axis=1) < _STANDING_M_S)

    def nearest_positions(self, times: Array) -> Array:
        """Return positions (n, 3), across any gap, and held beyond the log's ends."""
        return np.asarray(self._curve(times.clip(*self.span_s)))

    def motion(self, times: Array) -> Array:
        """Return positions and velocities (n, 6). They are NaN in a gap and beyond an end in the air."""
        track = self.track
        motion = np.hstack([self.nearest_positions(times), interpolate(times, track.times, track.velocities)])
        motion[~are_bridged(times, track.times, self._standing, _GAP_S)] = math.nan
        return motion


@dataclass(frozen=True)
class Alignment:
    """How a log lies against the team's bearings. `TruthFit` describes the fields."""

    clock_offset_s: float
    clock_sigma_s: float | None
    rival_offset_s: float | None
    frame_offset_m: Array
    miss_m: float | None
    stray_m: Array | None = None
    """A shift (3,) between the two that is too large for their GPS errors, and so is left in."""


def describe_truth(log: TargetLog, alignment: Alignment, pursuit_times: Array) -> TruthFit:
    """Return the alignment, with the log's rate, gaps and cover over the pursuit's steps."""
    times = pursuit_times + alignment.clock_offset_s
    velocities = log.motion(times)[:, 3:]
    covered = np.isfinite(velocities[:, 0])
    logged = log.track.times if log.track.logged_times is None else log.track.logged_times
    intervals_s = np.diff(logged)
    if len(times) and (during := (logged[1:] > times[0]) & (logged[:-1] <= times[-1])).any():
        intervals_s = intervals_s[during]
    east, north, up = alignment.frame_offset_m.tolist()
    return TruthFit(
        file=printable(log.path.name),
        clock_offset_s=alignment.clock_offset_s,
        clock_sigma_s=alignment.clock_sigma_s,
        rival_offset_s=alignment.rival_offset_s,
        frame_offset_m=(east, north, up),
        miss_m=alignment.miss_m,
        speed_m_s=rmse(velocities[covered]) or 0.0,
        rate_hz=float(1 / np.median(intervals_s)),
        longest_gap_s=float(intervals_s.max()),
        covered_fraction=float(covered.mean()) if len(times) else 0.0,
    )


def truth_warnings(log: TargetLog, alignment: Alignment, fit: TruthFit) -> Iterator[str]:
    """Yield a sentence on each reason to doubt the figures that rest on this truth."""
    yield from log.track.warnings
    if alignment.stray_m is not None:
        shift = " ".join(f"{each:.1f}" for each in alignment.stray_m)
        yield (
            f"The team saw the target {np.linalg.norm(alignment.stray_m):.0f} m from where {fit.file} "
            "has it. That is more than GPS errors explain, and counts as the team's error. If the log has "
            f"another origin, move it with --truth-shift. The team's bearings would move it by {shift}."
        )
    if fit.rival_offset_s is not None:
        yield (
            f"A clock offset of {fit.rival_offset_s:+.1f} s fits {fit.file} about as well, since the target "
            "hovered or repeated its path. If you know the offset, give it with --truth-offset."
        )
    if fit.clock_sigma_s is not None and fit.clock_sigma_s * fit.speed_m_s > _UNSURE_M:
        yield (
            "The target turned too little to tell its clock's offset from a shift along its path. If you "
            "know the offset, give it with --truth-offset."
        )
    if not log.track.velocities_given:
        yield f"{fit.file} has no velocities, so they are differences of its positions, with their noise."
