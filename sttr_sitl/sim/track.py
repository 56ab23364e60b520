"""The target's track file: the part of it that is flown, and the signs that it is not what was meant."""

import time
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.earth import from_origin_m
from sttr_sitl.core.geometry.frames import length
from sttr_sitl.formats.logs import Track
from sttr_sitl.scenario.target import AIRBORNE_M, FARTHEST_M, HIGHEST_M, PathKind, TargetSettings

BELOW_GROUND = "The track goes below the ground"
_MAY_BE_NED = "It may be NED, with z down. In a table, name such columns north, east and down."

_SETTLED_S = 2.0
"""A file system's clock may tick this slowly, so a newer file could change again and keep its time."""
_CRAWL_M_S = 0.06
"""A track in ms at up to 60 m/s seems slower than this, and no drone travels so slowly."""
_COARSE_STEP_S = 0.9
"""Even a 1 kHz log in ms seems to have steps longer than this."""
_SLOW_LOG_S = 5.0
"""No logger writes a flight this seldom."""
_MANY_ROWS = 20
"""Fewer rows may be waypoints that somebody typed."""
_FASTEST_M_S = 80.0
"""Well past the top speed of the drones that can be followed, which is 20 m/s."""
_M_PER_DEGREE = 111_000.0
"""Of latitude."""
_WIDEST_DEGREES = 0.2
"""About 20 km, which a drone's flight stays within."""
_DIP_M = 0.5
"""A logged height may be this far below the ground by noise alone."""
_DRIFT_M = 3.0
"""On the ground, a barometer may drift this far in a flight."""
_STILL_M = 0.5
"""A target stays within this when it hovers."""
_TRAVELS_M = 5.0
"""A flight covers more than this."""
_GAP_S = 2.0
"""A turn could hide in a gap of this length."""
_GAP_STEPS = 5
"""A gap is a dropout only if it is this many of the file's usual steps."""
_SPARE_S = 5.0
"""A track may outlast the pursuit by this much unremarked, as one that was trimmed to fit does."""
_SKIMS_M = 10.0
"""A take-off or a landing covers less ground than this below AIRBORNE_M, even with a GPS's drift."""
_ELSEWHERE_M = 10_000.0
"""No fence reaches this far from its origin."""
_JUMP_M = 2.0
"""A smaller step at an impossible speed is jitter in the times."""


def load_track(target: TargetSettings) -> Track:
    """Read `target.file`. A flight asks for it several times, so the last one read is kept."""
    assert target.file is not None
    try:
        status = target.file.stat()
    except OSError as error:
        raise InputError(f"{target.file}: {error.strerror}") from error
    read = _read if time.time() - status.st_ctime > _SETTLED_S else _read.__wrapped__
    version = (status.st_ino, status.st_size, status.st_ctime_ns)
    return read(target.file, target.topic, target.track_origin_deg, version)


@lru_cache(maxsize=1)
def _read(
    path: Path, topic: str | None, origin: tuple[float, float] | None, version: tuple[int, ...]
) -> Track:
    from sttr_sitl.formats.tracks.registry import read_any_track

    track = read_any_track(path, topic)
    if (track.positions[:, 2] >= AIRBORNE_M).sum() < 2:
        hints = list(track.warnings)
        if (depth := -track.positions[:, 2].min()) > AIRBORNE_M:
            hints = [f"It goes {depth:.1f} m below the ground. {_MAY_BE_NED}"]
        cause = f"the track never rises {AIRBORNE_M:g} m above the ground (pz points up)"
        raise InputError(". ".join([f"{path}: {cause}", *hints]))
    if cause := _past_a_limit(track):
        raise InputError(" ".join([f"{path}: target.file: {cause}", *track.warnings, *_units(track)]))
    return track if origin is None else _placed(track, path, origin)


def _placed(track: Track, path: Path, origin: tuple[float, float]) -> Track:
    """Count a GPS track from the origin. A track in metres already does."""
    if track.origin_deg and (apart_m := length(from_origin_m([track.origin_deg], origin)[0])) > _ELSEWHERE_M:
        raise InputError(
            f"{path}: the track was recorded {apart_m / 1e3:,.0f} km from the site's origin. To fly it from "
            "its own start at the origin, set target.track_origin_deg to null"
        )
    return track.about(origin)


def _past_a_limit(track: Track) -> str:
    """Say which limit the flown part of the track is past. Empty if it is within them all."""
    rows = flown_rows(track)
    times = track.times[rows] - track.times[rows][0]
    distances = np.abs(track.positions[rows, :2]).max(axis=1)
    heights = np.abs(track.positions[rows, 2])
    for lengths_m, limit_m, datum, advice in (
        (distances, FARTHEST_M, "the origin", "If it is in map coordinates, subtract its first position."),
        (heights, HIGHEST_M, "the ground", "Give heights in m above the ground."),
    ):
        if len(beyond := np.flatnonzero(lengths_m > limit_m)):
            first = beyond[0]
            return (
                f"{times[first]:.1f} s after lift-off the track is {lengths_m[first] / 1e3:.4g} km from "
                f"{datum}, which is past the limit of {limit_m / 1e3:g} km. {advice}"
            )
    return ""


def flown_rows(track: Track) -> slice:
    """The rows from lift-off to touchdown."""
    airborne = np.flatnonzero(track.positions[:, 2] >= AIRBORNE_M)
    return slice(airborne[0], airborne[-1] + 1)


