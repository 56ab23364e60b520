"""The filter's state, and how it drifts.

Each observer has eleven corrections, which are added to what it reports. One more state, the last, is the
logarithm of the factor by which the detector's boxes on teammates are too wide.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.autonomy.self_calibration.data_sheet import HEADING_MEMORY_S, TILT_MEMORY_S, DataSheet
from sttr_sitl.core.stamped import Array

POSITION = slice(0, 3)
"""East, north and up, in m."""
HEADING, TILT, MOUNT = 3, slice(4, 6), slice(6, 9)
"""Rotations in rad: about the vertical, the level forward and left axes, and the camera's axes."""
FOCAL = 9
"""The stated focal length over the true one, less 1."""
CLOCK = 10
"""The autopilot's clock minus the camera's, in s."""
PER_OBSERVER = 11
BOX_SCALE = -1

BOX_SCALE_SIGMA = 0.04
"""The mean error of the shipped detector's widths differs by about this between sceneries and renderers."""
_FLOOR_SIGMAS = np.array([0.02, 0.02, 0.03, *np.radians([0.3, 0.1, 0.1, 0.02, 0.02, 0.02]), 1e-4, 1e-3])
_FLOOR_MEMORY_S = np.array([10, 10, 30, 20, 10, 10, *[math.inf] * 5])
"""PX4's own errors with perfect sensors, in `figure-eight`. A data sheet's come on top."""


class ErrorModel:
    """First-order Gauss-Markov processes, and constants."""

    def __init__(self, sheet: DataSheet, team_size: int) -> None:
        angles = [sheet.heading_sigma_deg, *[sheet.tilt_sigma_deg] * 2, *[sheet.mount_sigma_deg] * 3]
        sigmas = np.array(
            [*sheet.position_sigmas_m, *np.radians(angles), sheet.focal_sigma, sheet.clock_sigma_s]
        )
        memory_s = [*[sheet.position_memory_s] * 3, HEADING_MEMORY_S, *[TILT_MEMORY_S] * 2, *[math.inf] * 5]
        variances = sigmas**2 + _FLOOR_SIGMAS**2
        # One process stands for the sum of two, with the same variance and the same short-term drift.
        decay = (sigmas**2 / memory_s + _FLOOR_SIGMAS**2 / _FLOOR_MEMORY_S) / variances
        self.variances: Array = np.append(np.tile(variances, team_size), BOX_SCALE_SIGMA**2)
        self._decay_per_s = np.append(np.tile(decay, team_size), 0.0)

    def predict(self, mean: Array, covariance: Array, dt: float) -> tuple[Array, Array]:
        """The mean (n,) and covariance (n, n) `dt` seconds later."""
        kept = np.exp(-dt * self._decay_per_s)
        return kept * mean, kept[:, None] * covariance * kept + np.diag((1 - kept**2) * self.variances)


def per_observer(states: Array) -> Array:
    """A view (..., observers, 11) of whole states, or of Jacobians' rows, (..., n)."""
    return states[..., :BOX_SCALE].reshape(*states.shape[:-1], -1, PER_OBSERVER)


def position_rows(*observers: int) -> NDArray[np.intp]:
    """Where those observers' position corrections are in the state, (3 × observers,)."""
    return (PER_OBSERVER * np.array(observers, np.intp)[:, None] + np.arange(PER_OBSERVER)[POSITION]).ravel()
