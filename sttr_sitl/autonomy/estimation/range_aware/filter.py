"""An interacting-multiple-model filter on angular residuals."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np

from sttr_sitl.autonomy.estimation.estimator import Estimator, Views
from sttr_sitl.autonomy.estimation.range_aware import manoeuvres
from sttr_sitl.autonomy.estimation.range_aware.cameras import (
    BIAS_MEMORY_S,
    BIASES,
    Slots,
    bias_variances,
    target_belief,
)
from sttr_sitl.autonomy.estimation.range_aware.manoeuvres import KINEMATIC, Manoeuvre, merge
from sttr_sitl.autonomy.estimation.range_aware.screening import OUTLIER_CHI2, Screened, screen
from sttr_sitl.core.stamped import Array

START_SIGMAS = np.repeat([10.0, 6.0, 2.0], 3)
"""Of position (m), velocity (m/s) and acceleration (m/s²) about a triangulated point."""
NOISE_LEARNING_RATE = 0.02
"""The noise is learnt over about fifty measurements: long enough to average, and a sixth of a flight."""
NOISE_SCALE_LIMITS = (0.25, 400.0)
"""How far an observer's learnt noise variance may move from the stated one."""
OUTVOTED_GROWTH = 2.0
"""The factor on the target's covariance in a step in which half of the bearings or more were refused."""
_LEAST_PROBABILITY = 1e-9
"""Keeps every model alive, and the mixing from dividing by 0."""


@dataclass(frozen=True)
class Mixture:
    """One Gaussian for each of k motion models."""

    probabilities: Array
    """(k,)."""
    means: Array
    """(k, n)."""
    covariances: Array
    """(k, n, n)."""
    slots: Slots
    noise_scales: Array
    """(slots, 2): the learnt factors on each observer's bearing and rate variance."""


class RangeAware(Estimator[Mixture]):
    """Neighbours' estimates share most of their information, so none is averaged in. Instead each observer
    passes its neighbours' measurements on, and every measurement is counted once, at its own time.
    """

    models: ClassVar[tuple[Manoeuvre, ...]] = (manoeuvres.CRUISE, manoeuvres.TURN, manoeuvres.JINK)
    """The last is the most violent."""
    relayed_views = 3
    calibrated = True
    tunable = ("bearing_sigma_deg", "rate_sigma_deg_s", "process_noise_scale")

    def start(self, position: Array) -> Mixture:
        shape = (*position.shape[:-1], len(self.models))
        means = np.zeros((*shape, KINEMATIC))
        means[..., :3] = position[..., None, :]
        covariances = np.broadcast_to(np.diag(START_SIGMAS**2), (*shape, KINEMATIC, KINEMATIC))
        return Mixture(
            np.full(shape, 1 / shape[-1]), means, covariances, Slots(), np.ones((*shape[:-1], 0, 2))
        )

    def restart(self, state: Mixture, position: Array) -> Mixture:
        fresh, means, covariances = self.start(position), state.means.copy(), state.covariances.copy()
        means[..., :KINEMATIC] = fresh.means
        covariances[..., :KINEMATIC, :] = covariances[..., :KINEMATIC] = 0
        covariances[..., :KINEMATIC, :KINEMATIC] = fresh.covariances
        return replace(state, means=means, covariances=covariances)

    def belief(self, state: Mixture) -> tuple[Array, Array]:
        mean, covariance = merge(state.probabilities[..., None, :], state.means, state.covariances)
        return target_belief(mean[..., 0, :], covariance[..., 0, :, :], self.settings.heading_sigma_deg)

    def step(self, state: Mixture, dt: float, views: Views, priors: Array) -> Mixture:
        state, violent_noise = self._predict(self._make_room(state, dt, views), round(dt, 6))
        if not views.observer.size:
            return state
        membership = state.slots.membership(views.observer)
        mean, covariance = merge(state.probabilities[..., None, :], state.means, state.covariances)
        # Screening allows for the most violent model, so that a manoeuvre's first step is no outlier.
        prior = mean[..., 0, :], covariance[..., 0, :, :] + violent_noise
        screened = screen(prior, views, membership, 1 + membership @ (state.noise_scales - 1), self.settings)
        excess = membership.mT @ (screened.redundancy * (screened.chi2 / 2 - 1))
        scales = np.clip(state.noise_scales * np.exp(NOISE_LEARNING_RATE * excess), *NOISE_SCALE_LIMITS)
        probabilities, means, covariances = _correct(state, state.means - mean, screened)
        return Mixture(probabilities, means, _widen_if_outvoted(covariances, screened), state.slots, scales)

    def _make_room(self, state: Mixture, dt: float, views: Views) -> Mixture:
        """Give newly heard observers bias states of their own."""
        slots, fresh = state.slots.after(dt, sorted(set(views.observer.astype(int).ravel().tolist())))
        means, covariances, scales = state.means, state.covariances, state.noise_scales
        if fresh:
            added, batch = len(slots.observers) - scales.shape[-2], [(0, 0)] * (means.ndim - 1)
            means = np.pad(means, [*batch, (0, BIASES * added)])
            covariances = np.pad(covariances, [*batch, (0, BIASES * added), (0, BIASES * added)])
            scales = np.pad(scales, [*batch[1:], (0, added), (0, 0)])
            rows = [KINEMATIC + BIASES * slot + axis for slot in fresh for axis in range(BIASES)]
            means[..., rows] = covariances[..., rows, :] = covariances[..., rows] = 0
            covariances[..., rows, rows] = bias_variances(self.settings.heading_sigma_deg, len(fresh))
            scales[..., fresh, :] = 1
        return Mixture(state.probabilities, means, covariances, slots, scales)

    def _predict(self, state: Mixture, dt: float) -> tuple[Mixture, Array]:
        """Mix the models, and move each on. Also returns the last model's process noise."""
        settings, slots = self.settings, len(state.slots.observers)
        forward, noise = _dynamics(
            self.models, dt, slots, settings.process_noise_scale, settings.heading_sigma_deg
        )
        joint = manoeuvres.switching(self.models, dt).T * state.probabilities[..., None, :]
        probabilities = joint.sum(-1)
        means, covariances = merge(joint / probabilities[..., None], state.means, state.covariances)
        means, covariances = (forward @ means[..., None])[..., 0], forward @ covariances @ forward.mT + noise
        return Mixture(probabilities, means, covariances, state.slots, state.noise_scales), noise[-1]


