"""Finding a user's estimator, detector or controller by name."""

import sys
from collections.abc import Iterable
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from sttr_sitl.core.errors import InputError


def load_plugin(key: str, name: str, group: str, shipped: Iterable[str] = ()) -> Any:
    """Import `package.module:attribute`, or the entry point `name` of the group `sttr_sitl.<group>`.

    `key` is the scenario key that asked for it, and `shipped` the built-in choices, both for the error.
    A module that is not installed is looked for in the current folder.
    """
    installed = entry_points(group=f"sttr_sitl.{group}")
    if ":" not in name and name not in installed.names:
        choices = ", ".join([*shipped, *sorted(installed.names)])
        raise InputError(f"{key}: {name!r} is unknown. Choose from {choices}, or give package.module:Class")
    if ":" in name and (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)  # last, so that no file there hides an installed package
    try:
        return (EntryPoint(name, name, group) if ":" in name else installed[name]).load()
    except (ImportError, AttributeError, ValueError, AssertionError, SyntaxError) as error:
        raise InputError(f"{key}: cannot load {name!r}: {error}") from error


def is_plugin(name: str, group: str) -> bool:
    """Whether `load_plugin` would import anything for this name. This itself imports nothing."""
    return ":" in name or name in entry_points(group=f"sttr_sitl.{group}").names
