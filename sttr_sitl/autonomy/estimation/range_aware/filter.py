"""The `range-aware` estimator's recursion: an interacting-multiple-model filter on angular residuals."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np

from sttr_sitl.autonomy.estimation.estimator import Estimator, Views
from sttr_sitl.autonomy.estimation.range_aware import manoeuvres
from sttr_sitl.autonomy.estimation.range_aware.biases import (
    BIAS_MEMORY_S,
    BIASES,
    Slots,
    bias_variances,
    target_belief,
)
from sttr_sitl.autonomy.estimation.range_aware.manoeuvres import KINEMATIC, Manoeuvre, merge
from sttr_sitl.autonomy.estimation.range_aware.screening import GATE_CHI2, Screened, screen
from sttr_sitl.core.stamped import Array

START_SIGMAS = np.repeat([10.0, 6.0, 2.0], 3)
"""The initial σ of the position (m), velocity (m/s) and acceleration (m/s²) about a triangulated point."""
NOISE_LEARNING_RATE = 0.02
"""The noise is learnt over about fifty measurements: long enough to average, and a sixth of a flight."""
NOISE_SCALE_LIMITS = (0.25, 400.0)
"""How far an observer's learnt noise variance may move from the stated one."""
OUTVOTED_GROWTH = 2.0
"""The factor on the target's covariance in a step in which half of the bearings or more were refused."""
_LEAST_PROBABILITY = 1e-9
"""A model's least probability, as a share of the largest. It keeps every model alive in the mixing."""


@dataclass(frozen=True)
class Mixture:
    """The filter's state: one Gaussian over all n states for each of k motion models."""

    probabilities: Array
    """The probability of each model, (k,)."""
    means: Array
    """The mean under each model, (k, n)."""
    covariances: Array
    """The covariance under each model, (k, n, n)."""
    slots: Slots
    noise_scales: Array
    """The learnt factors on each observer's bearing and rate variance, (slots, 2)."""


class RangeAware(Estimator[Mixture]):
    """Estimates the target with several motion models, and weighs each view by its range.

    Neighbours' estimates share most of their information, so none is averaged in. Instead each observer
    passes its neighbours' measurements on, and every measurement is counted once, at its own time.
    """

    models: ClassVar[tuple[Manoeuvre, ...]] = (manoeuvres.CRUISE, manoeuvres.TURN, manoeuvres.JINK)
    """The motion models. The last is the most violent."""
    relayed_views = 3
    calibrated = True
    tunable = ("bearing_sigma_deg", "rate_sigma_deg_s", "process_noise_scale")

    def start(self, position: Array) -> Mixture:
        """Start at rest at `position` (..., 3), with all models equally likely and no observer known."""
        batch = position.shape[:-1]
        shape = (*batch, len(self.models))
        means = np.zeros((*shape, KINEMATIC))
        means[..., :3] = position[..., None, :]
        return Mixture(
            probabilities=np.full(shape, 1 / len(self.models)),
            means=means,
            covariances=np.broadcast_to(np.diag(START_SIGMAS**2), (*shape, KINEMATIC, KINEMATIC)),
            slots=Slots(),
            noise_scales=np.ones((*batch, 0, 2)),
        )

    def restart(self, state: Mixture, position: Array) -> Mixture:
        """Start the target's states again at `position`, and keep what was learnt of the observers."""
        initial = self.start(position)
        means = state.means.copy()
        means[..., :KINEMATIC] = initial.means
        covariances = state.covariances.copy()
        covariances[..., :KINEMATIC, :] = 0
        covariances[..., :, :KINEMATIC] = 0
        covariances[..., :KINEMATIC, :KINEMATIC] = initial.covariances
        return replace(state, means=means, covariances=covariances)

    def belief(self, state: Mixture) -> tuple[Array, Array]:
        """Return the target's position and velocity (..., 6) over all models, and their covariance."""
        mean, covariance = merge(state.probabilities[..., None, :], state.means, state.covariances)
        return target_belief(mean[..., 0, :], covariance[..., 0, :, :], self.settings.heading_sigma_deg)

    def step(self, state: Mixture, dt: float, views: Views, priors: Array) -> Mixture:
        """Predict by `dt` s, screen the views for outliers, learn their noise, and correct each model."""
        state = self._assign_slots(state, dt, views)
        state, violent_noise = self._predict(state, round(dt, 6))  # rounded, so that its dynamics are cached
        if not views.observer.size:
            return state
        membership = state.slots.membership(views.observer)
        mean, covariance = merge(state.probabilities[..., None, :], state.means, state.covariances)
        screened = screen(
            mean=mean[..., 0, :],
            # Screening allows for the most violent model, so that a manoeuvre's first step is no outlier.
            covariance=covariance[..., 0, :, :] + violent_noise,
            views=views,
            membership=membership,
            noise_scales=1 + membership @ (state.noise_scales - 1),  # 1 for a view without a slot
            settings=self.settings,
        )
        # With two degrees of freedom, χ² / 2 is 1 on average if the noise is as assumed.
        excess = membership.mT @ (screened.redundancy * (screened.chi2 / 2 - 1))
        noise_scales = np.clip(state.noise_scales * np.exp(NOISE_LEARNING_RATE * excess), *NOISE_SCALE_LIMITS)
        probabilities, means, covariances = _correct(state, state.means - mean, screened)
        covariances = _widen_if_outvoted(covariances, screened)
        return Mixture(probabilities, means, covariances, state.slots, noise_scales)

    def _assign_slots(self, state: Mixture, dt: float, views: Views) -> Mixture:
        """Give newly heard observers bias states of their own, which start from the prior."""
        heard = sorted(set(views.observer.astype(int).ravel().tolist()))
        slots, reassigned = state.slots.after(dt, heard)
        if not reassigned:
            return Mixture(state.probabilities, state.means, state.covariances, slots, state.noise_scales)
        added = len(slots.observers) - len(state.slots.observers)
        unpadded = [(0, 0)] * (state.means.ndim - 1)
        means = np.pad(state.means, [*unpadded, (0, BIASES * added)])
        covariances = np.pad(state.covariances, [*unpadded, (0, BIASES * added), (0, BIASES * added)])
        noise_scales = np.pad(state.noise_scales, [*unpadded[1:], (0, added), (0, 0)])
        rows = [KINEMATIC + BIASES * slot + axis for slot in reassigned for axis in range(BIASES)]
        means[..., rows] = 0
        covariances[..., rows, :] = 0
        covariances[..., :, rows] = 0
        covariances[..., rows, rows] = bias_variances(self.settings.heading_sigma_deg, len(reassigned))
        noise_scales[..., reassigned, :] = 1
        return Mixture(state.probabilities, means, covariances, slots, noise_scales)

    def _predict(self, state: Mixture, dt: float) -> tuple[Mixture, Array]:
        """Mix the models, and move each on by `dt` s. Also return the last model's process noise, (n, n)."""
        forward, noise = _dynamics(
            self.models,
            dt,
            slots=len(state.slots.observers),
            noise_scale=self.settings.process_noise_scale,
            heading_sigma_deg=self.settings.heading_sigma_deg,
        )
        joint = manoeuvres.switching(self.models, dt).T * state.probabilities[..., None, :]
        probabilities = joint.sum(-1)
        means, covariances = merge(joint / probabilities[..., None], state.means, state.covariances)
        means = (forward @ means[..., None])[..., 0]
        covariances = forward @ covariances @ forward.mT + noise
        return Mixture(probabilities, means, covariances, state.slots, state.noise_scales), noise[-1]


