"""Every vehicle's sensors together: from a snapshot of the world to what the observers are given."""

from collections.abc import Mapping
from dataclasses import replace

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import from_euler
from sttr_sitl.core.stamped import Array, Odometry, Sensors, Setpoint
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.active_faults import ActiveFaults
from sttr_sitl.sim.sensor_errors import SensorErrors
from sttr_sitl.sim.sensor_suite import SensorSuite
from sttr_sitl.sim.truth import TARGET, TrueView
from sttr_sitl.sim.world import Snapshot


class Instruments:
    """A GPS error acts inside the autopilot. All other errors are added to what comes out of it."""

    def __init__(self, scenario: Scenario, camera: Camera) -> None:
        names = scenario.observers.names
        self._errors = {name: SensorErrors(scenario, name) for name in (TARGET, *names)}
        self._suites = {name: SensorSuite(scenario, camera, name, self._errors[name]) for name in names}
        self._faults = {name: ActiveFaults() for name in self._errors}

    def step(self, faults: Mapping[str, ActiveFaults]) -> None:
        """Move on by one camera period, in which these faults act on the observers."""
        self._faults |= faults
        for errors in self._errors.values():
            errors.step()

    def gps_errors(self) -> dict[str, Array]:
        """By vehicle, what its GPS reports less the truth."""
        return {name: errors.position + self._faults[name].gps_jump for name, errors in self._errors.items()}

    def navigation(self, name: str, odometry: Odometry) -> Odometry:
        """The autopilot's odometry with its attitude errors and any heading bias."""
        odometry = self._errors[name].misreport(odometry)
        if not (bias := self._faults[name].heading_bias):
            return odometry
        return replace(odometry, world_from_body=from_euler(0, 0, bias) @ odometry.world_from_body)

    def misreports_attitude(self, name: str) -> bool:
        """Whether `navigation` or `as_flown` would change anything now."""
        return self._errors[name].has_attitude_error or bool(self._faults[name].heading_bias)

    def gyro_bias(self, name: str) -> Array:
        return self._faults[name].gyro_bias

    def clock_offset_s(self, name: str) -> float:
        """An observer's gyro's true clock minus its camera's."""
        return self._suites[name].clock_offset_s

    def as_flown(self, name: str, setpoint: Setpoint) -> Setpoint:
        """An autopilot whose heading is off points the vehicle wrongly by as much."""
        return replace(setpoint, yaw=setpoint.yaw - self._errors[name].heading)

    def read(
        self, snapshot: Snapshot, navigation: Mapping[str, Odometry], cameras: bool
    ) -> tuple[dict[str, Sensors], dict[str, TrueView]]:
        """The sensors of each observer whose computer runs, and what each camera really has before it."""
        views = {name: suite.true_view(snapshot) for name, suite in self._suites.items() if cameras}
        readings = {
            name: suite.read(snapshot, views.get(name), navigation[name], self._faults[name])
            for name, suite in self._suites.items()
        }
        return {name: each for name, each in readings.items() if each is not None}, views
