"""The biases of each observer's pose, which the filter estimates beside the target.

A *slot* is one observer's set of bias states. Slots follow the target's states, and pass to new owners as
observers come and go.
"""

import math
from dataclasses import dataclass

import numpy as np

from sttr_sitl.autonomy.estimation.range_aware.manoeuvres import KINEMATIC, merge
from sttr_sitl.core.stamped import Array

MAX_SLOTS = 8
"""The most observers whose biases are estimated at once. It bounds a step's cost in a large team."""
IDLE_S = 3.0
"""A newcomer may take the slot of an observer that has been silent this long."""
BIASES = 4
"""The states in a slot: the biases of heading (rad), height (m), and velocity east and north (m/s)."""
HEIGHT_SIGMA_M = 0.1
"""The prior σ of a height bias: what RTK or a calibration leaves, with a tilt error of 0.5° at 10 m."""
VELOCITY_BIAS_SIGMA_M_S = 0.05
"""The prior σ of a velocity bias, as PX4 has it in `figure-eight`. Ignored, it would be read as parallax."""
BIAS_MEMORY_S = np.array([100.0, 100.0, 3.0, 3.0])
"""The correlation time of each bias. The first two outlast a flight, and the velocity's is PX4's."""
SMALLER_BIASES = np.array([0.1, 0.3])
"""The heading biases may really be only these shares of their assumed size, as on surveyed cameras."""
SMALLER_BIAS_ODDS = 0.1
"""The prior odds of each share against the assumed size."""
_LEAST_HEADING_SIGMA_DEG = 1e-6
"""The smallest heading σ that is divided by. It stands in for a setting of 0."""


@dataclass(frozen=True)
class Slots:
    """Records which observer owns each slot, and for how long that observer has been silent."""

    observers: tuple[int, ...] = ()
    silent_s: tuple[float, ...] = ()

    def after(self, dt: float, heard: list[int]) -> tuple["Slots", list[int]]:
        """Return the slots after a step of `dt` s that `heard` these observers, and those with new owners."""
        observers = list(self.observers)
        reassigned = []
        silent_s = [
            0.0 if observer in heard else silence_s + dt
            for observer, silence_s in zip(observers, self.silent_s, strict=True)
        ]
        for observer in heard:
            if observer in observers:
                continue
            if len(observers) < MAX_SLOTS:
                observers.append(observer)
                silent_s.append(math.inf)  # so that the new slot is the one taken below
            if max(silent_s) > IDLE_S:
                slot = silent_s.index(max(silent_s))
                observers[slot] = observer
                silent_s[slot] = 0.0
                reassigned.append(slot)
        return Slots(tuple(observers), tuple(silent_s)), reassigned

    def membership(self, observers: Array) -> Array:
        """Return (..., m, slots): 1 where a view's observer owns a slot. One with none has only zeros."""
        return (observers[..., None] == np.array(self.observers)).astype(float)


def bias_variances(heading_sigma_deg: float, slots: int) -> Array:
    """Return the prior variances of all slots' biases, (slots × BIASES,)."""
    heading_sigma = math.radians(max(heading_sigma_deg, _LEAST_HEADING_SIGMA_DEG))
    sigmas = [heading_sigma, HEIGHT_SIGMA_M, VELOCITY_BIAS_SIGMA_M_S, VELOCITY_BIAS_SIGMA_M_S]
    return np.tile(sigmas, slots) ** 2


def target_belief(mean: Array, covariance: Array, heading_sigma_deg: float) -> tuple[Array, Array]:
    """Return the target's mean (..., 6) and covariance (..., 6, 6), from those of the whole state.

    Allowing for heading biases that are not there costs accuracy. So the result is an average over hypotheses
    about their size: as assumed, or smaller by each share s of `SMALLER_BIASES`. Narrowing their prior from Σ
    to s²Σ is the same as measuring them as 0 with variance R = Σ s² / (1 - s²), and the evidence for that
    hypothesis is N(b̂; 0, P_bb + R) / N(0; 0, Σ + R), the Savage-Dickey ratio.
    """
    headings = slice(KINEMATIC, None, BIASES)
    variance = bias_variances(heading_sigma_deg, slots=1)[0]
    count = mean[..., headings].shape[-1]
    # The biases are in units of their assumed σ, and a new axis runs over the hypotheses.
    noise = SMALLER_BIASES**2 / (1 - SMALLER_BIASES**2)
    bias = mean[..., None, headings, None] / math.sqrt(variance)
    cross_covariance = covariance[..., None, headings, :6] / math.sqrt(variance)
    bias_covariance = covariance[..., None, headings, headings] / variance
    innovation_covariance = bias_covariance + noise[:, None, None] * np.eye(count)
    # One solve gives the change of the covariance [:6, :6], that of the mean [:6, 6], and the χ² [6, 6].
    both = np.concatenate([cross_covariance, bias], axis=-1)
    change = both.mT @ np.linalg.solve(innovation_covariance, both)
    log_determinant = np.linalg.slogdet(innovation_covariance).logabsdet
    log_odds = (count * np.log1p(noise) - log_determinant - change[..., 6, 6]) / 2
    # The assumed size comes last. It changes nothing, and its odds are 1.
    odds = np.concatenate([SMALLER_BIAS_ODDS * np.exp(log_odds), np.ones_like(log_odds[..., :1])], axis=-1)
    change = np.concatenate([change, np.zeros_like(change[..., :1, :, :])], axis=-3)
    means, covariances = merge(
        (odds / odds.sum(-1, keepdims=True))[..., None, :],
        mean[..., None, :6] - change[..., :6, 6],
        covariance[..., None, :6, :6] - change[..., :6, :6],
    )
    return means[..., 0, :], covariances[..., 0, :, :]
