"""Tracks the target in one camera's pictures, from frame to frame, by its motion and by its colour."""

import math
import statistics
from collections import deque
from dataclasses import dataclass

import numpy as np

from sttr_sitl.autonomy.perception import search
from sttr_sitl.autonomy.perception.association import GATE_CHI2, Candidate, Expected, Priors, choose, locate
from sttr_sitl.autonomy.perception.egomotion import CameraPose
from sttr_sitl.autonomy.perception.flow import Raft, add_flow
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import unit
from sttr_sitl.core.images import cut_window_precisely
from sttr_sitl.core.stamped import Array, Detection, Frame, Sighting

# Starting, continuing and ending a track
NEW_TRACK_SCORE = 0.5
"""The least score with which a search starts a track. It trades recall against false boxes."""
_TRACK_TIMEOUT_S = 0.55
"""A track that has had no box for this long ends. That is five frames at the default rate."""
_TRACK_SIGMA_RAD = math.radians(0.8)
"""How far a box may be from its track at once, from the attitude's noise."""
_TRACK_SIGMA_RAD_S = math.radians(9)
"""How fast that grows while the track has no box: a change in speed of 1.5 m/s at 10 m."""
_TAKEOVER_MARGIN = 0.1
"""A box elsewhere takes over from a weak track if it scores this much more, so that equals do not swap."""
_SCORE_SMOOTHING = 0.2
"""A new box's weight in a track's score, which is then that of about the last five boxes."""
_SAME_INTERVAL_S = 1e-4
"""Two intervals that differ by less than this began at the same frame. It only allows for rounding."""

# Boxes that hold two things
_MERGED_SPAN_RATIO = 1.5
"""Two drones that touch in the picture get one box of up to twice the width, whose centre would lead the
track off with the wrong one. Under 1% of the target's own boxes are this much over its last few's median."""
_MIN_SPANS = 3
"""The fewest boxes whose median outvotes one odd box."""
_MAX_SPANS = 5
"""The most boxes in that median, so that it keeps up with a target that comes nearer."""
_MERGED_TIMEOUT_S = 0.15
"""With no estimate to carry it, a track refuses such boxes for this long: a frame at the default rate.
After that the target may just have turned, or come nearer."""

# The error of a box's centre, as a line through the detector's errors by width on held-out pictures
_CENTRE_SIGMA_PX = 0.25
"""The error of the smallest boxes."""
_CENTRE_SIGMA_PER_WIDTH = 0.012
"""The further error for each pixel of a box's width."""

# The target's colour
_STRICT_COLOUR_CHI2 = 5.0
"""The colour gate where nothing else vouches for a box. On rendered airframes, 96% of true boxes pass."""
_LOOSE_COLOUR_CHI2 = 10.0
"""The colour gate of a track that an estimate confirms. A white drone gives 15 to 20 against a dark one."""
_COLOUR_SMOOTHING = 0.4
"""A new box's weight in a track's colour χ². A track that began with one lucky box then ends within two or
three more, and one odd box ends no true track."""
_RECENT_MISS_S = 2.0
"""After missing for longer, a trusted estimate outweighs colour, since the light may have changed. A hard
turn tilts the target out of the picture for up to about half of this."""
_PATCH_PX = 24
"""The side of the patch from which colours are read. Its rim is then background."""
_PATCH_BOX_PX = 16
"""The box's width in that patch. The middle 2 × 2 pixels are then hull."""
_BLACK_LEVEL = 10.0
"""Grey levels added before the logarithm, so that noise does not colour a dark hull."""
_COLOUR_FROM_LOG_RGB = np.array([[1 / 3, 1 / 3, 1 / 3], [1.0, -1.0, 0.0], [0.0, -1.0, 1.0]])
"""Gives a colour as brightness, red against green, and blue against green. Shade changes only the first."""
_MIN_COLOUR_SIGMAS = np.array([0.2, 0.05, 0.07])
"""Added to the remembered spread: what a turn to the other side of a rendered airframe changes."""
_BLEED_PX = 12.0
"""JPEG keeps colour at half resolution, so a box this narrow may have wholly its background's hue."""
_MIN_COLOUR_SAMPLES = 10
"""Enough for a median and a spread."""
_MAX_COLOUR_SAMPLES = 150
"""This is 15 s at the default rate, so a second spent on the wrong thing does not move the median."""