def track_warnings(target: TargetSettings, duration_s: float) -> tuple[str, ...]:
    """Why the track may not be what the user meant, each with what to do. Empty for other kinds of path."""
    if target.path != PathKind.TRACK:
        return ()
    track = load_track(target)
    # A wrong unit or frame also makes a track look short or jumpy, which would only mislead.
    return (*track.warnings, *misreadings(track)) or tuple(_coverage(track, duration_s))


def misreadings(track: Track) -> tuple[str, ...]:
    """Return the signs that the track is in other units or another frame than it was read in."""
    return (*_units(track), *_frame(track))


def cut_warnings(track: Track, duration_s: float) -> Iterator[str]:
    """Warn of the parts of a track that are not flown: those after the pursuit, and those near the ground."""
    rows = flown_rows(track)
    airborne_s = float(np.ptp(track.times[rows]))
    if airborne_s > duration_s + _SPARE_S:
        yield (
            f"The track is cut after {duration_s:g} s (duration_s), though target.file has "
            f"{airborne_s:.1f} s in the air. Raise duration_s to fly all of it."
        )
    for end, part in (("first", slice(rows.start + 1)), ("last", slice(rows.stop - 1, None))):
        span_m = float(np.ptp(track.positions[part, :2], axis=0).max())
        if span_m > _SKIMS_M:
            yield (
                f"The track is cut by its {end} {np.ptp(track.times[part]):.1f} s, in which it covers "
                f"{span_m:.0f} m at less than {AIRBORNE_M:g} m above the ground. If that is flight, "
                "raise the track in target.file."
            )


def _units(track: Track) -> Iterator[str]:
    steps = np.diff(track.times)
    moves = np.diff(track.positions, axis=0)
    step_s = float(np.median(steps))
    span_s = float(np.ptp(track.times))
    speed = float(np.percentile(np.linalg.norm(moves, axis=1) / steps, 90))
    travels = np.ptp(track.positions, axis=0).max() > _STILL_M
    seldom = step_s >= _SLOW_LOG_S and len(steps) >= _MANY_ROWS
    level = track.positions[:, :2]
    in_degrees = (
        0 < np.ptp(level, axis=0).max() < _WIDEST_DEGREES
        and 1 < np.abs(level).max() <= 180
        and np.percentile(np.hypot(*moves[:, :2].T) / steps, 90) * _M_PER_DEGREE < _FASTEST_M_S
    )
    if speed < _CRAWL_M_S and (seldom or (travels and step_s >= _COARSE_STEP_S and not in_degrees)):
        name, unit = (
            ("microseconds", "us") if step_s >= 1e3 and speed < _CRAWL_M_S / 1e3 else ("milliseconds", "ms")
        )
        yield (
            f"The track's t looks like {name}: in seconds it lasts {span_s:.0f} s, at {speed:.2g} m/s. "
            f"Give t in seconds, or name the column `t ({unit})`."
        )
    if in_degrees:
        yield (
            "The track's x and y look like degrees, not metres: they hardly move from "
            f"({level[0, 0]:.4f}, {level[0, 1]:.4f}). Name the columns lat, lon and alt."
        )
    if speed > _FASTEST_M_S:
        yield (
            f"The track moves at {speed:.0f} m/s. Its t may be in minutes, hours or days, or its positions "
            "in cm or mm. Give seconds and metres, or name the unit, as in `x (mm)`."
        )


def _frame(track: Track) -> Iterator[str]:
    heights = track.positions[:, 2]
    depth = -float(heights.min())
    if heights[flown_rows(track)].min() < -_DIP_M or depth > min(_DRIFT_M, heights.max()):
        advice = (
            _MAY_BE_NED if depth > heights.max() / 2 else "Raise it, so that heights count from the ground."
        )
        yield f"{BELOW_GROUND}, by {depth:.1f} m. {advice}"


def _coverage(track: Track, duration_s: float) -> Iterator[str]:
    """What is amiss within the pursuit."""
    rows = flown_rows(track)
    times = track.times[rows] - track.times[rows][0]
    positions = track.positions[rows]
    if times[-1] < duration_s * (1 - 1e-6):
        yield (
            f"The track ends before the pursuit does: it has {times[-1]:.1f} s in the air, and duration_s is "
            f"{duration_s:g}. The target then hovers. Lower duration_s, or give a longer track."
        )
    count = int(np.searchsorted(times, duration_s)) + 1
    steps = np.diff(times[:count])
    moves = np.linalg.norm(np.diff(positions[:count], axis=0), axis=1)
    if np.ptp(positions[:count], axis=0).max() < _STILL_M and np.ptp(positions, axis=0).max() > _TRAVELS_M:
        yield (
            f"The target barely moves in the {duration_s:g} s of the pursuit, though the track does later. "
            "Raise duration_s, or cut off the track's start."
        )
    if len(times) > _MANY_ROWS and steps.max() > max(_GAP_S, _GAP_STEPS * np.median(np.diff(times))):
        yield (
            f"The track has a gap of {steps.max():.1f} s, {times[steps.argmax()]:.1f} s after lift-off, "
            "which the target crosses in a straight line."
        )
    if len(jumps := np.flatnonzero((moves > _JUMP_M) & (moves > _FASTEST_M_S * steps))):
        yield (
            f"The track jumps by {moves[jumps[0]]:.0f} m, {times[jumps[0]]:.1f} s after lift-off, as at an "
            "estimator's reset. The target tries to fly that. Cut it out, or give a ULog, which marks resets."
        )
