"""Where the shipped scenarios, worlds and models are, in a wheel or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_ROOT = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent
"""A wheel carries the data inside the package, and a checkout has it beside the package."""

SITL = _ROOT / "sitl"
SCENARIOS = SITL / "scenarios"
WORLDS = _ROOT / "worlds"
MODELS = _ROOT / "models"
WEIGHTS = _PACKAGE / "autonomy" / "perception" / "weights"