def box_sigma_px(box: Detection) -> float:
    """Return the standard deviation of a box's centre on each axis, in pixels. A weak box is less exact."""
    return (_CENTRE_SIGMA_PX + _CENTRE_SIGMA_PER_WIDTH * box.width) / math.sqrt(max(box.score, 0.01))


@dataclass(frozen=True)
class _ImageTrack:
    """What is known of the target from its boxes in one camera."""

    frame: Frame
    """The last frame in which it had a box."""
    last: Candidate
    """That box."""
    rate: Array
    """The time derivative (3,) of its direction, in rad/s. It is zero until the second box."""
    score: float
    """A running mean of its boxes' scores."""
    colour_chi2: float
    """A running mean of its boxes' χ² against the target's colour."""
    confirmed: bool
    """Whether a trusted estimate has ever agreed with it."""
    spans: tuple[float, ...]
    """The angles that its last few boxes spanned, in rad."""

    def predict(self, t: float) -> Expected:
        """Return where its box should be at time `t`. With no rate yet, the error grows twice as fast."""
        age_s = t - self.frame.t
        growth = _TRACK_SIGMA_RAD_S * age_s * (1 if self.rate.any() else 2)
        direction = unit(self.last.direction + self.rate * age_s)
        return Expected(direction, sigma=_TRACK_SIGMA_RAD + growth, span=self.last.span)

    def is_merged(self, candidate: Candidate) -> bool:
        """Return whether a box is so much wider than the last few that it must hold a second thing."""
        if len(self.spans) < _MIN_SPANS:
            return False
        return candidate.span > _MERGED_SPAN_RATIO * statistics.median(self.spans)


