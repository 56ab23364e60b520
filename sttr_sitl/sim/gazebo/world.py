"""Gazebo with one real PX4 per vehicle, stepped one camera period at a time."""

import sys
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from contextlib import ExitStack
from enum import Enum, auto
from functools import cache, partial

from sttr_sitl.autonomy.perception.settings import CameraMount
from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.core.stamped import Array, Image
from sttr_sitl.drivers.vehicle.link import AutopilotLink
from sttr_sitl.drivers.vehicle.local_frame import geodetic_offset
from sttr_sitl.sim.collision import Contact
from sttr_sitl.sim.gazebo import readings
from sttr_sitl.sim.gazebo.install import Gazebo, Px4
from sttr_sitl.sim.gazebo.lockstep import (
    CompiledLockstep,
    Lockstep,
    PythonLockstep,
    system_or_fallback,
)
from sttr_sitl.sim.gazebo.processes import Processes
from sttr_sitl.sim.gazebo.px4 import Instance, version_in
from sttr_sitl.sim.gazebo.px4_failures import confirm
from sttr_sitl.sim.gazebo.relays import noise_seed
from sttr_sitl.sim.gazebo.run_warnings import leave_warning
from sttr_sitl.sim.gazebo.sdf import Timing, backdrop_key, write_world
from sttr_sitl.sim.gazebo.server import FeedKey, GazeboFeed, Rows, Server
from sttr_sitl.sim.scene.backdrop import Backdrop
from sttr_sitl.sim.truth import TrueState
from sttr_sitl.sim.world import Layout, Snapshot

STEP_LIMIT_S = 30.0
"""The longest wait for one period's messages. Software rendering compiles its shaders within this."""
_DISCOVERY_S = 1.0
"""The wait for a feed that has not begun. A subscription misses messages until the publisher hears of it."""
_DISCOVERY_STEPS = 60
"""How many camera periods a feed may take to begin."""
_BOOT_LIMIT_S = 120.0
"""PX4 reaches its parameters in under a second. The limit allows for a cold disk on a busy machine."""
_BOOT_STEP_LIMIT_S = 110.0
"""The wait for one period until all are armed. Every PX4 starts its modules within the first few, which
took over 30 s with a fifth of a core. It is a little less than the wait for a bridge's answer."""
_POLL_S = 0.2
"""How soon a PX4 that dies while it boots is noticed."""
_START_NS = 7_000_000_000
"""The earliest take-off. Arming ends at 5 to 6 s by chance, which would shift a seed's noise in time."""
_SATELLITES = {True: 10, False: 0}
"""SIM_GPS_USED by whether the GPS works: PX4's default, and fewer than the four that a fix needs."""
_LIVE_NICENESS = 10
"""A live world does not wait, so on a busy host it would starve PX4. At this niceness Gazebo slows first."""


class _CameraState(Enum):
    OFF = auto()
    STARTING = auto()
    """The cameras are subscribed to, but not all have sent a picture."""
    ON = auto()


