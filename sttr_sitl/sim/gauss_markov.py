"""Noise that wanders: gusts, and the errors of an autopilot's own estimate."""

import numpy as np
from numpy.typing import ArrayLike

from sttr_sitl.core.stamped import Array


class GaussMarkov:
    """Independent first-order Gauss-Markov processes, one for each element of `sigma`.

    Each starts in its steady state, with the standard deviation `sigma` and the correlation time `memory_s`.
    """

    def __init__(self, sigma: ArrayLike, memory_s: ArrayLike, dt: float, rng: np.random.Generator) -> None:
        sigma = np.asarray(sigma)
        self._rng = rng
        self._kept = np.exp(-dt / np.asarray(memory_s))
        self._noise_sigma = sigma * np.sqrt(1 - self._kept**2)
        self.value: Array = sigma * rng.standard_normal(sigma.shape)

    def step(self) -> Array:
        """Move on by `dt` seconds, and return the new value."""
        self.value = self._kept * self.value + self._noise_sigma * self._rng.standard_normal(self.value.shape)
        return self.value
