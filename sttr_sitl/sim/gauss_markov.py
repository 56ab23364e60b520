"""Noise that wanders: gusts, and the errors of an autopilot's own estimate."""

import numpy as np
from numpy.typing import ArrayLike

from sttr_sitl.core.stamped import Array


class GaussMarkov:
    """A first-order Gauss-Markov process for each element, begun in its steady state."""

    def __init__(self, sigma: ArrayLike, memory_s: ArrayLike, dt: float, rng: np.random.Generator) -> None:
        sigma, self._rng = np.asarray(sigma), rng
        self._kept = np.exp(-dt / np.asarray(memory_s))
        self._fresh = sigma * np.sqrt(1 - self._kept**2)
        self.value: Array = sigma * rng.standard_normal(sigma.shape)

    def step(self) -> Array:
        self.value = self._kept * self.value + self._fresh * self._rng.standard_normal(self.value.shape)
        return self.value
