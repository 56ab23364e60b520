"""The constant-velocity model, and the consensus weights that the paper's estimators share."""

from functools import lru_cache

import numpy as np

from sttr_sitl.core.stamped import Array


@lru_cache(maxsize=64)
def transition(dt: float) -> Array:
    """The state transition over `dt` s, A = [[I, dt I], [0, I]], (6, 6). Equation (10). Do not modify it."""
    return np.eye(6) + dt * np.eye(6, k=3)


@lru_cache(maxsize=64)
def process_noise(dt: float) -> Array:
    """Q = [[dt³/3, dt²/2], [dt²/2, dt]] ⊗ I for white acceleration of density 1 m²/s³, (6, 6)."""
    return np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(3)).astype(float)


def at_rest(position: Array) -> Array:
    """The state (..., 6) at `position` with no velocity."""
    return np.concatenate([position, np.zeros_like(position)], axis=-1)


def consensus_weights(self_weight: float | None, neighbours: int) -> tuple[float, float]:
    """The weight ζ of equation (28) for the observer itself, and for each neighbour. All sum to 1."""
    if neighbours == 0:
        return 1.0, 0.0
    own = 1 / (neighbours + 1) if self_weight is None else self_weight
    return own, (1 - own) / neighbours
