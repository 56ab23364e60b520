"""Levelling: what the heights that the observers report on their pads say about their errors in height.

A team's pads are nearly level with each other, so most of a difference between those heights is error. With
`poor` sensors it is often 10 m, which would leave the target and the teammates outside a camera's view.
"""

from collections.abc import Iterable

import numpy as np

from sttr_sitl.autonomy.messages import Mate, Message
from sttr_sitl.autonomy.self_calibration.belief import Belief
from sttr_sitl.autonomy.self_calibration.states import position_rows

_GATE_SIGMAS = 5.0
"""A pad that is further than this from the observer's own level is on a roof or a hill, and is not used."""


class Levelling:
    """Notes where the team stands until this observer takes off.

    `pad_sigma_m` is how far each pad may be from the team's level. `drift_m2_s` is how fast the variance of a
    reported height grows.
    """

    def __init__(self, observer: int, pad_sigma_m: float, drift_m2_s: float) -> None:
        self._observer = observer
        self._pad_variance_m2 = pad_sigma_m**2
        self._drift_m2_s = drift_m2_s
        self._on_pads: dict[int, Mate] = {}
        """What each observer last reported from its pad."""
        self._has_taken_off = False

    def hear(self, messages: Iterable[Message]) -> bool:
        """Take in a period's messages. Return True only in the period in which this observer takes off."""
        if self._has_taken_off:
            return False
        for message in messages:
            for mate in message.mates:
                if mate.on_pad:
                    self._on_pads[mate.observer] = mate
                elif mate.observer == message.sender == self._observer and mate.observer in self._on_pads:
                    self._has_taken_off = True
        return self._has_taken_off

    def levelled(self, belief: Belief, t: float) -> Belief:
        """Return the belief at `t` after a Kalman update: each pad is as high as this observer's own."""
        own = self._on_pads.get(self._observer)
        if own is None or not self._has_taken_off:
            return belief
        pads = [own, *(each for each in self._on_pads.values() if each is not own)]
        rows = position_rows(*(each.observer for each in pads))[2::3]
        differences = np.eye(len(pads))[1:] - np.eye(len(pads))[0]
        jacobian = differences @ np.eye(len(belief.mean))[rows]
        noise = np.diag([self._pad_variance_m2 + self._drift_m2_s * abs(t - each.t) for each in pads])
        innovation = -differences @ ([each.pz for each in pads] + belief.mean[rows])
        spread = jacobian @ belief.covariance @ jacobian.T + differences @ noise @ differences.T
        used = np.abs(innovation) <= _GATE_SIGMAS * np.sqrt(spread.diagonal())
        cross_covariance = jacobian[used] @ belief.covariance
        gain = np.linalg.solve(spread[np.ix_(used, used)], cross_covariance).T
        mean = belief.mean + gain @ innovation[used]
        return Belief(belief.observer, mean, belief.covariance - gain @ cross_covariance, belief.sighted)
