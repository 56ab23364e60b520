"""Tells perception where the target and the teammates should be."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from sttr_sitl.autonomy.calibration_stage import as_camera
from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.autonomy.estimation.trust import FRESH_S
from sttr_sitl.autonomy.perception.association import Expected, Priors
from sttr_sitl.autonomy.perception.egomotion import CameraPose
from sttr_sitl.autonomy.pursuit.obstacles import obstacles_from
from sttr_sitl.autonomy.self_calibration.belief import Belief
from sttr_sitl.autonomy.self_calibration.calibrator import apparent_width_m
from sttr_sitl.core.stamped import Array, Estimate, Teammate

_ESTIMATE_SIGMA_M = 0.5
"""Of a trusted estimate, a period ahead: the default gate on its RMSE."""
_TEAMMATE_SIGMA_M = 0.15
"""Of a teammate's fresh position with perfect sensors: 3 cm from each GPS, and the rest for its turning."""
_LEAST_CUE_SIGMA_M = 1.0
"""The target hovers within about this of its place, however well that is known."""
_CUE_SPREAD_M_S, _LOST_SPREAD_M_S = 0.5, 3.0
"""How fast σ grows for a target not yet found, which may be hovering, and for one lost at 6 m/s."""
_COAST_S = 1.5
"""A lost target is carried on for this long. By then it has turned, in every shipped path."""
_TEAMMATE_MEMORY_S = 6.0
"""A teammate that has been silent for longer may be at any height, so it explains no box."""


@dataclass(frozen=True)
class Knowledge:
    """What an observer knew once it had listened to one period's messages."""

    estimate: Estimate | None = None
    teammates: Mapping[str, Teammate] = field(default_factory=dict)
    belief: Belief | None = None


class PriorBuilder:
    """Expects the target at the last trusted estimate, or else at the cue."""

    def __init__(self, config: OnboardConfig) -> None:
        self._config = config
        self._first_t: float | None = None
        self._trusted: Estimate | None = None

    def priors(self, pose: CameraPose, known: Knowledge) -> Priors:
        """The expectations for a frame, under the reported pose."""
        t, config, camera = pose.t, self._config, as_camera(pose)

        def expect(place: Array, sigma_m: float, size_m: float, member: int | None, cue: bool) -> Expected:
            if known.belief is None:
                return Expected.of(place - pose.position, sigma_m, size_m, None, member)
            offset, shared = known.belief.appearance(camera, place, member, cue)
            return Expected.of(offset, sigma_m, size_m, shared, member)

        self._first_t = t if self._first_t is None else self._first_t
        estimate = known.estimate if known.estimate is not None and known.estimate.trusted else None
        self._trusted = last = estimate or self._trusted
        trusted = estimate is not None and t - estimate.t <= FRESH_S
        if last is None:
            # The target holds its place by its own GPS, which is taken to be like the observers'.
            sigma_m = math.hypot(
                max(config.cue_sigma_m, _LEAST_CUE_SIGMA_M), config.settings.data_sheet.height_sigma_m
            )
            where, sigma_m = config.cue, sigma_m + _CUE_SPREAD_M_S * (t - self._first_t)
        else:
            where = last.position + last.velocity * min(t - last.t, _COAST_S)
            sigma_m = _ESTIMATE_SIGMA_M + (0.0 if trusted else _LOST_SPREAD_M_S * (t - last.t))
        mates = []
        for name, mate in known.teammates.items():
            if t - mate.t < _TEAMMATE_MEMORY_S:
                (now,) = obstacles_from([mate], t)
                width_m = apparent_width_m(
                    config.teammate_width_m, mate.heading, (now.position - pose.position).tolist()
                )
                mates.append(
                    expect(
                        now.position,
                        _TEAMMATE_SIGMA_M + now.margin_m,
                        width_m,
                        config.team.index(name),
                        False,
                    )
                )
        return Priors(
            expect(where, sigma_m, config.settings.perception.target_size_m, None, last is None),
            trusted,
            mates,
        )
