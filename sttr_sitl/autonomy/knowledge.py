"""What an observer knows of the target and its team, and the uses that it makes of that.

`PriorBuilder` tells perception where each vehicle should appear in the next frame. `is_plausible` checks an
estimate against all else that the observer knows, so that it does not follow a teammate. `Probation` keeps it
from following the point where a false box happens to cross a true one.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.autonomy.estimation.trust import AGREEMENT_SIGMAS, FRESH_S
from sttr_sitl.autonomy.messages import View
from sttr_sitl.autonomy.perception.association import Expected, Priors
from sttr_sitl.autonomy.perception.egomotion import CameraPose
from sttr_sitl.autonomy.pursuit.obstacles import Obstacle, teammate_obstacle
from sttr_sitl.autonomy.self_calibration.belief import Belief
from sttr_sitl.autonomy.self_calibration.calibrator import apparent_width_m
from sttr_sitl.autonomy.self_calibration.states import CLOCK
from sttr_sitl.core.geometry.frames import angle_between
from sttr_sitl.core.stamped import Array, Estimate, Teammate

_ESTIMATE_SIGMA_M = 0.5
"""The σ of a trusted estimate, a period ahead: the default gate on its RMSE."""
_TEAMMATE_SIGMA_M = 0.15
"""The σ of a teammate's fresh position with perfect sensors: 3 cm from each GPS, and the rest for turning."""
_LEAST_CUE_SIGMA_M = 1.0
"""The target hovers within about this of its place, however well that is known."""
_CUE_SIGMA_GROWTH_M_S = 0.5
"""How fast σ grows for a target that has not been found yet, and may well be hovering."""
_LOST_SIGMA_GROWTH_M_S = 3.0
"""How fast σ grows for a target that has been lost: half of the 6 m/s at which it may be flying."""
_LONGEST_EXTRAPOLATION_S = 1.5
"""A lost target is carried on at its last velocity for this long. By then every shipped path has turned."""
_TEAMMATE_MEMORY_S = 6.0
"""A teammate that has been silent for longer may be at any height, so it explains no box."""

_MAX_TRUSTED_SIGMA_M = 1.2
"""The largest σ of a trusted estimate. An error of 3 m, which counts as misleading, is then 2.5σ."""
_MAX_TRUSTED_SIGMA_SHARE = 0.12
"""The same as a share of the standoff. It applies instead beyond the default standoff of 10 m."""
_ON_A_VEHICLE_M = 1.2
"""Two airframes' widths. An estimate so near to a member of the team is of that member."""
_SIZE_RATIO = 1.7
"""A box may be this many times too large or too small. That is 2.5σ of the error that association assumes."""
_PROBATION_S = 0.25
"""Two cameras must still point at a new fix this long after it was made. A box on scenery seldom lasts."""
_SAME_TRACK_M = 2.5
"""A fix this near to where the last trusted one leads is not new. A false one that near does not mislead."""
_FACING_RAD = math.radians(15)
"""Two cameras that point at each other to within this, and their bearings' errors, may watch each other."""


@dataclass(frozen=True)
class Knowledge:
    """What an observer knew once it had listened to one period's messages."""

    estimate: Estimate | None = None
    teammates: Mapping[str, Teammate] = field(default_factory=dict)
    """Their newest positions, corrected, by name."""
    belief: Belief | None = None
    """What it believed of the team's sensor errors. None if the poses are taken as exact."""
    crossing: Estimate | None = None
    """The estimate, if it is not trusted only because its bearings are too narrow or too uncertain."""
    expected: Array | None = None
    """Where the pilot took the target to be, (3,) in m. In a search, that is where the team is looking."""

    @property
    def clock_offset_s(self) -> float:
        """The autopilot's clock minus the camera's, as far as it is known."""
        return 0.0 if self.belief is None else float(self.belief.own[CLOCK])


class PriorBuilder:
    """Tells perception where the target and the teammates should appear, and how large.

    It expects the target at a trusted estimate. Without one, it expects it where the team is looking, and
    is the less sure of that the longer the search has lasted.
    """

    def __init__(self, config: OnboardConfig) -> None:
        self._config = config
        # The target holds its place by its own GPS, which is taken to be like the observers'.
        self._cue_sigma_m = math.hypot(
            max(config.cue_sigma_m, _LEAST_CUE_SIGMA_M), config.settings.data_sheet.height_sigma_m
        )
        self._first_frame_t: float | None = None
        self._last_trusted: Estimate | None = None

    def priors(self, pose: CameraPose, known: Knowledge) -> Priors:
        """Return the expectations for the frame at `pose`, which is the camera's reported pose."""
        if self._first_frame_t is None:
            self._first_frame_t = pose.t
        is_tracked = False
        if known.estimate is not None and known.estimate.trusted:
            self._last_trusted = known.estimate
            is_tracked = pose.t - known.estimate.t <= FRESH_S
        if self._last_trusted is None:
            target = self._target_at_cue(pose, known, searched_s=pose.t - self._first_frame_t)
        else:
            target = self._target_from(self._last_trusted, pose, known, is_tracked=is_tracked)
        teammates = [
            self._teammate(name, mate, pose, known.belief)
            for name, mate in known.teammates.items()
            if pose.t - mate.t < _TEAMMATE_MEMORY_S
        ]
        return Priors(target, is_tracked, teammates)

    def _target_at_cue(self, pose: CameraPose, known: Knowledge, *, searched_s: float) -> Expected:
        return _expect(
            self._config.cue if known.expected is None else known.expected,
            pose,
            known.belief,
            sigma_m=self._cue_sigma_m + _CUE_SIGMA_GROWTH_M_S * searched_s,
            size_m=self._config.settings.perception.target_size_m,
            absolute=True,
        )

    def _target_from(
        self, last: Estimate, pose: CameraPose, known: Knowledge, *, is_tracked: bool
    ) -> Expected:
        age_s = pose.t - last.t
        position = last.position + last.velocity * min(age_s, _LONGEST_EXTRAPOLATION_S)
        if age_s > _LONGEST_EXTRAPOLATION_S and known.expected is not None:
            position = known.expected
        return _expect(
            position,
            pose,
            known.belief,
            sigma_m=_ESTIMATE_SIGMA_M + (0.0 if is_tracked else _LOST_SIGMA_GROWTH_M_S * age_s),
            size_m=self._config.settings.perception.target_size_m,
        )

    def _teammate(self, name: str, mate: Teammate, pose: CameraPose, belief: Belief | None) -> Expected:
        now = teammate_obstacle(mate, pose.t)
        line_of_sight = (now.position - pose.position).tolist()
        return _expect(
            now.position,
            pose,
            belief,
            sigma_m=_TEAMMATE_SIGMA_M + now.margin_m,
            size_m=apparent_width_m(self._config.teammate_width_m, mate.heading, line_of_sight),
            member=self._config.team.index(name),
        )


