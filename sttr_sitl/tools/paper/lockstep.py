"""All observers of many runs at once, on perfect links.

It takes the same estimator steps as `Node` and `Radio` do, on arrays with leading (runs, observers)
axes, and so is many times faster. Only shipped estimators take such arrays.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.autonomy.estimation.estimator import Estimator, Views
from sttr_sitl.autonomy.estimation.trust import triangulate
from sttr_sitl.core.stamped import Array
from sttr_sitl.sim.radio import nearest
from sttr_sitl.tools.estimate.draws import STEP_S, Draws


@dataclass(frozen=True)
class Beliefs:
    """An estimator's output at every step."""

    means: Array
    """Position in m and velocity in m/s, (runs, steps, observers, 6). One observer if all agree."""
    covariances: Array | None
    """(runs, steps, observers, 6, 6), if the estimator reports them."""


def run_lockstep(estimator: Estimator, draws: Draws, neighbours: int) -> Beliefs:
    """Run `estimator` on every run and observer, each hearing its nearest `neighbours`.

    It starts as in the paper. An estimator that relays must relay as many views as it has neighbours.
    """
    runs, steps, count, _ = draws.position.shape
    central = estimator.central or (estimator.relayed_views > 0 and neighbours >= count - 1)
    everyone = np.broadcast_to(np.arange(count), (runs, 1 if central else count, count))
    run = np.arange(runs)[:, None, None]
    heard = (
        np.broadcast_to(everyone[:, None], (runs, steps, 1, count)) if central else _heard(draws, neighbours)
    )

    if estimator.calibrated:
        first = triangulate(draws.position[run, 0, heard[:, 0]], draws.bearing[run, 0, heard[:, 0]])
    else:
        first = draws.position[:, 0].mean(1, keepdims=True) if central else draws.position[:, 0]
    state = before = estimator.start(first)
    no_priors = np.empty((*first.shape[:-1], 0, 0))
    beliefs = []
    for step in range(steps):
        if estimator.relayed_views and step and not central:
            # The last step is taken again, now with what each neighbour had heard in it.
            relayed = heard[run, step - 1, heard[:, step], 1:].reshape(runs, count, -1)
            known = (relayed[..., None, :] == everyone[..., None]).any(-1)
            known |= (heard[:, step - 1, :, None, :] == everyone[..., None]).any(-1)
            state = estimator.step(before, STEP_S, _views(draws, step - 1, everyone, known), no_priors)
        priors = no_priors
        if estimator.shared_floats:
            priors = estimator.share(state, STEP_S)[run, heard[:, step, :, 1:]]
        before = state
        state = estimator.step(state, STEP_S, _views(draws, step, heard[:, step]), priors)
        beliefs.append(estimator.belief(state))
    means = [mean for mean, _ in beliefs]
    kept = [each for _, each in beliefs if each is not None]
    return Beliefs(np.stack(means, axis=1), np.stack(kept, axis=1) if kept else None)


def _heard(draws: Draws, neighbours: int) -> NDArray[np.intp]:
    """The indices of each observer and then its neighbours, (runs, steps, observers, 1 + neighbours)."""
    others = nearest(draws.position, neighbours)
    own = np.broadcast_to(np.arange(others.shape[2])[:, None], (*others.shape[:3], 1))
    return np.concatenate([own, others], axis=-1)


def _views(
    draws: Draws, step: int, senders: NDArray[np.intp], known: NDArray[np.bool_] | bool = True
) -> Views:
    """The views of `senders` (runs, observers, m) at one step.

    One that is missed or not `known` gets an infinite σ, which only `range-aware` honours.
    """
    at = (np.arange(len(senders))[:, None, None], step, senders)
    zeros = np.zeros(senders.shape)
    bearing = draws.bearing[at]
    known = known & ~np.isnan(bearing[..., 0])
    return Views(
        observer=senders + zeros,
        own=1.0 * (senders == np.arange(senders.shape[1])[:, None]),
        age_s=zeros,
        span_s=zeros + STEP_S,
        position=draws.position[at],
        velocity=draws.velocity[at],
        bearing=np.nan_to_num(bearing),
        rate=draws.rate[at],
        has_rate=zeros + known,
        rate_age_s=zeros + draws.rate_age_s,
        bearing_sigma=np.where(known, 0.0, np.inf),
        rate_sigma=zeros,
    )