class GazeboWorld:
    """A `World` on Gazebo and PX4. Its processes start with it, and end at `close`."""

    def __init__(self, layout: Layout, gazebo: Gazebo, px4: Px4, gui: bool = False) -> None:
        self.versions = {"gazebo": gazebo.version}
        self._layout = layout
        self._timing = Timing.for_rate(layout.mount.rate_hz)
        self._observers = [pad.name for pad in layout.pads if pad.observes]
        self._gimbal = layout.mount.mount == CameraMount.GIMBAL
        self._cameras = _CameraState.OFF
        self._awaited: list[FeedKey] = [(GazeboFeed.POSE, pad.name) for pad in layout.pads]
        """The feeds that end every period, but for the pictures."""
        self._awaited += [(GazeboFeed.IMU, name) for name in self._observers]
        self._awaited += [(GazeboFeed.GIMBAL, name) for name in self._observers if self._gimbal]
        self._pictures: list[FeedKey] = [(GazeboFeed.IMAGE, name) for name in self._observers]
        self._flowing: set[FeedKey] = set()
        """The feeds that have begun."""
        self._drawing: Callable[[], Rows] = dict
        """Gives the last step's pictures, once they are drawn."""
        self._silent_steps = 0
        self._is_booting = False
        self._new_gps_offsets: dict[str, tuple[float, float, float]] = {}
        self._instances: dict[str, Instance] = {}
        self._backdrop = _backdrop(layout)
        _warn_of_changes(layout, keyed=self._backdrop is not None)
        system = system_or_fallback(gazebo, layout.logs)
        with ExitStack() as stack:
            self.processes = Processes(layout.logs)
            stack.callback(self._shut_down)
            self._server = Server(
                gazebo,
                self.processes,
                write_world(layout.logs / "gazebo", layout, system),
                gui=gui,
                step_ns=self._timing.step_ns,
                niceness=_LIVE_NICENESS if layout.live else 0,
                seed=noise_seed(layout.seed),
            )
            stack.callback(self._server.close)
            stack.callback(self.processes.kill)  # first, or the bridges would log their closed pipes
            self._lockstep: Lockstep = (
                CompiledLockstep(self._server, self.processes)
                if system is not None
                else PythonLockstep(self._server, self.processes, layout)
            )
            for pad in layout.pads:
                self._server.sensors.ask("watch", pad.name, pad.observes)
                self._instances[pad.name] = Instance(px4, self.processes, layout, pad, self._server.env)
                if not layout.live:
                    self._lockstep.attach(pad.name, self._instances[pad.name].process_id)
            self.close = stack.pop_all().close

    def link(self, name: str) -> AutopilotLink:
        return self._instances[name].link

    def companion_ports(self, name: str) -> tuple[int, int]:
        """If live: the UDP port of an observer's second MAVLink link, and the one that it sends to."""
        return self._instances[name].companion_ports

    def run_free(self, cameras: bool) -> None:
        """Start the cameras, and then stop pausing. The steps that follow only read what has happened."""
        while True:
            self.begin_step(cameras)
            self.finish_step()
            if self._cameras is not _CameraState.STARTING:
                break
        self._server.run_free()

    def run_while(self, task: Callable[[], None]) -> None:
        outcome: Future[None] = Future()

        def run() -> None:
            try:
                task()
                outcome.set_result(None)
            except Exception as error:
                outcome.set_exception(error)

        self._await_parameters()
        threading.Thread(target=run, daemon=True).start()
        self._is_booting = True
        while not outcome.done():
            self._idle()
        self._is_booting = False
        first = next(iter(self._instances.values())).name
        if error := outcome.exception():
            culprits = [
                each.name for name, each in self._instances.items() if str(error).startswith(f"{name}:")
            ]
            raise self.processes.failure((culprits or [first])[0], f"is not ready ({error})") from error
        while self._server.t_ns < _START_NS and not self._layout.live:
            self._idle()
        self._check_parameters()  # again, since a module may change a value that it cannot use
        for name in self._instances:  # not sooner, since a vehicle on its pad reports a contact at every step
            self._server.sensors.ask("watch_contacts", name)
        self.versions["px4"] = version_in((self._layout.logs / f"{first}.log").read_text(errors="replace"))

    def begin_step(self, cameras: bool) -> None:
        self.processes.check()
        if self._new_gps_offsets:
            self._lockstep.offset_gps(self._new_gps_offsets)
            self._new_gps_offsets = {}
        if cameras != (self._cameras is not _CameraState.OFF):
            self._switch_cameras(cameras)
        if self._cameras is _CameraState.STARTING and not self._server.free:
            self._settle()
            if self._flowing.issuperset(self._pictures):
                self._cameras = _CameraState.ON
        self._lockstep.step(self._timing.period_ns, self._step_limit_s)

    def finish_step(self) -> Snapshot:
        if self._cameras is _CameraState.ON and not self._server.free:
            # The pictures are fetched when they are read, so that the next step overlaps their drawing.
            rows = self._collect(self._awaited, images=False)
            self._drawing = cache(partial(self._await_pictures, self._server.t_ns))
            pictures = self._pictures
        else:
            awaited = [] if self._cameras is _CameraState.OFF else self._pictures
            rows = self._collect(self._awaited + awaited)
            self._drawing = lambda: rows
            pictures = [key for key in awaited if self._is_fresh(rows, key)]
        for (feed, _), samples in rows.items():
            if feed == GazeboFeed.INTRINSICS and samples:
                readings.check_intrinsics(samples, self._layout.pinhole)
        truth = {
            pad.name: readings.true_state(
                rows[GazeboFeed.POSE, pad.name], pad.model.base_m if pad.model else None
            )
            for pad in self._layout.pads
        }
        mounts = {name: self._body_from_camera(rows, name) for name in self._observers}
        return Snapshot(
            t=self._server.t_ns / 1e9,
            truth=truth,
            gyros={name: readings.gyro(rows[GazeboFeed.IMU, name]) for name in self._observers},
            body_from_camera=mounts,
            images={
                name: partial(self._picture, self._drawing, name, truth[name], mounts[name])
                for _, name in pictures
            },
            contacts=_contacts(rows, truth),
        )

    def set_wind(self, velocity: Array) -> None:
        own = self._layout.world.wind if self._layout.world else 0.0
        self._server.control.ask("wind", *(own + velocity).tolist())

    def set_gps(self, name: str, working: bool) -> None:
        # PX4's own GPS failure injection does nothing under Gazebo. Too few satellites lose the fix.
        self._instances[name].set_parameter("SIM_GPS_USED", _SATELLITES[working])

    def set_gps_error(self, name: str, offset: Array) -> None:
        self._new_gps_offsets[name] = geodetic_offset(offset, self._layout.origin)

    def set_failure(self, name: str, kind: str, failed: bool) -> None:
        self._instances[name].failures.set(kind, failed, self._server.t_ns / 1e9)

    @property
    def _step_limit_s(self) -> float:
        return _BOOT_STEP_LIMIT_S if self._is_booting else STEP_LIMIT_S

    def _idle(self) -> None:
        """Let one camera period pass, and drop what it brought."""
        self.begin_step(cameras=False)
        self._collect(self._awaited)

    def _await_parameters(self) -> None:
        """Keep the world still until every PX4 has its parameters. Stepping would only slow their start."""
        deadline = time.monotonic() + _BOOT_LIMIT_S
        for instance in self._instances.values():
            while not instance.configured.wait(_POLL_S):
                self.processes.check()
                if time.monotonic() > deadline:
                    raise self.processes.failure(instance.name, f"did not start in {_BOOT_LIMIT_S:.0f} s")
        self._check_parameters()

    def _check_parameters(self) -> None:
        try:
            for instance in self._instances.values():
                instance.check_parameters()
        finally:
            self.processes.check()  # a PX4 that has died knows no parameter

    def _switch_cameras(self, on: bool) -> None:
        self._drawing()  # fetch the last pictures before the cameras that draw them go
        self._cameras = _CameraState.STARTING if on else _CameraState.OFF
        self._flowing.difference_update(self._pictures)
        for name in self._observers:
            self._server.sensors.ask("camera", name, on)

    def _body_from_camera(self, rows: Rows, observer: str) -> Array:
        if self._gimbal:
            return readings.body_from_camera(rows[GazeboFeed.GIMBAL, observer])
        return self._layout.mount.body_from_camera()

    def _picture(self, drawing: Callable[[], Rows], observer: str, state: TrueState, mount: Array) -> Image:
        """An observer's picture, with the photograph of the place behind it if there is one."""
        picture = readings.image(drawing()[GazeboFeed.IMAGE, observer])
        if self._backdrop is None:
            return picture
        return self._backdrop.picture(*state.camera_pose(self._layout.mount.offset_m, mount), picture)

    def _settle(self) -> None:
        try:
            self._server.settle()
        except SimulatorError:
            self._check_autopilots()
            raise

    def _check_autopilots(self) -> None:
        """Before Gazebo is blamed for a silence, raise SimulatorError if a PX4 is its cause."""
        self.processes.check()
        self._lockstep.check()

    def _await_pictures(self, t_ns: int) -> Rows:
        rows = self._server.take(self._pictures, STEP_LIMIT_S, t_ns, images=True)
        self._require(key for key in self._pictures if not rows.get(key) or rows[key][-1][0] != t_ns)
        return rows

    def _require(self, missing: Iterable[FeedKey]) -> None:
        """Raise SimulatorError if any feed is missing."""
        for feed, name in missing:
            self._check_autopilots()
            raise self.processes.failure("gazebo", f"sent no {feed} of {name} for {self._step_limit_s:.0f} s")

    def _collect(self, awaited: list[FeedKey], images: bool | None = None) -> Rows:
        """The period's rows. A feed that has begun must reach the period's end, and the others must begin."""
        flowing = [key for key in awaited if key in self._flowing]
        limit_s = self._step_limit_s if flowing else _DISCOVERY_S
        rows = self._server.take(flowing or awaited, limit_s, images=images)
        # A world that runs free may skip a picture, and go on to the next.
        skipped = [key for key in self._pictures if self._server.free and rows.get(key) == []]
        self._require(key for key in flowing if not self._is_fresh(rows, key) and key not in skipped)
        self._flowing.update(key for key in awaited if key in rows)
        silent = [key for key in awaited if key not in self._flowing]
        self._silent_steps = self._silent_steps + 1 if silent else 0
        if self._silent_steps > _DISCOVERY_STEPS:
            self._check_autopilots()
            raise self.processes.failure("gazebo", "never sent any {} of {}".format(*silent[0]))
        return rows

    def _is_fresh(self, rows: Rows, key: FeedKey) -> bool:
        return bool(rows.get(key)) and rows[key][-1][0] == self._server.t_ns

    def _shut_down(self) -> None:
        try:
            self.processes.kill()
            for instance in self._instances.values():
                instance.collect_log(self._layout.logs)
        finally:
            self.processes.close()
            for instance in self._instances.values():
                instance.release()
        if sys.exception() is None:  # a flight that was cut short has its own error
            for name, instance in self._instances.items():
                confirm(instance.failures.injections, sorted(self._layout.logs.glob(f"{name}*.ulg")), name)


