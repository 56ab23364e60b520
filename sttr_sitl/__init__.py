"""Software-in-the-loop tests for camera drones that follow a target drone.

The names here are the public API. Each is imported when it is first used, so importing this is instant.
"""

import importlib
from typing import TYPE_CHECKING

from sttr_sitl import _old_names

_old_names.install()

_HOMES = {
    "api": ("check", "estimate", "load_scenario", "read_summary", "replay", "run"),
    "core.errors": ("InputError", "SimulatorError"),
    "autonomy.estimation.estimator": ("Estimator", "Views", "transition"),
    "autonomy.estimation.settings": ("EstimatorSettings",),
    "autonomy.estimation.trust": ("MIN_OBSERVABILITY", "observability", "triangulate"),
    "results.summary": ("GateResult", "Summary"),
    "config.options": ("Options",),
    "autonomy.perception.detector": ("Detector",),
    "autonomy.perception.settings": ("PerceptionSettings",),
    "tools.finding": ("Finding", "Forecast"),
    "autonomy.pursuit.controllers": ("Controller", "Situation"),
    "autonomy.pursuit.settings": ("PursuitSettings",),
    "scenario.model": ("Scenario",),
    "core.stamped": ("Array", "Detection", "Estimate", "Image"),
}

if TYPE_CHECKING:
    from sttr_sitl.api import check, estimate, load_scenario, read_summary, replay, run
    from sttr_sitl.autonomy.estimation.estimator import Estimator, Views, transition
    from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
    from sttr_sitl.autonomy.estimation.trust import MIN_OBSERVABILITY, observability, triangulate
    from sttr_sitl.autonomy.perception.detector import Detector
    from sttr_sitl.autonomy.perception.settings import PerceptionSettings
    from sttr_sitl.autonomy.pursuit.controllers import Controller, Situation
    from sttr_sitl.autonomy.pursuit.settings import PursuitSettings
    from sttr_sitl.config.options import Options
    from sttr_sitl.core.errors import InputError, SimulatorError
    from sttr_sitl.core.stamped import Array, Detection, Estimate, Image
    from sttr_sitl.results.summary import GateResult, Summary
    from sttr_sitl.scenario.model import Scenario
    from sttr_sitl.tools.finding import Finding, Forecast
else:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"sttr_sitl.{module}"), name)
        raise AttributeError(f"module 'sttr_sitl' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "MIN_OBSERVABILITY",
    "Array",
    "Controller",
    "Detection",
    "Detector",
    "Estimate",
    "Estimator",
    "EstimatorSettings",
    "Finding",
    "Forecast",
    "GateResult",
    "Image",
    "InputError",
    "Options",
    "PerceptionSettings",
    "PursuitSettings",
    "Scenario",
    "SimulatorError",
    "Situation",
    "Summary",
    "Views",
    "check",
    "estimate",
    "load_scenario",
    "observability",
    "read_summary",
    "replay",
    "run",
    "transition",
    "triangulate",
]