@lru_cache(maxsize=256)
def _dynamics(
    models: tuple[Manoeuvre, ...], dt: float, slots: int, noise_scale: float, heading_sigma_deg: float
) -> tuple[Array, Array]:
    """Each model's transition and process noise over the whole state, (k, n, n)."""
    kept, size = np.tile(np.exp(-dt / BIAS_MEMORY_S), slots), KINEMATIC + BIASES * slots
    forward, noise = np.zeros((2, len(models), size, size))
    forward[:, KINEMATIC:, KINEMATIC:] = np.diag(kept)
    noise[:, KINEMATIC:, KINEMATIC:] = np.diag((1 - kept**2) * bias_variances(heading_sigma_deg, slots))
    for index, model in enumerate(models):
        forward[index, :KINEMATIC, :KINEMATIC], moving = manoeuvres.discretise(model, dt)
        noise[index, :KINEMATIC, :KINEMATIC] = noise_scale * moving
    return forward, noise


def _correct(state: Mixture, offsets: Array, screened: Screened) -> tuple[Array, Array, Array]:
    """A Kalman update of each model, whose mean is `offsets` from the screening's, then Bayes' rule."""
    jacobian = screened.jacobian[..., None, :, :]
    residual = screened.residual[..., None, :, None] - jacobian @ offsets[..., None]
    spread = jacobian @ state.covariances
    innovation = spread @ jacobian.mT + np.eye(jacobian.shape[-2])
    solved = np.linalg.solve(innovation, np.concatenate([spread, residual], axis=-1))
    change = spread.mT @ solved
    covariances = state.covariances - change[..., :-1]
    log_likelihood = -((residual[..., 0] * solved[..., -1]).sum(-1) + np.linalg.slogdet(innovation)[1]) / 2
    odds = state.probabilities * np.exp(log_likelihood - log_likelihood.max(-1, keepdims=True))
    odds = np.maximum(odds, _LEAST_PROBABILITY * odds.max(-1, keepdims=True))
    return (
        odds / odds.sum(-1, keepdims=True),
        state.means + change[..., -1],
        (covariances + covariances.mT) / 2,
    )


def _widen_if_outvoted(covariances: Array, screened: Screened) -> Array:
    """If so many bearings look wrong, the estimate may be. Without this it would refuse them for ever."""
    present = screened.redundancy[..., 0] > 0
    refused = present & (screened.chi2[..., 0] >= OUTLIER_CHI2)
    outvoted = (2 * refused.sum(-1) >= present.sum(-1)) & refused.any(-1)
    if not outvoted.any():
        return covariances
    target = covariances[..., :6, :6]
    narrow = np.trace(target[..., :3, :3], axis1=-2, axis2=-1) < (START_SIGMAS[:3] ** 2).sum()
    widened = covariances.copy()
    widened[..., :6, :6] += (OUTVOTED_GROWTH - 1) * target * (outvoted[..., None] & narrow)[..., None, None]
    return widened
