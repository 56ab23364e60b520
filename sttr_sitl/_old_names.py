"""Keeps the import paths of earlier releases working. Each one gives the module that now has its names."""

import importlib
import importlib.abc
import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "sttr_sitl.estimation": "sttr_sitl.autonomy.estimation",
    "sttr_sitl.stamped": "sttr_sitl.core.stamped",
}
"""Old modules and packages, with their new places. A package's modules follow it."""

_ESTIMATION = _MOVED["sttr_sitl.estimation"]
_MERGED = {
    f"{_ESTIMATION}.{old}": f"{_ESTIMATION}.{new}"
    for old, new in {
        "cikf": "kalman",
        "ckf": "kalman",
        "cmkf": "kalman",
        "motion": "estimator",
        "observability": "trust",
        "stt": "stt_r",
        "views": "estimator",
    }.items()
}
"""Modules that became part of another. They are listed under their package's new name, because that is the
name by which Python looks for them in `from old_package import module`."""


def _new_name(name: str) -> str | None:
    """Return the module that an old name stands for, or None if the name is not an old one."""
    for old in sorted(_MOVED, key=len, reverse=True):
        if name == old or name.startswith(f"{old}."):
            moved = _MOVED[old] + name.removeprefix(old)
            return _MERGED.get(moved, moved)
    return _MERGED.get(name)


class OldNames(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """An import hook that answers an old name with the very module that replaced it."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        new_name = _new_name(fullname)
        if new_name is None or importlib.util.find_spec(new_name) is None:
            return None
        return ModuleSpec(fullname, self, loader_state=new_name)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = importlib.import_module(module.__spec__.loader_state)


def install() -> None:
    """Put the hook before Python's own, which would load a second copy of a module in a moved package."""
    sys.meta_path.insert(0, OldNames())