def _warn_of_changes(layout: Layout, keyed: bool) -> None:
    """Tell the user how the world, the models and the camera that are drawn differ from their files."""
    for warning in layout.world.warnings if layout.world else ():
        leave_warning(layout.logs, warning)
    files = [layout.world, *(pad.model for pad in layout.pads)]
    for source, clauses in {each.source: each.changes for each in files if each and each.changes}.items():
        if layout.renders:
            leave_warning(layout.logs, f"What flew is not quite {source}: {'; '.join(clauses)}")
    camera = next((pad.model.camera for pad in layout.pads if pad.observes and pad.model), None)
    if layout.renders and camera is not None and (changes := camera.changes(layout.mount, keyed)):
        leave_warning(layout.logs, f"The camera that flew is not quite the model's: {'; '.join(changes)}")


def _backdrop(layout: Layout) -> Backdrop | None:
    key = backdrop_key(layout)
    if key is None or layout.scenery is None or layout.scenery.place is None:
        return None
    return Backdrop(layout.scenery.place, layout.pinhole, key, mixes_light=True)


def _contacts(rows: Rows, truth: dict[str, TrueState]) -> tuple[Contact, ...]:
    return tuple(
        contact
        for name, state in truth.items()
        for contact in readings.contacts(name, rows.get((GazeboFeed.CONTACT, name), []), state)
    )