@lru_cache(maxsize=256)
def _dynamics(
    models: tuple[Manoeuvre, ...], dt: float, slots: int, noise_scale: float, heading_sigma_deg: float
) -> tuple[Array, Array]:
    """Return each model's transition and process noise over the whole state, both (k, n, n)."""
    size = KINEMATIC + BIASES * slots
    kept = np.tile(np.exp(-dt / BIAS_MEMORY_S), slots)
    forward, noise = np.zeros((2, len(models), size, size))
    forward[:, KINEMATIC:, KINEMATIC:] = np.diag(kept)
    noise[:, KINEMATIC:, KINEMATIC:] = np.diag((1 - kept**2) * bias_variances(heading_sigma_deg, slots))
    for index, model in enumerate(models):
        target_forward, target_noise = manoeuvres.discretise(model, dt)
        forward[index, :KINEMATIC, :KINEMATIC] = target_forward
        noise[index, :KINEMATIC, :KINEMATIC] = noise_scale * target_noise
    return forward, noise


def _correct(state: Mixture, offsets: Array, screened: Screened) -> tuple[Array, Array, Array]:
    """Apply a Kalman update to each model, and Bayes' rule to their probabilities.

    `offsets` (..., k, n) are the models' means less the one that was screened with. Return the new
    probabilities, means and covariances.
    """
    jacobian = screened.jacobian[..., None, :, :]
    innovation = screened.innovation[..., None, :, None] - jacobian @ offsets[..., None]
    cross_covariance = jacobian @ state.covariances
    innovation_covariance = cross_covariance @ jacobian.mT + np.eye(jacobian.shape[-2])
    # One solve serves both changes: its last column is for the mean, and the rest are for the covariance.
    solved = np.linalg.solve(innovation_covariance, np.concatenate([cross_covariance, innovation], axis=-1))
    change = cross_covariance.mT @ solved
    means = state.means + change[..., -1]
    covariances = state.covariances - change[..., :-1]
    chi2 = (innovation[..., 0] * solved[..., -1]).sum(-1)
    log_likelihood = -(chi2 + np.linalg.slogdet(innovation_covariance).logabsdet) / 2
    odds = state.probabilities * np.exp(log_likelihood - log_likelihood.max(-1, keepdims=True))
    odds = np.maximum(odds, _LEAST_PROBABILITY * odds.max(-1, keepdims=True))
    return odds / odds.sum(-1, keepdims=True), means, (covariances + covariances.mT) / 2


def _widen_if_outvoted(covariances: Array, screened: Screened) -> Array:
    """Widen the target's covariance, up to its initial size, if half of the bearings or more were refused.

    The estimate may then be what is wrong. Without this it would refuse the bearings for ever.
    """
    present = screened.redundancy[..., 0] > 0
    refused = present & (screened.chi2[..., 0] >= GATE_CHI2)
    outvoted = (2 * refused.sum(-1) >= present.sum(-1)) & refused.any(-1)
    if not outvoted.any():
        return covariances
    target = covariances[..., :6, :6]
    narrow = np.trace(target[..., :3, :3], axis1=-2, axis2=-1) < (START_SIGMAS[:3] ** 2).sum()
    widened = covariances.copy()
    widened[..., :6, :6] += (OUTVOTED_GROWTH - 1) * target * (outvoted[..., None] & narrow)[..., None, None]
    return widened
