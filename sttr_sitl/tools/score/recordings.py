"""Finds a team's onboard recordings, and reads from each the numbers that place it in time and space."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sttr_sitl.autonomy.config import AutonomySettings
from sttr_sitl.autonomy.messages import decode
from sttr_sitl.autonomy.observer import MAIN
from sttr_sitl.autonomy.pursuit.mission import MissionState
from sttr_sitl.config.settings import flatten
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.onboard.authority import Control
from sttr_sitl.onboard.log import Log, OnboardPeriod
from sttr_sitl.onboard.program import HoldReason
from sttr_sitl.recording.folder import ONBOARD, ONBOARD_RECORDING, ONBOARD_SETTINGS, is_onboard_folder
from sttr_sitl.results.field_flight import RecordedOrder
from sttr_sitl.results.report.onboard import orders_in
from sttr_sitl.results.trace import Trace

_ROW = np.dtype(
    [
        ("t", float),
        # Its own corrected position, which is NaN while its autopilot has none, and its velocity.
        ("position", float, 3),
        ("velocity", float, 3),
        # Its estimate of the target if it trusted that, and the origin and direction of its bearing.
        ("estimate", float, 3),
        ("camera", float, 3),
        ("bearing", float, 3),
        # What it took its errors to be: east, north, up, azimuth, elevation and clock.
        ("pose_error", float, 6),
        ("frame_age_s", float),
        ("on_ground", bool),
        ("is_out", bool),  # The program flies it, and its take-off is over.
        ("following", bool),
        ("leaving", bool),
        ("pursuit_over", bool),
        ("sent", bool),
    ]
)
_MOST_LISTED = 4
"""Keeps a warning within a few lines."""


@dataclass(frozen=True)
class VehicleLog:
    """One observer's recording. Every time in it is on that observer's own clock."""

    log: Log
    rows: Trace
    """A row of `_ROW` for each period."""
    heard: dict[str, Array]
    """By sender, (n, 2): the time in each message, and the index of the period that took it in."""
    offsets_s: dict[str, Array]
    """By teammate, (n, 2): a time, and that teammate's clock minus this one's then."""
    rejects: dict[str, int]
    """How many datagrams it dropped since its take-off, by cause. A few before that are usual."""
    orders: Sequence[RecordedOrder] = ()

    @property
    def name(self) -> str:
        return self.log.settings.name

    @property
    def folder(self) -> Path:
        return self.log.path.parent


def read_team(paths: Sequence[Path]) -> list[VehicleLog]:
    """Read the recordings that `paths` name or hold, in the team's order. They must be of one team."""
    folders = {folder.resolve(): folder for path in paths for folder in _folders(path)}
    logs = [Log(folder) for folder in folders.values()]
    first = logs[0]
    by_name: dict[str, Log] = {}
    for log in logs:
        settings = log.settings
        for key, differs in (
            ("team", settings.team != first.settings.team),
            ("origin", settings.origin != first.settings.origin),
        ):
            if differs:
                raise InputError(
                    f"{log.path.parent} has another {key} than {first.path.parent}: they are not one team"
                )
        if (other := by_name.setdefault(settings.name, log)) is not log:
            raise InputError(
                f"{other.path.parent} and {log.path.parent} are both recordings of {settings.name}. "
                "Name one folder for each vehicle, all of one flight"
            )
    return [_read(by_name[name]) for name in first.settings.team if name in by_name]


def team_warnings(team: Sequence[VehicleLog]) -> Iterator[str]:
    """Yield a sentence on each vehicle that was set up unlike the first, or that dropped datagrams."""
    first = team[0]
    stated = flatten(first.log.settings)
    for vehicle in team:
        differing = [
            key
            for key, value in flatten(vehicle.log.settings).items()
            if key.partition(".")[0] in AutonomySettings.model_fields and value != stated.get(key)
        ]
        if differing:
            more = f" and {len(differing) - _MOST_LISTED} more" if differing[_MOST_LISTED:] else ""
            yield (
                f"{vehicle.name} flew with other settings than {first.name}, by whose the flight is judged: "
                f"{', '.join(differing[:_MOST_LISTED])}{more}."
            )
        if vehicle.rejects:
            counts = ", ".join(f"{count} as {cause}" for cause, count in vehicle.rejects.items())
            yield f"{vehicle.name} dropped messages in flight: {counts}."


