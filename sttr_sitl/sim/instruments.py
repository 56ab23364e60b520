"""The simulated sensors: from a snapshot of the world to what each observer is given, with errors and faults.

This is the last place where the truth is in reach. It takes no model from the onboard code that estimates
these errors, so that a mistake in one cannot hide in the other.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import from_euler
from sttr_sitl.core.stamped import Array, Frame, Gyro, Odometry, Sensors, Setpoint, Sighting
from sttr_sitl.scenario.faults import FaultKind
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.active_faults import ActiveFaults
from sttr_sitl.sim.optics import Optics
from sttr_sitl.sim.scene.obstacles import Obstacles
from sttr_sitl.sim.scene.site import site_parts
from sttr_sitl.sim.seeds import Stream, generator
from sttr_sitl.sim.sensor_errors import SensorErrors
from sttr_sitl.sim.synthetic import SyntheticDetector, apparent_width_m
from sttr_sitl.sim.truth import TARGET, Occluder, TrueView, true_airframes
from sttr_sitl.sim.world import Snapshot

_GYRO_BUFFER = 500
"""The most gyro samples that wait to be read: two seconds of PX4's. A longer stall loses the rest."""


class Instruments:
    """Every vehicle's sensors together.

    A GPS error acts inside the autopilot. All other errors are added to what comes out of it.
    """

    def __init__(self, scenario: Scenario, camera: Camera) -> None:
        names = scenario.observers.names
        self._errors = {name: SensorErrors(scenario, name) for name in (TARGET, *names)}
        world = scenario.world
        site = None
        if world.obstacles and scenario.perception.kind == "synthetic":
            site = Obstacles(site_parts(world.obstacles, world.scenery_seed))
        self._suites = {
            name: _SensorSuite(scenario, camera, name, self._errors[name], site) for name in names
        }
        self._faults = {name: ActiveFaults() for name in self._errors}

    def step(self, faults: Mapping[str, ActiveFaults]) -> None:
        """Move on by one camera period, in which these faults act on the observers."""
        self._faults |= faults
        for errors in self._errors.values():
            errors.step()

    def gps_errors(self) -> dict[str, Array]:
        """Return what each vehicle's GPS reports less the truth, (3,), in m."""
        return {name: errors.position + self._faults[name].gps_jump for name, errors in self._errors.items()}

    def navigation(self, name: str, odometry: Odometry) -> Odometry:
        """Return an autopilot's odometry with its attitude errors and any heading bias."""
        odometry = self._errors[name].misreport(odometry)
        if not (bias := self._faults[name].heading_bias):
            return odometry
        return replace(odometry, world_from_body=from_euler(0, 0, bias) @ odometry.world_from_body)

    def misreports_attitude(self, name: str) -> bool:
        """Return whether `navigation` or `as_flown` would change anything now."""
        return self._errors[name].has_attitude_error or bool(self._faults[name].heading_bias)

    def gyro_bias(self, name: str) -> Array:
        """Return the bias that faults now give an observer's gyro, (3,), in rad/s."""
        return self._faults[name].gyro_bias

    def clock_offset_s(self, name: str) -> float:
        """Return the true clock of an observer's gyro minus that of its camera."""
        return self._suites[name].clock_offset_s

    def as_flown(self, name: str, setpoint: Setpoint) -> Setpoint:
        """Return a setpoint as it is really flown: an error in the heading turns the vehicle by as much."""
        return replace(setpoint, yaw=setpoint.yaw - self._errors[name].heading)

    def read(
        self, snapshot: Snapshot, navigation: Mapping[str, Odometry], cameras: bool
    ) -> tuple[dict[str, Sensors], dict[str, TrueView]]:
        """Return the sensors of each observer whose computer runs, and what each camera really faces."""
        views = {name: suite.true_view(snapshot) for name, suite in self._suites.items() if cameras}
        readings = {
            name: suite.read(snapshot, views.get(name), navigation[name], self._faults[name])
            for name, suite in self._suites.items()
        }
        return {name: each for name, each in readings.items() if each is not None}, views


def true_camera_rate(
    body_rate: Array, world_from_body: Array, body_from_camera: Array, gimbal: bool
) -> Array:
    """Return a camera's angular velocity (3,) in its own frame, from the airframe's in the body frame.

    A fixed camera turns with the airframe. A gimbal holds its camera level, so that only the part of the
    airframe's turn that is about the world's vertical reaches it.
    """
    if not gimbal:
        return body_rate @ body_from_camera
    vertical_in_body = world_from_body[2]
    rate_about_vertical = vertical_in_body @ body_rate
    return (rate_about_vertical * vertical_in_body) @ body_from_camera