def _expect(
    position: Array,
    pose: CameraPose,
    belief: Belief | None,
    *,
    sigma_m: float,
    size_m: float,
    member: int | None = None,
    absolute: bool = False,
) -> Expected:
    """Return how a vehicle of `size_m` should appear, if it is within about `sigma_m` of `position`.

    `member` is a teammate's place in the team. An `absolute` position was not measured by the team, so it
    does not share the team's mean GPS error.
    """
    if belief is None:
        return Expected.of(position - pose.position, sigma_m, size_m, member=member)
    offset, shared = belief.appearance(pose, position, member, absolute)
    return Expected.of(offset, sigma_m, size_m, shared=shared, member=member)


class Probation:
    """Withholds trust from a new fix that rests on two cameras, until both have seen the target there again.

    Any two bearings nearly cross somewhere. If that point were trusted at once, the cameras would look there
    with a low threshold, find clutter, and confirm it.
    """

    def __init__(self) -> None:
        self._last_passed: Estimate | None = None
        self._began_t = math.inf
        """When the fix that is on probation was made."""

    def passes(self, estimate: Estimate, views: Sequence[View]) -> bool:
        """Return whether an estimate may be trusted. `views` are the fresh ones that agree with it."""
        if not estimate.trusted:
            self._began_t = math.inf
            return False
        self._began_t = min(self._began_t, estimate.t)
        renewed = sum(view.t >= self._began_t + _PROBATION_S for view in views)
        if len(views) > 2 or renewed == 2 or self._continues_last(estimate):
            self._last_passed = estimate
            return True
        return False

    def _continues_last(self, estimate: Estimate) -> bool:
        last = self._last_passed
        if last is None or (age_s := estimate.t - last.t) > _LONGEST_EXTRAPOLATION_S:
            return False
        return math.dist(estimate.position, last.position + last.velocity * age_s) <= _SAME_TRACK_M


def is_certain(sigma_m: float | None, config: OnboardConfig) -> bool:
    """Return whether the team's rays fix the target well enough to follow it.

    `sigma_m` is how well they fix it relative to this observer, or None if that is not known.
    """
    max_sigma_m = max(_MAX_TRUSTED_SIGMA_M, _MAX_TRUSTED_SIGMA_SHARE * config.settings.pursuit.standoff_m)
    return sigma_m is None or sigma_m <= max_sigma_m


def is_clear_of(estimate: Estimate, teammates: Iterable[Obstacle]) -> bool:
    """Return whether an estimate is on no teammate, wherever that one's GPS error may have put it."""
    return all(
        mate.any_height or mate.clearance(estimate.position)[1] > _ON_A_VEHICLE_M for mate in teammates
    )


def fits_sizes(estimate: Estimate, views: Sequence[View], size_ranges_m: Sequence[float | None]) -> bool:
    """Return whether two of the views are about as far from an estimate as the sizes of their boxes suggest.

    A view whose box's size is not known has None for its range, and counts as fitting.
    """
    fitting = [
        range_m is None
        or 1 / _SIZE_RATIO < math.dist(view.position, estimate.position) / range_m < _SIZE_RATIO
        for view, range_m in zip(views, size_ranges_m, strict=True)
    ]
    return sum(fitting) >= 2


def is_plausible(
    estimate: Estimate, *, views: Sequence[View], own_position: Array, teammates: Iterable[Obstacle]
) -> bool:
    """Return whether an estimate can be the target, given all else that the observer knows.

    It cannot if it lies on a member of the team, or if it rests on two cameras that look at each other.
    `views` are the fresh ones that agree with it.
    """
    members = [own_position, *(mate.position for mate in teammates if not mate.any_height)]
    target = estimate.position.tolist()
    if any(math.dist(target, member.tolist()) < _ON_A_VEHICLE_M for member in members):
        return False
    watch_each_other = len(views) == 2 and _points_at(views[0], views[1]) and _points_at(views[1], views[0])
    return not watch_each_other


def _points_at(view: View, other: View) -> bool:
    """Return whether one view's bearing points at the camera of the other."""
    toward_other = np.subtract(other.position, view.position)
    tolerance = _FACING_RAD + AGREEMENT_SIGMAS * view.bearing_sigma
    return angle_between(np.array(view.bearing), toward_other) < tolerance
