"""What each camera really had before it, also in recordings that do not say."""

from collections.abc import Mapping

from sttr_sitl.core.geometry.frames import from_euler
from sttr_sitl.results.step import Step
from sttr_sitl.scenario.faults import OnObservers
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.active_faults import combine
from sttr_sitl.sim.truth import TrueView


class TrueViews:
    """Release 0.2 recorded no views. Its cameras had no error but a fault in the mount that they reported."""

    def __init__(self, scenario: Scenario) -> None:
        self._offset_m = scenario.camera.offset_m
        self._faults = [fault for fault in scenario.faults if isinstance(fault, OnObservers)]
        self._pursuit_t0: float | None = None

    def of(self, step: Step) -> Mapping[str, TrueView]:
        """By observer. Give it every step, in order."""
        if step.navigation:
            return step.views
        if step.phase == "pursuit" and self._pursuit_t0 is None:
            self._pursuit_t0 = step.t
        pursuit_t = None if self._pursuit_t0 is None else round(step.t - self._pursuit_t0, 6)
        views = {}
        for name, sensors in step.sensors.items():
            bias = combine(
                each for each in self._faults if each.active(pursuit_t) and each.strikes(name)
            ).mount_bias
            mount = from_euler(0, 0, -bias) @ sensors.body_from_camera
            position, attitude = step.truth[name].camera_pose(self._offset_m, mount)
            points = {
                other: (each.position - position) @ attitude
                for other, each in step.truth.items()
                if other != name
            }
            views[name] = TrueView(attitude, points)
        return views
