"""The interface of an estimator: an initial state, and a step that is a pure function."""

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, TypeVar

import numpy as np

from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.autonomy.estimation.views import Views
from sttr_sitl.core.stamped import Array

State = TypeVar("State")

PAPER_STEP_S = 0.1
"""The time step to which Table I's parameters belong. The paper omits it; the authors' code has this."""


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
        """The initial state for a target roughly at `position` (3,), in m, with unknown velocity."""

    @abstractmethod
    def step(self, state: State, dt: float, views: Views, priors: Array) -> State:
        """Predict by `dt` > 0 s, then correct. `priors` (n, shared_floats) are the neighbours' shares."""

    @abstractmethod
    def belief(self, state: State) -> tuple[Array, Array | None]:
        """Position and velocity (6,), and their covariance (6, 6) if the estimator keeps one."""

    def restart(self, state: State, position: Array) -> State:
        """Start again after losing the target, keeping whatever in `state` is not about the target."""
        return self.start(position)

    def share(self, state: State, dt: float) -> Array:
        """What neighbours get as a prior, (shared_floats,): x predicted `dt` s ahead, then anything else."""
        return np.empty(0)
