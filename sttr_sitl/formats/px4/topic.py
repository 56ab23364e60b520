"""The samples of one PX4 topic."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array

Rows = NDArray[np.intp]

_LARGEST_VALUE = 1e8
"""No position in m, speed or rate comes near this, so a larger value is damage."""
_STRAY_S = 600.0
"""A sample this far from the times of its neighbours is damage. Dropouts last seconds at most."""


@dataclass(frozen=True)
class Topic:
    """A column for each field, under PX4's own name for it, such as `q[0]`."""

    path: Path
    name: str
    fields: Mapping[str, NDArray[Any]]

    @cached_property
    def times(self) -> Array:
        """When each sample was taken, in s since boot."""
        published = self.values("timestamp")[:, 0]
        sampled = self.values("timestamp_sample", absent=0.0)[:, 0]
        return np.where(sampled > 0, sampled, published) / 1e6

    def values(self, *names: str, absent: float | None = None) -> Array:
        """Fields side by side, (n, len(names)). `absent` stands in for one that this PX4 release lacks."""
        if absent is None and (missing := [name for name in names if name not in self.fields]):
            raise InputError(f"{self.path}: {self.name} has no {', '.join(missing)}")
        filler = np.full(len(next(iter(self.fields.values()))), absent, float)
        with np.errstate(invalid="ignore"):
            return np.column_stack([self.fields.get(name, filler).astype(float) for name in names])

    def flagged(self, *flags: str) -> NDArray[np.bool_]:
        """Which samples have all of these flags set. A flag that was not logged counts as set."""
        return np.asarray((self.values(*flags, absent=1.0) > 0).all(axis=1))

    def usable(self, names: Sequence[str], flags: Sequence[str] = ()) -> Rows:
        """The samples with sound values for `names` and with every flag set, in strict time order."""
        times = self.times
        sound = (np.abs(self.values(*names)) < _LARGEST_VALUE).all(axis=1)
        # As a column, since SciPy's path for one dimension goes wrong on one or two samples.
        typical = median_filter(times[:, None], size=(5, 1), mode="mirror")[:, 0]
        sound &= np.abs(times - typical) < _STRAY_S
        rows = np.flatnonzero(sound & self.flagged(*flags) if flags else sound)
        return rows[np.unique(times[rows], return_index=True)[1]]