class _SensorSuite:
    """One observer's camera and gyro."""

    def __init__(
        self, scenario: Scenario, camera: Camera, name: str, errors: SensorErrors, site: Obstacles | None
    ) -> None:
        self._name = name
        self._site = site
        """All that can hide a vehicle from synthetic perception, which sees through other scenery."""
        self._settings = scenario.camera
        self._camera = camera
        self._errors = errors
        self._airframes = true_airframes(scenario)
        offset_s = scenario.sensors.clock_offset_s
        if offset_s is None:
            offset_s = scenario.camera.clock_offset_s
        self.clock_offset_s = errors.clock_s + offset_s
        """The gyro's true clock minus the camera's."""
        self._unlabelled = scenario.sensors.sizes.has_pose_errors or scenario.calibrates
        """Whether synthetic boxes are of all vehicles, unnamed. With exact poses, only the target has one."""
        self._optics: Optics | None = None
        self._detectors: dict[str, SyntheticDetector] = {}
        rng = generator(scenario.seed, Stream.CAMERA, scenario.observers.names.index(name))
        if scenario.perception.kind == "vision":
            self._optics = Optics(camera, scenario.camera, rng, errors.camera)
        else:
            subjects = [each for each in self._airframes if each != name] if self._unlabelled else [TARGET]
            period_s = 1 / scenario.camera.rate_hz
            for subject in subjects:
                self._detectors[subject] = SyntheticDetector(
                    camera, scenario.perception.synthetic, period_s, rng
                )
        self._unread_gyro: Gyro | None = None
        self._last_frame: Frame | None = None
        self._periods = 0

    def true_view(self, snapshot: Snapshot) -> TrueView:
        """Return the camera's true attitude, and where its picture shows each other vehicle."""
        errors = self._errors.camera
        position, world_from_camera = snapshot.truth[self._name].camera_pose(
            self._settings.offset_m, snapshot.body_from_camera[self._name]
        )
        others = [each for each in snapshot.truth if each != self._name]
        points = (np.array([snapshot.truth[each].position for each in others]) - position) @ world_from_camera
        apparent = errors.apparent(points, self._camera_rate(snapshot), self._camera)
        return TrueView(
            world_from_camera=world_from_camera @ errors.stated_from_true,
            points=dict(zip(others, apparent, strict=True)),
            occluder=self._occluder(snapshot, TARGET),
        )

    def read(
        self, snapshot: Snapshot, view: TrueView | None, odometry: Odometry, faults: ActiveFaults
    ) -> Sensors | None:
        """Return this period's sensors, or None if the computer misses it. No `view` means camera off."""
        self._periods += 1
        gyro = self._gyro(snapshot.gyros[self._name], faults)
        if FaultKind.COMPUTER_STALL in faults.kinds or self._periods % faults.frames_per_result:
            self._unread_gyro = gyro
            return None
        body_from_camera = snapshot.body_from_camera[self._name]
        if faults.mount_bias:
            body_from_camera = from_euler(0, 0, faults.mount_bias) @ body_from_camera
        frame = self._frame(snapshot, faults) if view else None
        blind = bool(faults.kinds & {FaultKind.CAMERA_BLACK, FaultKind.CAMERA_FROZEN})
        sightings = self._sightings(snapshot, None if blind else view)
        return Sensors(
            t=snapshot.t,
            odometry=replace(odometry, t=odometry.t + self._errors.clock_s),
            gyro=gyro,
            body_from_camera=body_from_camera,
            frame=frame,
            sighting=sightings[0] if sightings and not self._unlabelled else None,
            candidates=sightings if self._unlabelled else (),
            land=FaultKind.LAND in faults.kinds,
            camera_on=view is not None,
        )

    def _occluder(self, snapshot: Snapshot, other: str) -> Occluder | None:
        """Return the obstacle that hides the vehicle `other` from synthetic perception, if one does."""
        truth = snapshot.truth
        crossed = self._site and self._site.first_crossed(truth[self._name].position, truth[other].position)
        return Occluder(*crossed) if crossed else None

    def _camera_rate(self, snapshot: Snapshot) -> Array:
        """Return the camera's true angular velocity (3,) in its own frame, in rad/s."""
        rates = snapshot.gyros[self._name].rates
        return true_camera_rate(
            body_rate=rates[-1] if len(rates) else np.zeros(3),
            world_from_body=snapshot.truth[self._name].world_from_body,
            body_from_camera=snapshot.body_from_camera[self._name],
            gimbal=self._settings.mount == "gimbal",
        )

    def _gyro(self, gyro: Gyro, faults: ActiveFaults) -> Gyro:
        """Return the gyro's samples with their errors, after any that a missed period left unread."""
        times = gyro.times + self.clock_offset_s
        rates = gyro.rates + faults.gyro_bias
        if self._unread_gyro is not None:
            times = np.append(self._unread_gyro.times, times)
            rates = np.vstack([self._unread_gyro.rates, rates])
            self._unread_gyro = None
        return Gyro(times[-_GYRO_BUFFER:], rates[-_GYRO_BUFFER:])

    def _frame(self, snapshot: Snapshot, faults: ActiveFaults) -> Frame | None:
        """Return the camera's frame, or None if there are no pictures."""
        if self._optics is None or self._name not in snapshot.images:
            return None
        if FaultKind.CAMERA_FROZEN in faults.kinds and self._last_frame is not None:
            return replace(self._last_frame, t=snapshot.t)
        picture = None if FaultKind.CAMERA_BLACK in faults.kinds else snapshot.images[self._name]()
        self._last_frame = self._optics.expose(snapshot.t, picture, self._camera_rate(snapshot))
        return self._last_frame

    def _sightings(self, snapshot: Snapshot, view: TrueView | None) -> tuple[Sighting, ...]:
        """Return the synthetic boxes from left to right, so that their order does not say which is which."""
        sightings = []
        for name, detector in self._detectors.items():
            other = snapshot.truth[name]
            line_of_sight = (other.position - snapshot.truth[self._name].position) @ other.world_from_body
            width_m = apparent_width_m(self._airframes[name], line_of_sight)
            point = view.points[name] if view and not self._occluder(snapshot, name) else None
            if sighting := detector.look(point, width_m):
                sightings.append(sighting)
        return tuple(sorted(sightings, key=lambda each: each.box.u))
