"""Which settings a replay may change, and which of a stranger's folder it may load."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from sttr_sitl.config.plugins import is_plugin
from sttr_sitl.config.settings import Overrides, flatten
from sttr_sitl.config.text import quoted
from sttr_sitl.core.errors import InputError
from sttr_sitl.onboard.settings import CompanionSettings
from sttr_sitl.scenario.model import Scenario

Stored = TypeVar("Stored", Scenario, CompanionSettings)

_ALWAYS_OPEN = ("self_calibration.", "estimator.", "perception.rate_from", "perception.target_size_m")
_OPEN_IN_A_RUN = ("name", "description", "network.", "gates.", "camera.clock_offset_s")
_OPEN_WITH_FRAMES = (
    "perception.detector",
    "perception.flow_weights",
    "perception.min_score",
    "perception.options",
)


def refuse_closed_loop(stored: Stored, changed: Stored) -> None:
    """Raise InputError if a change could only act in a new flight."""
    open_keys = _ALWAYS_OPEN + (_OPEN_WITH_FRAMES if stored.perception.kind == "vision" else ())
    open_keys += _OPEN_IN_A_RUN if isinstance(stored, Scenario) else ("sensors.",)
    open_keys += tuple(_harmless(stored))  # a plug-in controller may be swapped, so as not to run it
    before = flatten(stored)
    for key, value in flatten(changed).items():
        if value != before.get(key) and not key.startswith(open_keys):
            no_frames = key.startswith(_OPEN_WITH_FRAMES)
            cause = "the run has no frames" if no_frames else "the flight and its sensors stay as recorded"
            raise InputError(f"--set {key}: this cannot act in a replay, since {cause}. Use `sttr-sitl run`")


def refuse_code(
    file: Path, stored: Stored, overrides: Overrides, apply: Callable[[Stored, Overrides], Stored]
) -> None:
    """Pass only if the overrides give the same scenario when the folder's code is taken out first."""
    harmless = _harmless(stored)
    wanted = flatten(apply(stored, overrides))
    named = flatten(apply(apply(stored, harmless), overrides))
    for key in harmless:
        if wanted[key] != named[key]:
            raise InputError(
                f"{file}: {key} is {quoted(wanted[key])}, which can run code. If you trust "
                f"this folder, add --trust. Or choose for yourself with --set {key}=..."
            )


def _harmless(scenario: Scenario | CompanionSettings) -> dict[str, object]:
    """A shipped stand-in for each setting that names a plug-in or a pickle."""
    estimator = scenario.estimator
    perception = scenario.perception
    default = Scenario.model_construct()
    found: dict[str, object] = {}
    if is_plugin(estimator.name, "estimators"):
        found["estimator.name"] = default.estimator.name
    shadows = tuple(
        default.estimator.name if is_plugin(name, "estimators") else name for name in estimator.shadows
    )
    if shadows != estimator.shadows:
        found["estimator.shadows"] = shadows
    if is_plugin(scenario.pursuit.controller, "controllers"):
        found["pursuit.controller"] = default.pursuit.controller
    if perception.kind == "vision":
        if is_plugin(perception.detector, "detectors"):
            found["perception.detector"] = default.perception.detector
        for key in ("detector_weights", "flow_weights"):
            if (path := getattr(perception, key)) is not None and path.suffix.lower() != ".onnx":
                found[f"perception.{key}"] = None
    return found
