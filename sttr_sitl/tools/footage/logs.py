"""Gathers a vehicle's motion from its logs. Each log gives the quantities that it has."""

import logging
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array, Gyro
from sttr_sitl.formats.logs import Track
from sttr_sitl.formats.not_logged import NotLoggedError
from sttr_sitl.formats.px4.resets import Reset
from sttr_sitl.formats.ros.bag import Bag, is_bag
from sttr_sitl.formats.ros.motion import POSE_TYPES
from sttr_sitl.formats.ulog import Px4Log, is_ulog
from sttr_sitl.tools.footage.gyro import Turns, usable_gyro
from sttr_sitl.tools.footage.log_files import COLUMNS, Readers, bag_readers, csv_readers, ulog_readers
from sttr_sitl.tools.footage.settings import Footage

_note = logging.getLogger(__name__).warning


@dataclass(frozen=True)
class Logs:
    """A camera's motion, all on one clock."""

    position: Track
    attitude: Turns
    """world_from_body."""
    gyro: Gyro
    mount: Turns | None = None
    """body_from_camera, from a log of the mount's angles."""
    placement: Array | None = None
    """body_from_camera as a matrix (4, 4), from a bag's fixed transforms."""
    boot_utc_s: float = 0.0
    resets: dict[Path, list[Reset]] = field(default_factory=dict)
    """Those of the estimator, in each ULog whose position or attitude is used."""


def is_still(footage: Footage) -> bool:
    """Whether nothing logs the camera's motion, so that it is taken to have none."""
    if footage.logs or footage.origin or footage.utc:
        return False
    if not is_bag(footage.source):
        return True
    with Bag(footage.source) as bag:
        return not bag.topics(*POSE_TYPES, "Imu")


def read_logs(footage: Footage, start_s: float) -> Logs:
    """Read `footage.logs`, and the footage itself if it is a bag. `start_s` is frame 0 on the logs' clock.

    A table comes before a ULog or a bag that has the same quantity, and the footage's own bag comes last.
    """
    ulogs = {path: Px4Log(path) for path in footage.logs if is_ulog(path)}
    if (footage.origin or footage.utc) and not ulogs:
        raise InputError(
            "--origin and --utc act on a ULog. Another log's frame and clock are kept as they are"
        )
    bags = [path for path in footage.logs if path not in ulogs and is_bag(path) and path != footage.source]
    tables = [path for path in footage.logs if path not in (*ulogs, *bags, footage.source)]
    gathered = _Gathered()
    with ExitStack() as stack:
        for path in tables:
            gathered.add(path, csv_readers(path))
        for path, log in ulogs.items():
            gathered.add(path, ulog_readers(log, footage, start_s), yields_to=tables)
        for path in bags:
            gathered.add(path, bag_readers(path, footage, stack), yields_to=tables)
        if is_bag(footage.source):
            gathered.add(
                footage.source, bag_readers(footage.source, footage, stack), yields_to=list(footage.logs)
            )
    found, sources = gathered.found, gathered.sources
    for name in ("position", "attitude"):
        if name not in found:
            raise gathered.lacking(name, footage)
    resets: dict[Path, list[Reset]] = {path: [] for path in ulogs}
    smooth = found["attitude"]
    if placed := ulogs.get(sources["position"]):
        resets[sources["position"]] += placed.position.resets
    if turned := ulogs.get(sources["attitude"]):
        resets[sources["attitude"]] += turned.attitude_resets()
        smooth = turned.attitudes()
    found["gyro"] = usable_gyro(found.get("gyro"), sources.get("gyro"), smooth, sources["attitude"])
    logs = Logs(
        **found, boot_utc_s=next(iter(ulogs.values())).boot_utc_s() if footage.utc else 0.0, resets=resets
    )
    _note_other_clocks(logs, sources)
    return logs


@dataclass
class _Gathered:
    """For each quantity: its value and its log, or why the logs so far lack it."""

    found: dict[str, Any] = field(default_factory=dict)
    sources: dict[str, Path] = field(default_factory=dict)
    causes: dict[str, NotLoggedError] = field(default_factory=dict)

    def add(self, path: Path, readers: Readers, yields_to: list[Path] | None = None) -> None:
        for name, read in readers.items():
            if (earlier := self.sources.get(name)) in (yields_to or ()):
                _note("note: the %s is taken from %s, and not from %s", name, earlier, path)
                continue
            try:
                value = read()
            except NotLoggedError as cause:
                self.causes.setdefault(name, cause)
                continue
            if earlier is not None:
                raise InputError(f"{path}: it gives the {name}, which {earlier} gives too")
            self.found[name], self.sources[name] = value, path

    def lacking(self, name: str, footage: Footage) -> InputError:
        columns = f"t,{','.join(COLUMNS[name])}"
        if (cause := self.causes.get(name)) is None:
            return InputError(f"{', '.join(map(str, footage.logs))}: no --log gives the {name} ({columns})")
        return InputError(
            f"{cause}. Another --log can give the {name}, as a CSV file with {columns} on its clock"
        )


def _note_other_clocks(logs: Logs, sources: dict[str, Path]) -> None:
    own = logs.position.times
    others = {
        "attitude": logs.attitude[0],
        "gyro": logs.gyro.times,
        "mount": logs.mount[0] if logs.mount else own,
    }
    for name, times in others.items():
        if name in sources and len(times) > 1 and (times[0] > own[-1] or times[-1] < own[0]):
            message = "note: %s has the %s from %s, but the position is from %s. The logs need one clock"
            spans = [f"{each[0]:.2f} to {each[-1]:.2f} s" for each in (times, own)]
            _note(message, sources[name], name, *spans)