def _folders(path: Path) -> list[Path]:
    """Return the onboard folders that a path means: itself, the one that it is in, or those that it holds."""
    if path.name in (ONBOARD_RECORDING, ONBOARD_SETTINGS) and is_onboard_folder(path.parent):
        return [path.parent]
    if is_onboard_folder(path):
        return [path]
    for parent in (path / ONBOARD, path):
        if parent.is_dir() and (inside := sorted(filter(is_onboard_folder, parent.iterdir()))):
            return inside
    if not path.exists():
        raise InputError(f"{path}: no such folder")
    raise InputError(
        f"{path} is not a vehicle's recording. That is the folder which `sttr-sitl onboard` wrote, with its "
        f"{ONBOARD_RECORDING} and {ONBOARD_SETTINGS}. The target's log goes after --truth"
    )


def _read(log: Log) -> VehicleLog:
    team = log.settings.team
    rows = bytearray()
    heard = defaultdict(list)
    offsets_s = defaultdict(list)
    rejects = Counter[str]()
    rejects_at_take_off: Counter[str] | None = None
    orders: list[RecordedOrder] = []
    sent_before: int | None = 0
    for index, period in enumerate(log.periods(pixels=False)):
        health = period.health
        rows += _row(period, sent=health.sent is None or health.sent != sent_before)
        sent_before = health.sent
        rejects = Counter(health.rejects)
        if rejects_at_take_off is None and health.control == Control.FLYING and not period.sensors.on_ground:
            rejects_at_take_off = rejects
        orders += orders_in(period, log.settings.name)
        for name, offset_s in health.offsets_s.items():
            offsets_s[name].append((period.sensors.t, offset_s))
        for message in filter(None, (decode(each, len(team)) for each in period.heard.get(MAIN, ()))):
            heard[team[message.sender]].append((message.t, index))
    return VehicleLog(
        log=log,
        rows=np.frombuffer(rows, _ROW),
        heard={name: np.array(each) for name, each in heard.items()},
        offsets_s={name: np.array(each) for name, each in offsets_s.items()},
        rejects=dict(rejects - (rejects_at_take_off or Counter())),
        orders=orders,
    )


def _row(period: OnboardPeriod, sent: bool) -> bytes:
    sensors = period.sensors
    output = period.output
    control = period.health.control
    row = np.zeros((), _ROW)
    for name in ("position", "estimate", "camera", "bearing", "pose_error", "frame_age_s"):
        row[name] = math.nan
    row["t"] = sensors.t
    if sensors.hold != HoldReason.NO_POSITION:
        row["position"] = (
            sensors.odometry.at(sensors.t).position if output.position is None else output.position
        )
    row["velocity"] = sensors.odometry.velocity
    if output.estimate is not None and output.estimate.trusted:
        row["estimate"] = output.estimate.position
    if output.measurement is not None:
        row["camera"] = output.measurement.position
        row["bearing"] = output.measurement.bearing
    if (error := output.pose_error) is not None:
        row["pose_error"] = *error.position, *error.pointing, error.clock_s
    if period.health.frame_age_s is not None:
        row["frame_age_s"] = period.health.frame_age_s
    row["on_ground"] = bool(sensors.on_ground)
    is_climbing = output.state == MissionState.TAKEOFF or sensors.on_ground or sensors.hold
    row["is_out"] = control == Control.FLYING and not is_climbing
    row["following"] = output.state == MissionState.FOLLOW
    row["leaving"] = control == Control.RELEASED or output.state in (MissionState.RETURN, MissionState.LAND)
    row["pursuit_over"] = sensors.pursuit_over
    row["sent"] = sent
    return row.tobytes()
