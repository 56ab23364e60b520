"""One observer's sensors, with their errors and faults: the last place where truth is in reach."""

from dataclasses import replace

import numpy as np

from sttr_sitl.autonomy.perception.egomotion import camera_rate
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import from_euler
from sttr_sitl.core.stamped import Array, Frame, Gyro, Odometry, Sensors, Sighting
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.active_faults import ActiveFaults
from sttr_sitl.sim.airframes import true_airframes
from sttr_sitl.sim.optics import Optics
from sttr_sitl.sim.seeds import Stream, generator
from sttr_sitl.sim.sensor_errors import SensorErrors
from sttr_sitl.sim.synthetic import SyntheticDetector, apparent_width_m
from sttr_sitl.sim.truth import TARGET, TrueView
from sttr_sitl.sim.world import Snapshot

_GYRO_BUFFER = 500
"""Two seconds of PX4's gyro. A computer that stalls for longer loses the rest."""


class SensorSuite:
    """Turns the world's snapshots into what one observer is given."""

    def __init__(self, scenario: Scenario, camera: Camera, name: str, errors: SensorErrors) -> None:
        self._name, self._mount, self._camera, self._errors = name, scenario.camera, camera, errors
        offset_s = scenario.sensors.clock_offset_s
        self.clock_offset_s = errors.clock_s + (self._mount.clock_offset_s if offset_s is None else offset_s)
        """The gyro's true clock minus the camera's."""
        rng = generator(scenario.seed, Stream.CAMERA, scenario.observers.names.index(name))
        vision = scenario.perception.kind == "vision"
        self._optics = Optics(camera, scenario.camera, rng, errors.camera) if vision else None
        self._airframes = true_airframes(scenario)
        # With exact poses nothing is mistaken for the target, so synthetic perception gives it alone.
        self._unlabelled = scenario.sensors.sizes.has_pose_errors or scenario.calibrates
        seen = (
            []
            if vision
            else [each for each in self._airframes if each != name]
            if self._unlabelled
            else [TARGET]
        )
        self._synthetic = {
            each: SyntheticDetector(camera, scenario.perception.synthetic, 1 / self._mount.rate_hz, rng)
            for each in seen
        }
        self._unread: Gyro | None = None
        self._last_frame: Frame | None = None
        self._periods = 0

    def true_view(self, snapshot: Snapshot) -> TrueView:
        """What the camera really has before it."""
        own, errors = snapshot.truth[self._name], self._errors.camera
        position, world_from_camera = own.camera_pose(
            self._mount.offset_m, snapshot.body_from_camera[self._name]
        )
        others = [each for each in snapshot.truth if each != self._name]
        points = (np.array([snapshot.truth[each].position for each in others]) - position) @ world_from_camera
        apparent = errors.apparent(points, self._rate(snapshot), self._camera)
        return TrueView(world_from_camera @ errors.stated_from_true, dict(zip(others, apparent, strict=True)))

    def read(
        self, snapshot: Snapshot, view: TrueView | None, odometry: Odometry, faults: ActiveFaults
    ) -> Sensors | None:
        """None if its computer misses this period. `view` is None while the cameras are off."""
        self._periods += 1
        gyro = self._gyro(snapshot.gyros[self._name], faults)
        if "computer-stall" in faults.kinds or self._periods % faults.frames_per_result:
            self._unread = gyro
            return None
        odometry = replace(odometry, t=odometry.t + self._errors.clock_s)
        mount = snapshot.body_from_camera[self._name]
        if faults.mount_bias:
            mount = from_euler(0, 0, faults.mount_bias) @ mount
        frame = self._frame(snapshot, faults) if view else None
        blind = bool(faults.kinds & {"camera-black", "camera-frozen"})
        seen = self._sightings(snapshot, None if blind else view)
        sensors = Sensors(
            snapshot.t, odometry, gyro, mount, frame, land="land" in faults.kinds, camera_on=view is not None
        )
        return (
            replace(sensors, candidates=seen)
            if self._unlabelled
            else replace(sensors, sighting=next(iter(seen), None))
        )

    def _rate(self, snapshot: Snapshot) -> Array:
        rates = snapshot.gyros[self._name].rates
        body_rate = rates[-1] if len(rates) else np.zeros(3)
        attitude, mount = snapshot.truth[self._name].world_from_body, snapshot.body_from_camera[self._name]
        return camera_rate(body_rate, attitude, mount, self._mount.mount == "gimbal")

    def _gyro(self, gyro: Gyro, faults: ActiveFaults) -> Gyro:
        times, rates = gyro.times + self.clock_offset_s, gyro.rates + faults.gyro_bias
        if (unread := self._unread) is not None:
            self._unread = None
            times, rates = np.append(unread.times, times), np.vstack([unread.rates, rates])
        return Gyro(times[-_GYRO_BUFFER:], rates[-_GYRO_BUFFER:])

    def _frame(self, snapshot: Snapshot, faults: ActiveFaults) -> Frame | None:
        if self._optics is None or self._name not in snapshot.images:
            return None
        if "camera-frozen" in faults.kinds and self._last_frame is not None:
            return replace(self._last_frame, t=snapshot.t)
        picture = None if "camera-black" in faults.kinds else snapshot.images[self._name]()
        self._last_frame = self._optics.expose(snapshot.t, picture, self._rate(snapshot))
        return self._last_frame

    def _sightings(self, snapshot: Snapshot, view: TrueView | None) -> tuple[Sighting, ...]:
        """From left to right, so that their order does not say which is which."""
        seen = []
        for name, detector in self._synthetic.items():
            other = snapshot.truth[name]
            line_of_sight = (other.position - snapshot.truth[self._name].position) @ other.world_from_body
            width_m = apparent_width_m(self._airframes[name], line_of_sight)
            seen.append(detector.look(view.points[name] if view else None, width_m))
        return tuple(sorted(filter(None, seen), key=lambda sighting: sighting.box.u))
