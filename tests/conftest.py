"""What the tests of every package share."""

import importlib.util
import os
import sys

import pytest

from sttr_sitl.cli._app import main
from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.sim.gazebo.install import find_gazebo, find_px4
from tests.paths import SHARED


def pytest_runtest_setup(item):
    """Skips the tests whose heavy dependencies are absent, and says how to get them."""
    if item.get_closest_marker("torch") and importlib.util.find_spec("torch") is None:
        pytest.skip("needs the torch extra (6 GB): run `make test-torch`")
    if item.get_closest_marker("gazebo"):
        try:
            find_gazebo(find_px4())
        except SimulatorError as error:
            (pytest.fail if os.environ.get("STTR_REQUIRE_GAZEBO") == "1" else pytest.skip)(str(error))


@pytest.fixture
def data():
    """The folder of the reference data sets."""
    folder = SHARED / "data"
    if not folder.is_dir():
        pytest.skip("the reference data sets are not beside this checkout")
    return folder


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs the command line, and returns its exit status and all that it printed."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["sttr-sitl", *map(str, arguments)])
        monkeypatch.setattr("signal.signal", lambda *_: None)
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, "".join(capsys.readouterr())

    return run
