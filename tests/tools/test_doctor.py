import sys
from pathlib import Path

from tests.project.commands import call


def doctor(folder, *arguments, status, **environment):
    """Its line on each topic, on a machine with neither Gazebo nor PX4."""
    environment |= {"PATH": Path(sys.executable).parent, "PX4_DIR": folder}
    printed = call(folder, "sttr-sitl", "doctor", *arguments, status=status, **environment)
    return {
        line.split()[1]: line for line in printed.splitlines() if line.startswith(("ok", "warn", "problem"))
    }


def test_the_builtin_world_needs_no_gazebo(tmp_path):
    lines = doctor(tmp_path, status=0)
    assert all(lines[topic].startswith("ok") for topic in ("packages", "weights", "opengl"))
    assert lines["gazebo"].startswith("warning")


def test_it_says_how_to_get_gazebo_and_px4(tmp_path):
    lines = doctor(tmp_path, "--sim", "gazebo", status=3)
    assert lines["gazebo"].startswith("problem") and "Harmonic, Ionic or Jetty" in lines["gazebo"]
    assert lines["px4"].startswith("problem") and "px4-gazebo" in lines["px4"]


def test_it_outlives_a_broken_package_and_no_opengl(tmp_path):
    (tmp_path / "numpy.py").write_text("raise ImportError('built for another Python')")
    lines = doctor(tmp_path, status=3, PYTHONPATH=tmp_path)
    assert lines["packages"].startswith("problem") and "built for another Python" in lines["packages"]
    assert lines["opengl"].startswith("problem") and "apt-get install" in lines["opengl"]