class VisualTracker:
    """Detects the target in a window round its track, searches for it when lost, and measures its flow."""

    def __init__(self, camera: Camera, searcher: search.Searcher, raft: Raft | None) -> None:
        """With no `raft`, sightings have no flow."""
        self._camera = camera
        self._searcher = searcher
        self._raft = raft
        self._colour = _ColourModel()
        self._track: _ImageTrack | None = None
        self._first_miss_t: float | None = None
        """When the present run of frames without the target began. None if the last frame had it."""

    def update(
        self, frame: Frame, pose: CameraPose, priors: Priors
    ) -> tuple[list[Detection], Sighting | None]:
        """Return every box found in this frame, and the target's sighting if it is one of them."""
        boxes, target = self._detect(frame, pose, priors)
        previous = self._track
        if target is not None:
            self._track = self._extend_track(frame, target, priors.trusted)
        if target is None or self._track is None:
            if self._first_miss_t is None:
                self._first_miss_t = frame.t
            return boxes, None
        self._first_miss_t = None
        sighting = Sighting(target.box, sigma_px=box_sigma_px(target.box))
        if previous is None:
            # With no estimate to confirm it, a box becomes a measurement only once a second frame repeats it.
            return boxes, sighting if priors.trusted else None
        return boxes, self._with_flow(sighting, frame, pose, previous)

    def _detect(
        self, frame: Frame, pose: CameraPose, priors: Priors
    ) -> tuple[list[Detection], Candidate | None]:
        """Return the boxes found and the target's among them. Ends a track that a search overrules.

        It looks in a window first. It also searches the whole frame if the target is lost, or if the track
        is so weak that it may be on clutter.
        """
        expected = self._predict(frame.t, priors)
        track = self._track
        boxes: list[Detection] = []
        target = None
        if track is not None or priors.trusted:
            boxes, target = self._detect_in_window(frame, pose, expected, priors)
        is_lost = track is None and target is None
        is_weak = track is not None and track.score < search.SURE_SCORE and not priors.trusted
        if (is_lost or is_weak) and self._searcher.is_due(frame, search.SEARCH_PERIOD_S):
            all_boxes, best = self._detect_in_whole_frame(frame, pose, priors)
            if is_lost or (best is not None and expected.chi2(best) > GATE_CHI2):
                self._track = None
                return all_boxes, best
        return boxes, target

    def _predict(self, t: float, priors: Priors) -> Expected:
        """Return where to look. Ends a track that has timed out, or that a trusted estimate contradicts."""
        if self._track is not None and t - self._track.frame.t <= _TRACK_TIMEOUT_S:
            expected = self._track.predict(t)
            is_contradicted = priors.trusted and priors.target.direction_chi2(expected.direction) > GATE_CHI2
            if not is_contradicted:
                return expected
        self._track = None
        return priors.target

    def _detect_in_window(
        self, frame: Frame, pose: CameraPose, expected: Expected, priors: Priors
    ) -> tuple[list[Detection], Candidate | None]:
        """Return the boxes in a window round `expected`, and the target's among them."""
        camera = self._camera
        pixel = camera.pixel(expected.direction @ pose.world_from_camera)
        if pixel is None:
            return [], None
        size_px = expected.span * camera.fx
        track_score = 0.0 if self._track is None else self._track.score
        for window in search.windows_to_try(size_px, track_score):
            boxes = search.in_window(self._searcher.detector, frame, camera, pixel, size_px, window)
            candidates = [locate(box, camera, pose) for box in boxes]
            plausible = [each for each in candidates if not self._is_implausible(frame, each, priors.trusted)]
            target = choose(plausible, expected, priors)
            if target is not None and target.box.score >= search.SURE_SCORE:
                break
        return boxes, target

    def _detect_in_whole_frame(
        self, frame: Frame, pose: CameraPose, priors: Priors
    ) -> tuple[list[Detection], Candidate | None]:
        """Return every box in the frame, and the best of those that are good enough to start a track."""
        boxes = self._searcher.whole(frame)
        min_score = NEW_TRACK_SCORE
        if self._track is not None:
            min_score = max(min_score, self._track.score + _TAKEOVER_MARGIN)
        strong = [box for box in boxes if box.score >= min_score]
        if not priors.trusted:
            strong = [box for box in strong if self._colour.chi2(frame, box) <= _STRICT_COLOUR_CHI2]
        candidates = [locate(box, self._camera, pose) for box in strong]
        return boxes, choose(candidates, priors.target, priors)

    def _is_implausible(self, frame: Frame, candidate: Candidate, trusted: bool) -> bool:
        """Return whether a box holds two things, or has the wrong colour after a miss widened the gate."""
        track = self._track
        if track is not None and track.is_merged(candidate):
            return trusted or frame.t - track.frame.t < _MERGED_TIMEOUT_S
        if trusted and self._began_missing_recently(frame.t):
            return self._colour.chi2(frame, candidate.box) > _STRICT_COLOUR_CHI2
        return False

    def _began_missing_recently(self, t: float) -> bool:
        return self._first_miss_t is not None and t - self._first_miss_t < _RECENT_MISS_S

    def _extend_track(self, frame: Frame, target: Candidate, trusted: bool) -> _ImageTrack | None:
        """Return the track with this box added, or a new one. Return None if its colour is wrong."""
        previous = self._track
        colour_chi2 = self._check_and_learn_colour(frame, target.box, trusted)
        if previous is None:
            track = _ImageTrack(
                frame=frame,
                last=target,
                rate=np.zeros(3),
                score=target.box.score,
                colour_chi2=colour_chi2,
                confirmed=trusted,
                spans=(target.span,),
            )
        else:
            track = _ImageTrack(
                frame=frame,
                last=target,
                rate=(target.direction - previous.last.direction) / (frame.t - previous.frame.t),
                score=_smoothed(previous.score, target.box.score, _SCORE_SMOOTHING),
                colour_chi2=_smoothed(previous.colour_chi2, colour_chi2, _COLOUR_SMOOTHING),
                confirmed=trusted or previous.confirmed,
                spans=(*previous.spans, target.span)[-_MAX_SPANS:],
            )
        colour_gate = _LOOSE_COLOUR_CHI2 if track.confirmed else _STRICT_COLOUR_CHI2
        return None if track.colour_chi2 > colour_gate else track

    def _check_and_learn_colour(self, frame: Frame, box: Detection, trusted: bool) -> float:
        """Return a box's colour χ², and learn from the box if it is strong and a trusted estimate agrees."""
        chi2 = self._colour.chi2(frame, box)
        if not trusted:
            return chi2
        was_long_missing = self._first_miss_t is not None and not self._began_missing_recently(frame.t)
        if chi2 > _LOOSE_COLOUR_CHI2 and was_long_missing:  # the light may have changed meanwhile
            self._colour.forget()
            chi2 = 0.0
        if chi2 <= _LOOSE_COLOUR_CHI2 and box.score >= NEW_TRACK_SCORE:
            self._colour.learn(frame, box)
        return chi2

    def _with_flow(
        self, sighting: Sighting, frame: Frame, pose: CameraPose, previous: _ImageTrack
    ) -> Sighting:
        """Add the flow to a sighting, if the track's previous box was in the frame just before this one."""
        step = pose.step
        if self._raft is None or step is None:
            return sighting
        if not math.isclose(step.dt, frame.t - previous.frame.t, abs_tol=_SAME_INTERVAL_S):
            return sighting
        return add_flow(
            self._raft,
            self._camera,
            now=(frame, sighting),
            before=(previous.frame, previous.last.box),
            before_from_now=step.before_from_now,
        )


