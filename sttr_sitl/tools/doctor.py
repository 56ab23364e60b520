"""Whether this machine has what a flight needs. It must work when any of that is broken."""

import importlib
import importlib.util
import platform
from collections.abc import Callable
from importlib.metadata import distributions, version
from pathlib import Path

from sttr_sitl.core.errors import InputError, SimulatorError
from sttr_sitl.sim.builtin.gl import open_context
from sttr_sitl.sim.gazebo.install import Gazebo, find_gazebo, find_px4
from sttr_sitl.sim.gazebo.system import built_system
from sttr_sitl.tools.finding import Finding, Severity

_NATIVE = ("numpy", "scipy", "cv2", "av", "mujoco", "mavsdk", "sttr_sitl.autonomy.perception.onnx_model")
"""What links to compiled code, and so can be installed and yet not load."""
_EXTRAS = {
    "torch": (("torch", "torchvision", "ultralytics"), "training and .pt weights"),
    "cluster": (("distributed",), "campaigns"),
}
_REINSTALL = "In a checkout of sttr-sitl, run: pip install --force-reinstall ."


def examine(sim: str, px4: Path | None = None) -> list[Finding]:
    """One finding for each dependency. What `sim` needs and lacks is a problem, and the rest warnings."""
    gazebo = _probe("gazebo", lambda: _gazebo(px4), needed=sim == "gazebo")
    can_build = sim == "gazebo" and gazebo.status == Severity.OK
    return [
        _probe("packages", _packages, needed=True),
        _probe("opencv", _one_opencv, needed=False),
        _probe("weights", _weights, needed=True),
        _probe("opengl", _opengl, needed=sim == "builtin"),
        gazebo,
        *([_probe("lockstep", lambda: _lockstep(px4), needed=False)] if can_build else []),
        _probe("px4", lambda: _px4(px4), needed=sim == "gazebo"),
        *map(_extra, _EXTRAS),
    ]


def _probe(topic: str, look: Callable[[], str], needed: bool) -> Finding:
    status = Severity.PROBLEM if needed else Severity.WARNING
    try:
        return Finding(topic, Severity.OK, look())
    except (SimulatorError, InputError) as error:  # these say what to install
        return Finding(topic, status, str(error))
    except Exception as error:
        return Finding(topic, status, f"{type(error).__name__}: {error}", _REINSTALL)


def _packages() -> str:
    for module in _NATIVE:
        importlib.import_module(module)
    versions = ", ".join(f"{name} {version(name)}" for name in ("sttr-sitl", "mujoco-core", "mavsdk"))
    return f"Python {platform.python_version()}, {versions}"


def _one_opencv() -> str:
    names = {each.metadata["Name"] or "" for each in distributions()}
    builds = sorted(
        name for name in names if name.replace("_", "-").startswith(("opencv-python", "opencv-contrib"))
    )
    if len(builds) > 1:
        raise SimulatorError(
            f"{' and '.join(builds)} overwrite each other's cv2. "
            f"Run: pip uninstall {' '.join(builds)} && pip install opencv-python-headless"
        )
    return f"cv2 {importlib.import_module('cv2').__version__}"


def _weights() -> str:
    from sttr_sitl.autonomy.perception.networks import load_networks, weight_versions
    from sttr_sitl.autonomy.perception.settings import PerceptionSettings

    shipped = PerceptionSettings.model_construct()
    try:
        load_networks(shipped)
    except InputError as error:
        raise SimulatorError(f"{error}. {_REINSTALL}") from error
    return ", ".join(weight_versions(shipped).values())


def _opengl() -> str:
    context = open_context(64, 64)
    try:
        gl = importlib.import_module("OpenGL.GL")
        return str(gl.glGetString(gl.GL_RENDERER).decode())
    finally:
        context.free()


def _gazebo(px4_folder: Path | None) -> str:
    gazebo = _gazebo_for(px4_folder)
    return f"{gazebo.release.name}, gz-sim {gazebo.version}, with its bindings in {gazebo.python}"


def _lockstep(px4_folder: Path | None) -> str:
    """Build the system that makes Gazebo wait for PX4, unless it is in the cache."""
    try:
        return f"Gazebo waits for PX4 through {built_system(_gazebo_for(px4_folder))}"
    except SimulatorError as error:
        raise SimulatorError(
            f"Gazebo would be stepped from Python, which is slower. Its system is missing, because {error}"
        ) from error


def _gazebo_for(px4_folder: Path | None) -> Gazebo:
    try:
        px4 = find_px4(px4_folder)
    except SimulatorError:  # PX4's own finding reports it
        px4 = None
    return find_gazebo(px4)


def _px4(folder: Path | None) -> str:
    px4 = find_px4(folder)
    release = px4.built_for()
    return f"{px4.binary}, built for {release.name}" if release else str(px4.binary)


def _extra(name: str) -> Finding:
    modules, use = _EXTRAS[name]
    if all(map(importlib.util.find_spec, modules)):
        return Finding(name, Severity.OK, f"Installed, for {use}.")
    advice = f'In a checkout of sttr-sitl, run: pip install ".[{name}]"'
    return Finding(name, Severity.WARNING, f"Not installed. Only {use} need it.", advice)
