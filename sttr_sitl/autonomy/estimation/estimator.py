"""The interface that every estimator implements, the measurements that it is given, and the motion model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, Generic, TypeVar

import numpy as np

from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.autonomy.messages import View
from sttr_sitl.core.stamped import Array

State = TypeVar("State")

PAPER_STEP_S = 0.1
"""The time step to which Table I's parameters belong. The paper omits it; the authors' code has this."""
MIN_RANGE_M = 0.5
"""The shortest range that a filter divides by. It is about an airframe's width."""
_COLUMN = {name: index for index, name in enumerate(View._fields)}
"""The place of each field in a `View`."""
_VECTOR_FROM = {name: slice(index, index + 3) for name, index in _COLUMN.items()}
"""The places of the three fields from each on."""


@dataclass(frozen=True)
class Views:
    """The `m` measurements of one step, from this observer and others, as arrays. `m` may be 0.

    Vectors are (m, 3) in the world frame, and the rest are (m,). The shipped estimators also take leading
    batch axes.
    """

    observer: Array
    """The place in the team of the observer that measured it."""
    own: Array
    """1 for this observer's measurement, else 0."""
    age_s: Array
    """How long before the step it was measured. It is 0 unless cameras or clocks are out of step."""
    span_s: Array
    """The time since that observer's previous measurement."""
    position: Array
    """The camera's position, in m."""
    velocity: Array
    """The camera's velocity, in m/s."""
    bearing: Array
    """The unit vector from the camera to the target."""
    rate: Array
    """The bearing's rate of change, in rad/s."""
    has_rate: Array
    """1, or 0 where the rate was missed."""
    rate_age_s: Array
    """How long before the bearing the rate was measured."""
    bearing_sigma: Array
    """The bearing's standard deviation on each axis, in rad. It is 0 where unknown."""
    rate_sigma: Array
    """The rate's standard deviation on each axis, in rad/s. It is 0 where unknown."""


def stack(views: Sequence[View], t: float, observer: int) -> Views:
    """Gather flat records into the arrays for the step that `observer` takes at `t`."""
    table = np.array(views, dtype=float).reshape(len(views), len(_COLUMN))
    columns = table.T
    observers = columns[_COLUMN["observer"]]
    return Views(
        observer=observers,
        own=(observers == observer).astype(float),
        age_s=t - columns[_COLUMN["t"]],
        span_s=columns[_COLUMN["span_s"]],
        position=table[:, _VECTOR_FROM["px"]],
        velocity=table[:, _VECTOR_FROM["vx"]],
        bearing=table[:, _VECTOR_FROM["gx"]],
        rate=table[:, _VECTOR_FROM["hx"]],
        has_rate=columns[_COLUMN["has_rate"]],
        rate_age_s=columns[_COLUMN["rate_age_s"]],
        bearing_sigma=columns[_COLUMN["bearing_sigma"]],
        rate_sigma=columns[_COLUMN["rate_sigma"]],
    )


class Estimator(ABC, Generic[State]):
    """Estimates the target's state x: position in m and velocity in m/s, (6,), in the world frame.

    `Node` adds messages, timing, initialisation and trust. A step must change neither the estimator nor the
    state it is given: when a message comes late, the steps since it was measured are taken again from a
    stored state.
    """

    uses_rates: ClassVar[bool] = True
    """Whether bearing rates are sent."""
    shared_floats: ClassVar[int] = 0
    """The length of what `share` returns."""
    relayed_views: ClassVar[int] = 0
    """How many of its neighbours' measurements an observer passes on in each message."""
    central: ClassVar[bool] = False
    """Whether every observer must hear every other."""
    calibrated: ClassVar[bool] = False
    """Whether the covariance is meant to match the real error, so that trust can rest on it."""
    tunable: ClassVar[tuple[str, ...]] = ("bearing_sigma_deg", "rate_sigma_deg_s")
    """The settings that `tune` fits."""

    def __init__(self, settings: EstimatorSettings) -> None:
        self.settings = settings

    @abstractmethod
    def start(self, position: Array) -> State:
        """Return the initial state for a target roughly at `position` (3,), in m, with unknown velocity."""

    @abstractmethod
    def step(self, state: State, dt: float, views: Views, priors: Array) -> State:
        """Predict by `dt` > 0 s, then correct. `priors` (n, shared_floats) are the neighbours' shares."""

    @abstractmethod
    def belief(self, state: State) -> tuple[Array, Array | None]:
        """Return the position and velocity (6,), and their covariance (6, 6) if the estimator keeps one."""

    def restart(self, state: State, position: Array) -> State:
        """Start again after losing the target, keeping whatever in `state` is not about the target."""
        return self.start(position)

    def share(self, state: State, dt: float) -> Array:
        """Return the neighbours' prior, (shared_floats,): x predicted `dt` s ahead, then anything else."""
        return np.empty(0)


@lru_cache(maxsize=64)
def transition(dt: float) -> Array:
    """Return the constant-velocity transition over `dt` s, A = [[I, dt I], [0, I]], (6, 6). Equation (10).

    The array is cached, so do not modify it.
    """
    return np.eye(6) + dt * np.eye(6, k=3)


def at_rest(position: Array) -> Array:
    """Return the state (..., 6) of a target that stands still at `position` (..., 3)."""
    return np.concatenate([position, np.zeros_like(position)], axis=-1)