class _ColourModel:
    """Remembers the colour of the target's hull, which tells it from other things in the air."""

    def __init__(self) -> None:
        self._samples: deque[Array] = deque(maxlen=_MAX_COLOUR_SAMPLES)

    def learn(self, frame: Frame, box: Detection) -> None:
        """Remember the colour of a box that is known to be the target."""
        hull, _ = _hull_and_background_colours(frame, box)
        self._samples.append(hull)

    def forget(self) -> None:
        """Start afresh, as when the light has changed."""
        self._samples.clear()

    def chi2(self, frame: Frame, box: Detection) -> float:
        """Return the χ² of a box's hull colour against the target's, or 0 until there are enough samples.

        The background's hue bleeds into a small box, so as much of the residual as that explains is excused.
        """
        if len(self._samples) < _MIN_COLOUR_SAMPLES:
            return 0.0
        low, median, high = np.percentile(self._samples, [16, 50, 84], axis=0)  # the median, and ± one sigma
        sigmas = np.hypot((high - low) / 2, _MIN_COLOUR_SIGMAS)
        residual, background = (_hull_and_background_colours(frame, box) - median) / sigmas
        background[0] = 0.0  # its brightness does not bleed
        max_bleed = (_BLEED_PX / max(box.width, _BLEED_PX)) ** 2
        bleed = np.clip(residual @ background / max(background @ background, 1e-9), 0.0, max_bleed)
        return float(((residual - bleed * background) ** 2).sum())


def _hull_and_background_colours(frame: Frame, box: Detection) -> Array:
    """Return the colours (2, 3) at a box's middle and round it. Each is a brightness and two hues."""
    frame_from_patch = np.eye(2) * box.size_px / _PATCH_BOX_PX
    patch = cut_window_precisely(frame.image, box.centre, frame_from_patch, _PATCH_PX)
    middle = slice(_PATCH_PX // 2 - 1, _PATCH_PX // 2 + 1)
    hull = patch[middle, middle]
    rim = np.stack([patch[0], patch[-1], patch[:, 0], patch[:, -1]])
    rgb = np.array([hull.mean((0, 1)), rim.mean((0, 1))])
    return np.asarray(np.log(rgb + _BLACK_LEVEL) @ _COLOUR_FROM_LOG_RGB.T, float)


def _smoothed(mean: float, sample: float, weight: float) -> float:
    """Return an exponential running mean after one more sample."""
    return mean + weight * (sample - mean)
