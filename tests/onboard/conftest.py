"""Starts `sttr-sitl onboard` as a process, with no simulator within its reach."""

import contextlib
import json
import subprocess
import sys

import pytest

from tests.onboard.kit import until, write_clip, write_config
from tests.paths import ROOT

WITHOUT_SIMULATORS = """
import sys
sys.modules.update(dict.fromkeys(["mujoco", "OpenGL", "sttr_sitl.sim", "sttr_sitl.scenario"]))
from sttr_sitl.cli._app import main
main()
"""


class Onboard:
    def __init__(self, folder, config, terminal):
        self.out = folder / "out"
        self._said = folder / "said.txt"
        main = f"import sys; sys.path.insert(0, {str(ROOT)!r})\n{WITHOUT_SIMULATORS}"
        with self._said.open("w") as said:
            command = [sys.executable, "-c", main, "onboard", config, "--out", self.out]
            self.process = subprocess.Popen(
                command, cwd=folder, stdout=terminal or said, stderr=subprocess.STDOUT
            )

    @property
    def said(self):
        return self._said.read_text()

    @property
    def status(self):
        assert self.process.poll() is None, self.said
        with contextlib.suppress(FileNotFoundError):
            return json.loads((self.out / "status.json").read_text())
        return {}

    def reaches(self, **wanted):
        until(lambda: wanted.items() <= self.status.items())

    def end(self):
        self.process.terminate()
        return self.process.wait(60)


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def onboard(stack, tmp_path):
    def start(px4, take_off=False, system_id=None, frames=2400, terminal=None, **changes):
        stack.callback(px4.close)
        write_clip(tmp_path / "clip.mp4", frames)
        autopilot = {"address": px4.address, "system_id": system_id, "take_off": take_off}
        started = Onboard(tmp_path, write_config(tmp_path, autopilot=autopilot, **changes), terminal)
        stack.callback(started.process.wait)
        stack.callback(started.process.kill)
        return started

    return start
