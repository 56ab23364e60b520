"""PX4's failure injection, and the proof in its own log that a failure took effect."""

import math
import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.scenario.faults import FaultKind
from sttr_sitl.sim.gazebo.px4_parameters import Shell

_UNITS: dict[str, tuple[str, str]] = {
    FaultKind.MOTOR_FAILURE: ("motor {} -i 1", "actuator_motors"),
    FaultKind.BATTERY_FAILURE: ("battery {}", "battery_status"),
    FaultKind.COMPASS_FAILURE: ("mag {}", "vehicle_magnetometer"),
    FaultKind.BAROMETER_FAILURE: ("baro {}", "vehicle_air_data"),
}
"""By the fault's kind: the arguments of PX4's `failure` command, and the logged topic that shows it."""
_ONSET_S = 0.5
"""PX4 acts on the command within this. The topics are logged every 0.2 s or sooner."""
_CRITICAL = 2
"""BatteryStatus.WARNING_CRITICAL."""


@dataclass
class Injection:
    """One failure, from and until these simulated times."""

    kind: str
    start_s: float
    end_s: float = math.inf


class FailureInjector:
    """Injects failures into one PX4, and remembers them."""

    def __init__(self, shell: Shell) -> None:
        self._shell = shell
        self.injections: list[Injection] = []

    def set(self, kind: str, failed: bool, t: float) -> None:
        """Begin or end a failure at simulated time `t`."""
        if failed:
            self.injections.append(Injection(kind, t))
        else:
            next(each for each in self.injections[::-1] if each.kind == kind).end_s = t
        command = "failure " + _UNITS[kind][0].format("off" if failed else "ok")
        # PX4 answers only once simulated time has passed, and the caller is who makes it pass.
        threading.Thread(target=self._shell, args=(command,), daemon=True).start()


def confirm(injections: list[Injection], logs: list[Path], vehicle: str) -> None:
    """Raise SimulatorError unless the vehicle's ULog files show the effect of each injection."""
    for injection in injections:
        if not any(_shows(path, injection) for path in logs):
            raise SimulatorError(
                f"faults: {injection.kind} did nothing on {vehicle} at t = {injection.start_s:.1f} s, by its "
                "ULog. This PX4 cannot inject that failure, SYS_FAILURE_EN is 0, or the vehicle had landed"
            )


def _shows(path: Path, injection: Injection) -> bool:
    from pyulog import ULog

    topic = _UNITS[injection.kind][1]
    found = {each.name: each.data for each in ULog(str(path), [topic, "vehicle_attitude"]).data_list[::-1]}
    if len(found) < 2:
        return False
    data = found[topic]
    start_s = injection.start_s + _ONSET_S
    end_s = min(injection.end_s, found["vehicle_attitude"]["timestamp"][-1] / 1e6)
    times = data["timestamp"] / 1e6
    during = (times > start_s) & (times < end_s)
    if injection.kind == FaultKind.MOTOR_FAILURE:  # PX4 commands a stopped motor as NaN
        return bool((np.isnan(data["control[0]"]) & np.isfinite(data["control[1]"]))[during].any())
    if injection.kind == FaultKind.BATTERY_FAILURE:
        return bool((data["warning"][during] >= _CRITICAL).any())
    return bool(end_s - start_s > _ONSET_S / 2 and (times < start_s).any() and not during.any())
