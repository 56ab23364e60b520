"""How the target may move: several motion models, and the switching between them."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sttr_sitl.core.stamped import Array

KINEMATIC = 9
"""The number of the target's states, which come first: its position, velocity and acceleration."""
SPEED_MEMORY_S = 12.0
"""An unseen target is assumed to slow down over this time: a drone seldom holds its course for longer."""
_LONGEST_EXPONENTIAL_S = 0.5
"""The longest step of one matrix exponential. It keeps exp(dt / memory) near 5, so no digits are lost."""


@dataclass(frozen=True)
class Manoeuvre:
    """One motion model. It is Singer's, damped: ṗ = v,  v̇ = a - v / 12 s + w_v,  ȧ = -a / memory + w_a."""

    acceleration_m_s2: float
    """The standard deviation of a, on each horizontal axis."""
    memory_s: float
    """The correlation time of a."""
    white_m2_s3: float
    """The density of w_v, on each horizontal axis."""
    vertical: float
    """The vertical standard deviations, as a share of the horizontal ones."""
    stay_s: float
    """How long the target keeps to this model, on average."""


CRUISE = Manoeuvre(acceleration_m_s2=0.7, memory_s=1.5, white_m2_s3=0.02, vertical=0.5, stay_s=10.0)
"""A hover or a straight leg. All three were tuned on simulated pursuits."""
TURN = Manoeuvre(acceleration_m_s2=3.0, memory_s=2.0, white_m2_s3=0.05, vertical=0.35, stay_s=15.0)
"""A lasting turn, at about a multicopter's usual 3 m/s²."""
JINK = Manoeuvre(acceleration_m_s2=3.0, memory_s=0.3, white_m2_s3=150.0, vertical=0.3, stay_s=0.15)
"""A corner, whose change of velocity is over within a camera period or two."""


def discretise(model: Manoeuvre, dt: float) -> tuple[Array, Array]:
    """Return the transition and the process noise over `dt` s, each (9, 9), by Van Loan's method."""
    drift = np.array([[0, 1, 0], [0, -1 / SPEED_MEMORY_S, 1], [0, 0, -1 / model.memory_s]])
    density = np.diag([0, model.white_m2_s3, 2 * model.acceleration_m_s2**2 / model.memory_s])
    # The exponential holds exp(+dt / memory), so a long step is built by doubling a short one.
    doublings = max(0, math.ceil(math.log2(max(dt / _LONGEST_EXPONENTIAL_S, 1))))
    blocks = np.zeros((6, 6))
    blocks[:3, :3] = -drift
    blocks[:3, 3:] = density
    blocks[3:, 3:] = drift.T
    blocks = _matrix_exponential(blocks * dt / 2**doublings)
    forward = blocks[3:, 3:].T
    noise = forward @ blocks[:3, 3:]
    for _ in range(doublings):
        noise = forward @ noise @ forward.T + noise
        forward = forward @ forward
    axes = np.diag([1, 1, model.vertical**2])
    return np.kron(forward, np.eye(3)).astype(float), np.kron((noise + noise.T) / 2, axes).astype(float)


@lru_cache(maxsize=256)
def switching(models: tuple[Manoeuvre, ...], dt: float) -> Array:
    """Return P(model j after `dt` s | model i now), (k, k). A switch goes to any other model alike."""
    count = len(models)
    leaving = np.array([[1 / model.stay_s] for model in models]) / max(count - 1, 1)
    return _matrix_exponential(leaving * (1 - count * np.eye(count)) * dt)


def merge(weights: Array, means: Array, covariances: Array) -> tuple[Array, Array]:
    """Return the means (..., j, n) and covariances of j mixtures of k Gaussians, by `weights` (..., j, k)."""
    mean = weights @ means
    apart = means[..., None, :, :] - mean[..., :, None, :]
    within = weights @ covariances.reshape(*covariances.shape[:-2], -1)
    between = (apart * weights[..., None]).mT @ apart
    return mean, within.reshape(between.shape) + between


def _matrix_exponential(matrix: Array) -> Array:
    from scipy.linalg import expm  # It is slow to import, and only this estimator needs it.

    return np.asarray(expm(matrix))
