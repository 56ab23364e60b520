"""The iterated Kalman update of the corrections, which leaves out sightings that contradict the rest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.autonomy.self_calibration.sightings import Sightings, linearise
from sttr_sitl.autonomy.self_calibration.states import per_observer
from sttr_sitl.core.geometry.vectors import lengths
from sttr_sitl.core.stamped import Array

OUTLIER_CHI2 = 16.3
"""One good sighting in a thousand exceeds this, with three degrees of freedom."""
_TARGET_SIGMA_M = 100.0
"""About its triangulation. So wide that it says nothing, and narrow enough to subtract in doubles."""
_LEAST_SPREAD = 0.03
"""The least eigenvalue of Σ (I − d dᵀ) with which the target's rays are used: two that are 14° apart."""
_SETTLED_M, _SETTLED_RAD = 0.3, 0.03
"""A smaller step needs no new linearisation: at 10 m, the error of that is under 0.05°."""
_MAX_PASSES = 12
"""Four to settle from `poor` errors, twice over, and the rest for outliers."""


@dataclass(frozen=True)
class Posterior:
    mean: Array
    covariance: Array
    """Over the state, and then the target's position."""
    linearised_at: Array
    rejected: NDArray[np.bool_]
    """(m,)."""
    fixes_target: bool
    """Whether two or more of the target's rays were used."""


def update(mean: Array, covariance_at: Callable[[Array], Array], sightings: Sightings) -> Posterior:
    """`covariance_at` gives the prior's covariance for a linearisation point.

    With S = I + H P Hᵀ, (S⁻¹ y)ᵢ² / (S⁻¹)ᵢᵢ is row i's squared error against all the rest (Baarda).
    """
    count, size = len(sightings.observer), len(mean)
    prior = np.zeros((size + 3, size + 3))
    prior[size:, size:] = _TARGET_SIGMA_M**2 * np.eye(3)
    rejected, restart = np.zeros(count, bool), True
    for _ in range(_MAX_PASSES):
        if restart:
            target = _triangulate(sightings, mean, sightings.of_target & ~rejected)
            used = ~rejected & (~sightings.of_target | (target is not None))
            start = point = np.append(mean, np.zeros(3) if target is None else target)
        state = point[:size]
        prior[:size, :size] = covariance_at(state)
        values, jacobian = linearise(sightings, state, point[size:])
        weights = (used[:, None] / sightings.sigmas).reshape(-1)
        h = jacobian.reshape(3 * count, -1) * weights[:, None]
        spread = h @ prior
        inverse = np.linalg.inv(spread @ h.T + np.eye(3 * count))
        pull = inverse @ (h @ (point - start) - values.reshape(-1) * weights)
        step, point = start + pull @ spread - point, start + pull @ spread
        moved, restart = np.abs(per_observer(step[:size])).max(axis=0), False
        if max(*moved[:3], *np.abs(step[size:])) > _SETTLED_M or moved[3:].max() > _SETTLED_RAD:
            continue
        chi2 = (pull**2 / np.maximum(inverse.diagonal(), 1e-12)).reshape(count, 3).sum(axis=1)
        if chi2.max() <= OUTLIER_CHI2:
            after = prior - spread.T @ inverse @ spread
            return Posterior(point[:size], (after + after.T) / 2, state, rejected, target is not None)
        rejected[chi2.argmax()] = restart = True
    return Posterior(mean, prior, state, np.ones(count, bool), False)


def _triangulate(sightings: Sightings, state: Array, chosen: NDArray[np.bool_]) -> Array | None:
    """Where the chosen rays meet. None if they are nearly parallel, or meet behind a camera."""
    if chosen.sum() < 2:
        return None
    own = per_observer(state)[sightings.observer]
    rays = sightings.cameras.rays(sightings.direction, own)[0][chosen]
    origins = sightings.cameras.origins(own)[chosen]
    across = np.eye(3) - rays[:, :, None] * rays[:, None]
    if np.linalg.eigvalsh(across.sum(0))[0] < _LEAST_SPREAD:
        return None
    point = np.linalg.solve(across.sum(0), (across @ origins[..., None]).sum(0))[:, 0]
    ahead = ((point - origins) / lengths(point - origins) * rays).sum(-1)
    return np.asarray(point, float) if (ahead > 0).all() else None
