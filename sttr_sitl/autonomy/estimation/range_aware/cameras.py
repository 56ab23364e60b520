"""What the filter learns about each observer: the biases of its pose, and how noisy it really is."""

import math
from dataclasses import dataclass

import numpy as np

from sttr_sitl.autonomy.estimation.range_aware.manoeuvres import KINEMATIC, merge
from sttr_sitl.core.stamped import Array

MAX_SLOTS = 8
"""Observers whose errors are learnt at one time. The cap keeps a step's cost apart from the team's size."""
IDLE_S = 3.0
"""A newcomer may take the slot of an observer that has been silent this long."""
BIASES = 4
"""An observer's states: the biases of its heading, its height, and its velocity east and north."""
HEIGHT_SIGMA_M = 0.1
"""What an RTK fix or a calibration leaves of a height error, with a tilt error of 0.5° at 10 m."""
VELOCITY_BIAS_SIGMA_M_S = 0.05
"""PX4's velocity error in `figure-eight`. Taken as white noise, it reads as parallax and moves the target."""
BIAS_MEMORY_S = np.array([100.0, 100.0, 3.0, 3.0])
"""Each bias is a Gauss-Markov process. The first two outlast a flight, and the velocity's is PX4's."""
SMALLER_BIASES = np.array([0.1, 0.3])
"""The heading biases may really be only these shares of their assumed size, as on surveyed cameras."""
SMALLER_BIAS_ODDS = 0.1
"""The prior odds of each share against the assumed size."""
_LEAST_HEADING_SIGMA_DEG = 1e-6
"""Stands for 0, which cannot be divided by."""


@dataclass(frozen=True)
class Slots:
    """Which observer each set of bias states belongs to, and for how long it has been silent."""

    observers: tuple[int, ...] = ()
    silent_s: tuple[float, ...] = ()

    def after(self, dt: float, heard: list[int]) -> tuple["Slots", list[int]]:
        """The slots one step later, and which of them have a new owner."""
        observers, fresh = list(self.observers), []
        silent_s = [
            0.0 if each in heard else s + dt for each, s in zip(observers, self.silent_s, strict=True)
        ]
        for observer in heard:
            if observer in observers:
                continue
            if len(observers) < MAX_SLOTS:
                observers.append(observer)
                silent_s.append(math.inf)
            if max(silent_s) > IDLE_S:
                slot = silent_s.index(max(silent_s))
                observers[slot], silent_s[slot] = observer, 0.0
                fresh.append(slot)
        return Slots(tuple(observers), tuple(silent_s)), fresh

    def membership(self, observers: Array) -> Array:
        """(..., m, slots): 1 where a view belongs to a slot. A view without a slot has a row of zeros."""
        return 1.0 * (observers[..., None] == np.array(self.observers))


def bias_variances(heading_sigma_deg: float, slots: int) -> Array:
    """The prior variances of all slots' biases, (slots × BIASES,)."""
    heading_sigma = math.radians(max(heading_sigma_deg, _LEAST_HEADING_SIGMA_DEG))
    return np.tile([heading_sigma, HEIGHT_SIGMA_M, *[VELOCITY_BIAS_SIGMA_M_S] * 2], slots) ** 2


def target_belief(mean: Array, covariance: Array, heading_sigma_deg: float) -> tuple[Array, Array]:
    """The target's mean (..., 6) and covariance from the whole state's, averaged over the biases' true size.

    Allowing for biases that are not there costs accuracy. Narrowing their prior from Σ to s²Σ is the same as
    measuring them as 0 with variance R = Σ s² / (1 - s²), and the evidence for it is
    N(b̂; 0, P_bb + R) / N(0; 0, Σ + R), the Savage-Dickey ratio.
    """
    headings, variance = slice(KINEMATIC, None, BIASES), bias_variances(heading_sigma_deg, 1)[0]
    count = mean[..., headings].shape[-1]
    noise = SMALLER_BIASES**2 / (1 - SMALLER_BIASES**2)
    bias = mean[..., None, headings, None] / math.sqrt(variance)
    cross = covariance[..., None, headings, :6] / math.sqrt(variance)
    spread = covariance[..., None, headings, headings] / variance + noise[:, None, None] * np.eye(count)
    both = np.concatenate([cross, bias], axis=-1)
    change = both.mT @ np.linalg.solve(spread, both)
    log_odds = (count * np.log1p(noise) - np.linalg.slogdet(spread)[1] - change[..., 6, 6]) / 2
    # The assumed size comes last. It changes nothing, and its odds are 1.
    odds = np.concatenate([SMALLER_BIAS_ODDS * np.exp(log_odds), np.ones_like(log_odds[..., :1])], axis=-1)
    change = np.concatenate([change, np.zeros_like(change[..., :1, :, :])], axis=-3)
    means, covariances = merge(
        (odds / odds.sum(-1, keepdims=True))[..., None, :],
        mean[..., None, :6] - change[..., :6, 6],
        covariance[..., None, :6, :6] - change[..., :6, :6],
    )
    return means[..., 0, :], covariances[..., 0, :, :]
