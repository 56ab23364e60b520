"""The shipped descriptions of airframes and sceneries, by name."""

from pathlib import Path
from typing import TypeVar

from ruamel.yaml import YAML

from sttr_sitl.config.section import Section
from sttr_sitl.core.errors import InputError

S = TypeVar("S", bound=Section)


def load_shipped(kind: type[S], folder: Path, name: str, key: str) -> S:
    """Read `name` from `folder`. `key` is the scenario key that asked for it."""
    files = {path.stem: path for path in sorted(folder.glob("*.yaml"))}
    if name not in files:
        raise InputError(f"{key}: {name!r} is unknown. Choose from {', '.join(files)}, or give a .yaml file")
    return kind.model_validate(YAML(typ="safe").load(files[name]))
