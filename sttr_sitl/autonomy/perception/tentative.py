"""A search's tentative track: the boxes of one thing in successive frames, and whether it is a drone.

Three kinds of evidence add up as log odds: the detector's scores, the verifier's, and whether the thing
behaves as one in the air. Each is a mean over the last few frames and not a sum, since a roof that looks like
a drone does so in every frame.
"""

import math
from collections import deque
from statistics import fmean
from typing import NamedTuple

import numpy as np

from sttr_sitl.autonomy.perception.background import CLEAR_ISOLATION, Patch
from sttr_sitl.autonomy.perception.detector import log_odds_of, score_of
from sttr_sitl.autonomy.perception.motion import History, carried
from sttr_sitl.autonomy.perception.search import MAX_TIGHT_TARGET_PX, WindowSize
from sttr_sitl.core.stamped import Array, Detection, Frame

# Continuing a track
STAYED_S = 0.3
"""A moment. In it a drone that drifts by 0.2 m/s at 10 m slides by two pixels, which can be seen."""
_TIMEOUT_S = 0.55
"""A track that has had no box for this long ends. That is more than a sweep."""
_SIZE_RATIO = 2.0
"""The most by which two boxes round one drone differ in size."""
_FIRST_SPEED = 0.5
"""How fast a thing of unknown velocity may cross the scenery, in image widths a second."""
_SPEED_CHANGE = 0.15
"""How far its velocity may then be wrong, in the same unit."""
_SHORT_STEP_S = 0.05
"""In less than this, a thing of unknown velocity does not leave a tight window."""
_LONGEST_REACH_S = 0.2
"""The gate stops growing after this, or it would soon hold some box of the clutter."""

# The evidence
_REMEMBERED = 6
"""The frames over which it is averaged."""
_SLIP_BASELINE_S = 0.35
"""A box is compared with its track's box of up to this long ago. Over longer, scenery changes shape too."""
_SURE_LOG_ODDS = 2.4
"""A box's log odds are cut to this, so that one sure box does not outweigh several misses."""
_MISS_LOG_ODDS = -3.0
"""A frame that was looked at in vain counts as a box of these log odds, which is a score of 0.05."""
_SLIPS = (0.25, 0.7)
"""Between these values of `Patch.slip`, a thing goes from scenery to one in the air."""
_ISOLATIONS = (CLEAR_ISOLATION, 7.0)
"""The same for `Patch.isolation`."""
_CONTRASTS = (20.0, 45.0)
"""Between these values of `Patch.contrast`, a thing becomes plain enough for the verifier to judge."""

# Its weights, which were chosen on the tuning footage and on flights over the tuning photographs
_BIAS_LOG_ODDS = -2.5
"""With this, the detector's score alone never confirms a thing that is fixed to the scenery."""
_SLIP_LOG_ODDS = 3.6
"""What a thing gains by slipping across its background."""
_CLEAR_LOG_ODDS = 2.5
"""What it gains instead by standing clear of it, which a bush on a lawn does too."""
_PRAISE_WEIGHT = 0.6
"""The weight of a verdict for a drone. It lets one be confirmed that hovers before clutter."""
_DOUBT_WEIGHT = 0.12
"""The weight of a verdict against. It is low, since the verifier sees no motion and misses faint drones."""
_CLEAR_DOUBT_WEIGHT = 0.9
"""Its further weight for a thing that is plain to see, where it tells birds and aircraft from drones."""
_DRONE_VERDICT = 1.5
"""Such a thing is doubted below this verdict. Nine in ten of the drones get 3, and birds hardly reach 1."""
_SURE_VERDICT = 3.0
"""A thing that does not move needs that much to count as a hovering drone."""
_HOVER_S = 1.0
"""A hovering drone takes longer than this to drift by its own width, which is 0.5 m/s."""
_KEPT_LOG_ODDS = -1.5
"""A track is confirmed above zero, and stays so above this."""
_HOPELESS_LOG_ODDS = -4.0
"""Below this a track gets no window and no verifier. A sweep may still revive it."""


class Hit(NamedTuple):
    """A track's box in one frame."""

    frame: Frame
    box: Detection


