"""The observers' `sttr-sitl onboard` processes, as the ground station sees and steers them."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path

from sttr_sitl.autonomy.pursuit.mission import MissionState
from sttr_sitl.config.settings import dump_settings
from sttr_sitl.core.child import ending
from sttr_sitl.onboard.authority import Control
from sttr_sitl.onboard.run import END_SIGNAL, LAND_SIGNAL
from sttr_sitl.onboard.settings import CompanionSettings
from sttr_sitl.onboard.status import STATUS
from sttr_sitl.scenario.faults import FaultKind
from sttr_sitl.sim.active_faults import ActiveFaults
from sttr_sitl.sim.gazebo.processes import Processes

_EXIT_LIMIT_S = 10.0
"""A program takes a second or two to close its recording."""


class Programs:
    """Runs a program for each observer. Each has a config `NAME.yaml` and a folder `NAME` under `folder`."""

    def __init__(self, processes: Processes, folder: Path, settings: Mapping[str, CompanionSettings]) -> None:
        self.warnings: list[str] = []
        """Of each program that ended before the flight did."""
        self._processes = processes
        self._folder = folder
        self._stalled: set[str] = set()
        # They start in another folder, and must find the same plug-ins.
        env = os.environ | {"PYTHONPATH": os.pathsep.join(str(Path(each).absolute()) for each in sys.path)}
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        folder.mkdir()
        for name, each in settings.items():
            (config := folder / f"{name}.yaml").write_text(dump_settings(each), encoding="utf-8")
            command: list[str | Path] = [sys.executable, "-m", "sttr_sitl", "onboard", config]
            self._running[name] = processes.spawn(f"onboard-{name}", [*command, "--out", folder / name], env)
        self._states = dict.fromkeys(settings, MissionState.TAKEOFF)

    def states(self, t: float) -> dict[str, MissionState]:
        """Return each one's state. One that has ended counts as landing, so that it is not awaited."""
        for name, process in list(self._running.items()):
            if (status := process.poll()) is not None:
                if self._states[name] == MissionState.TAKEOFF:
                    raise self._processes.failure(f"onboard-{name}", f"ended with {ending(status)}")
                self.warnings.append(f"{name}'s onboard program ended with {ending(status)} at t = {t:.1f} s")
                self._states[name] = MissionState.LAND
                del self._running[name]
                continue
            with contextlib.suppress(FileNotFoundError):
                said = json.loads((self._folder / name / STATUS).read_bytes())
                self._states[name] = _state_of(said["control"], said["state"], self._states[name])
        return self._states

    def signal(self, faults: Mapping[str, ActiveFaults], pursuit_over: bool) -> None:
        """Stop and continue those whose computers stall, and pass on orders to land or to end."""
        for name, process in self._running.items():
            if (FaultKind.COMPUTER_STALL in faults[name].kinds) != (name in self._stalled):
                self._stalled ^= {name}
                process.send_signal(signal.SIGSTOP if name in self._stalled else signal.SIGCONT)
            if self._states[name] in (MissionState.TAKEOFF, MissionState.LAND):
                continue
            # An order is given again until the program's state shows it.
            if FaultKind.LAND in faults[name].kinds:
                process.send_signal(LAND_SIGNAL)
            elif pursuit_over and self._states[name] != MissionState.RETURN:
                process.send_signal(END_SIGNAL)

    def close(self) -> None:
        """Let each close its recording. The process group's end takes any that does not."""
        for process in self._running.values():
            process.terminate()
            process.send_signal(signal.SIGCONT)
        deadline = time.monotonic() + _EXIT_LIMIT_S
        for process in self._running.values():
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(max(deadline - time.monotonic(), 0))


def _state_of(control: str, state: str, before: MissionState) -> MissionState:
    """Return what a program's status means to the ground station. A hold does not end a take-off."""
    if control == Control.RELEASED:
        return MissionState.LAND
    if control == Control.WAITING or (state == MissionState.HOLD and before == MissionState.TAKEOFF):
        return MissionState.TAKEOFF
    return MissionState(state)