class Track:
    """One thing that may be a drone. `history` always ends with the newest frame."""

    def __init__(self, number: int, frame: Frame, box: Detection, history: History) -> None:
        self.number = number
        self.confirmed = False
        self.looked_t = frame.t
        """When it was last looked for."""
        self.hits: deque[Hit] = deque()
        """Its boxes of the last moments, the oldest first."""
        self.verdicts: deque[float] = deque(maxlen=_REMEMBERED)
        """The verifier's log odds."""
        self._looks: deque[float] = deque(maxlen=_REMEMBERED)
        """The detector's log odds."""
        self._slips: deque[float] = deque(maxlen=_REMEMBERED)
        self._isolations: deque[float] = deque(maxlen=_REMEMBERED)
        self._contrasts: deque[float] = deque(maxlen=_REMEMBERED)
        self._velocity: Array | None = None
        """Its velocity (u, v) against the scenery, in px/s."""
        self.extend(frame, box, history)

    @property
    def frame(self) -> Frame:
        """The last frame in which it had a box."""
        return self.hits[-1].frame

    @property
    def box(self) -> Detection:
        """That box."""
        return self.hits[-1].box

    def window(self, t: float) -> WindowSize:
        """Return the window that should hold its box at time `t`."""
        is_known = self._velocity is not None or t - self.frame.t < _SHORT_STEP_S
        return WindowSize.TIGHT if is_known and self.box.size_px <= MAX_TIGHT_TARGET_PX else WindowSize.WIDE

    @property
    def is_moving(self) -> bool:
        """Whether it is crossing the scenery, so that a box which has stayed in its place is not its own."""
        return self._velocity is not None and is_under_way(math.hypot(*self._velocity), self.box.size_px)

    @property
    def is_hovering_drone(self) -> bool:
        """Whether it keeps its place before the scenery, and the verifier is sure that it is a drone."""
        is_still = self._velocity is not None and math.hypot(*self._velocity) * _HOVER_S < self.box.size_px
        return is_still and fmean(self.verdicts or [0]) >= _SURE_VERDICT

    @property
    def stands_clear(self) -> float:
        """How plain its background is: 0 for clutter, and 1 for an empty sky."""
        return _share(fmean(self._isolations), _ISOLATIONS)

    @property
    def log_odds(self) -> float:
        """The evidence that it is a drone."""
        slips = _share(fmean(self._slips or [0]), _SLIPS)
        stands_clear = self.stands_clear
        log_odds = (
            fmean(self._looks) + max(_SLIP_LOG_ODDS * slips, _CLEAR_LOG_ODDS * stands_clear) + _BIAS_LOG_ODDS
        )
        if self.verdicts:
            verdict = fmean(self.verdicts)
            is_plain_to_see = stands_clear * _share(fmean(self._contrasts), _CONTRASTS)
            log_odds += (_PRAISE_WEIGHT if verdict > 0 else _DOUBT_WEIGHT) * verdict
            log_odds += _CLEAR_DOUBT_WEIGHT * is_plain_to_see * min(verdict - _DRONE_VERDICT, 0)
        return log_odds

    @property
    def probability(self) -> float:
        """That evidence as a score. A confirmed track's is at least a half."""
        return score_of(self.log_odds - (_KEPT_LOG_ODDS if self.confirmed else 0))

    @property
    def is_hopeful(self) -> bool:
        """Whether more work on it may still confirm it."""
        return self.log_odds > _HOPELESS_LOG_ODDS

    def is_alive(self, history: History) -> bool:
        """Return whether its last box is recent, and in a frame that `history` holds."""
        return (
            self.frame.t >= max(history.frames[0].t, history.frames[-1].t - _TIMEOUT_S)
            and len(history.frames) > 1
        )

    def predict(self, history: History) -> Array:
        """Return the pixel (u, v) at which it should be in the newest frame."""
        pixel = scenery_pixel(self.hits[-1], history)
        age_s = history.frames[-1].t - self.frame.t
        return pixel if self._velocity is None else pixel + self._velocity * age_s

    def cost(self, predicted: Array, box: Detection, frame: Frame) -> float:
        """Return how badly a box continues it, or infinity if it cannot. Confirmed tracks choose first."""
        size_px = self.box.size_px
        speed = (_FIRST_SPEED if self._velocity is None else _SPEED_CHANGE) * frame.image.shape[1]
        reach_px = size_px / 2 + speed * min(frame.t - self.frame.t, _LONGEST_REACH_S)
        miss_px = math.hypot(box.u - predicted[0], box.v - predicted[1])
        if miss_px > reach_px or not 1 / _SIZE_RATIO <= box.size_px / size_px <= _SIZE_RATIO:
            return math.inf
        return miss_px / reach_px + (1 - box.score) + (not self.confirmed)

    def extend(self, frame: Frame, box: Detection, history: History) -> None:
        """Add its box in the newest frame."""
        if self.hits:
            velocity = (box.centre - scenery_pixel(self.hits[-1], history)) / (frame.t - self.frame.t)
            self._velocity = velocity if self._velocity is None else (self._velocity + velocity) / 2
        while len(self.hits) > 1 and frame.t - self.hits[0].frame.t > _SLIP_BASELINE_S:
            self.hits.popleft()
        patch = Patch(history.frames[-1].grey, box)
        if len(history.frames) > 1:
            earlier = history.aged(frame.t - self.hits[0].frame.t) if self.hits else history.frames[-2]
            earlier_from_now = history.homography_to(earlier.t)
            pixel = self.hits[0].box.centre if self.hits else carried(box.centre, earlier_from_now)
            self._slips.append(min(patch.slip(earlier.grey, pixel, earlier_from_now), 1.0))
        self._isolations.append(min(patch.isolation, _ISOLATIONS[1] + 1))
        self._contrasts.append(patch.contrast)
        self._looks.append(min(log_odds_of(box.score), _SURE_LOG_ODDS))
        self.looked_t = frame.t
        self.hits.append(Hit(frame, box))

    def miss(self, t: float) -> None:
        """Note that it was looked for in the frame at time `t`, and had no box."""
        self.looked_t = t
        self._looks.append(_MISS_LOG_ODDS)

    def judge(self) -> None:
        """Confirm it, or withdraw that. One box alone is never enough."""
        self.confirmed = len(self.hits) > 1 and self.log_odds > (_KEPT_LOG_ODDS if self.confirmed else 0)


def _share(value: float, ends: tuple[float, float]) -> float:
    """Return how far a value is from the first end to the second, from 0 to 1."""
    low, high = ends
    return min(max((value - low) / (high - low), 0.0), 1.0)


def is_under_way(speed: float, size: float) -> bool:
    """Return whether a thing of that size, at that speed a second, cannot be where it was a moment ago."""
    return speed * STAYED_S > size


def scenery_pixel(hit: Hit, history: History) -> Array:
    """Return where the scenery behind a box is in the newest frame."""
    return carried(hit.box.centre, np.asarray(np.linalg.inv(history.homography_to(hit.frame.t)), float))
