"""Tracks the target in one camera's pictures, from frame to frame, by its motion and by its colour."""

import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sttr_sitl.autonomy.perception import search
from sttr_sitl.autonomy.perception.association import GATE_CHI2, Candidate, Expected, Priors, choose, locate
from sttr_sitl.autonomy.perception.colour import ColourModel
from sttr_sitl.autonomy.perception.egomotion import CameraPose
from sttr_sitl.autonomy.perception.finder import DroneFinder
from sttr_sitl.autonomy.perception.flow import Raft, add_flow
from sttr_sitl.autonomy.perception.scenery import SceneryWatch
from sttr_sitl.autonomy.perception.tentative import Track, is_under_way, scenery_pixel
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import length, unit
from sttr_sitl.core.stamped import Array, Detection, Frame, Sighting

# Starting, continuing and ending a track
NEW_TRACK_SCORE = 0.5
"""The least score with which one box starts a track, where an estimate expects it."""
_SELF_EVIDENT_SCORE = 0.6
"""A weaker box of a weaker track must also show that it is not fixed to the scenery."""
_TRACK_TIMEOUT_S = 0.55
"""A track that has had no box for this long ends. That is five frames at the default rate."""
_TRACK_SIGMA_RAD = math.radians(0.8)
"""How far a box may be from its track at once, from the attitude's noise."""
_TRACK_SIGMA_RAD_S = math.radians(9)
"""How fast that grows while the track has no box: a change in speed of 1.5 m/s at 10 m."""
_TAKEOVER_MARGIN = 0.1
"""A box elsewhere takes over from a weak track if it scores this much more, so that equals do not swap."""
_UNRIVALLED_CHI2 = 0.5
"""A drone this near to where the target is expected is taken at once. Any other waits for the whole sweep."""
_NEAR_THE_CUE_CHI2 = 4.0
"""Three in four cued targets are within this χ² of their cue."""
_OVERRULING_CHI2 = 3.0
"""A young track gives way to a box whose χ² against the estimate is this much less: odds of 4.5 to 1."""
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

_CROWDED_CHI2 = 1.0
"""After a frame with a second drone in the window, a box must be this near to the track. Where two cross,
the detector may give a box for only the nearer one."""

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

    def is_near(self, t: float, candidate: Candidate) -> bool:
        """Return whether a box at time `t` is so near to the prediction that it is no neighbour's."""
        return self.predict(t).direction_chi2(candidate.direction) <= _CROWDED_CHI2

    def has_moved_on(self, t: float, candidate: Candidate) -> bool:
        """Return whether a box at time `t` is much nearer to the prediction than to the last box."""
        from_last = length(candidate.direction - self.last.direction)
        return 2 * length(candidate.direction - self.predict(t).direction) < from_last

    def is_merged(self, candidate: Candidate) -> bool:
        """Return whether a box is so much wider than the last few that it must hold a second thing."""
        if len(self.spans) < _MIN_SPANS:
            return False
        return candidate.span > _MERGED_SPAN_RATIO * statistics.median(self.spans)


class VisualTracker:
    """Detects the target in a window round its track, searches for it when lost, and measures its flow."""

    def __init__(self, camera: Camera, finder: DroneFinder, raft: Raft | None) -> None:
        """With no `raft`, sightings have no flow."""
        self._camera = camera
        self._finder = finder
        self._scenery = SceneryWatch(camera)
        self._raft = raft
        self._colour = ColourModel()
        self._track: _ImageTrack | None = None
        self._is_crowded = False
        """Whether the frame of the track's last box held a second drone in the same window."""
        self._has_had_estimate = False
        """Whether the team has ever fixed the target. Until then, only a cue says which drone it is."""
        self._first_miss_t: float | None = None
        """When the present run of frames without the target began. None if the last frame had it."""

    def update(
        self, frame: Frame, pose: CameraPose, priors: Priors
    ) -> tuple[list[Detection], Sighting | None]:
        """Return every box found in this frame, and the target's sighting if it is one of them."""
        self._has_had_estimate |= priors.trusted
        boxes, target = self._detect(frame, pose, priors)
        previous = self._track
        if target is not None:
            self._track = self._extend_track(frame, target, priors.trusted)
        if self._track is not None and target is not None:
            if previous is None:
                self._scenery.begin()
            if self._scenery.exposes(self._finder.grey, pose, target.box):
                self._track = None
        if target is None or self._track is None:
            if self._first_miss_t is None:
                self._first_miss_t = frame.t
            return boxes, None
        self._first_miss_t = None
        self._is_crowded = sum(box.score >= search.SURE_SCORE for box in boxes) > 1
        sighting = Sighting(target.box, sigma_px=box_sigma_px(target.box))
        if previous is None:
            return boxes, sighting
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
        if is_lost or is_weak:
            drones = self._finder.search(self._camera.pixel(priors.target.direction @ pose.world_from_camera))
            boxes += [drone.box for drone in drones if not any(map(drone.box.contains_centre_of, boxes))]
            best = self._choose_drone(frame, pose, drones, priors)
            if best is not None and (is_lost or expected.chi2(best[0]) > GATE_CHI2):
                target, drone = best
                self._take_over(pose, drone, priors.trusted)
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
            boxes = self._finder.in_window(pixel, size_px, window)
            candidates = [locate(box, camera, pose) for box in boxes]
            plausible = [each for each in candidates if not self._is_implausible(frame, each, priors.trusted)]
            if self._track is None:
                plausible = [each for each in plausible if self._may_begin_a_track(pose, each.box)]
            target = choose(plausible, expected, priors)
            if target is not None and target.box.score >= search.SURE_SCORE:
                break
        if target is not None and (better := self._overruling(target, candidates, priors)) is not None:
            self._track = None
            target = better
        return boxes, target

    def _overruling(self, target: Candidate, others: list[Candidate], priors: Priors) -> Candidate | None:
        """Return a box that fits the team's estimate far better than that of a track which has just begun."""
        if not priors.trusted or self._track is None or len(self._track.spans) >= _MAX_SPANS:
            return None
        best = choose([each for each in others if each.box.score >= search.SURE_SCORE], priors.target, priors)
        if best is None or priors.target.chi2(target) - priors.target.chi2(best) < _OVERRULING_CHI2:
            return None
        return best

    def _choose_drone(
        self, frame: Frame, pose: CameraPose, drones: list[Track], priors: Priors
    ) -> tuple[Candidate, Track] | None:
        """Return which of the drones that a search has confirmed is the target, if one clearly is."""
        if self._track is not None:
            drones = [drone for drone in drones if drone.box.score >= self._track.score + _TAKEOVER_MARGIN]
        if not priors.trusted:
            drones = [drone for drone in drones if self._colour.chi2(frame, drone.box) <= _STRICT_COLOUR_CHI2]
        by_box = {
            drone.box: drone
            for drone in drones
            if not self._scenery.knows(self._finder.grey, pose, drone.box)
        }
        candidates = [locate(box, self._camera, pose) for box in by_box]
        if not self._has_had_estimate:
            candidates = _without_passers_by(candidates, by_box, priors)
        chosen = choose(candidates, priors.target, priors)
        if chosen is None:
            return None
        is_unrivalled = priors.target.chi2(chosen) <= _UNRIVALLED_CHI2 and (
            self._has_had_estimate or not self._has_rival_at_cue(pose, chosen.box, priors.target)
        )
        is_beyond_doubt = priors.trusted or is_unrivalled
        return (chosen, by_box[chosen.box]) if is_beyond_doubt or self._finder.has_seen_all else None

    def _has_rival_at_cue(self, pose: CameraPose, box: Detection, cue: Expected) -> bool:
        """Return whether the search has met another likely drone near the cue, confirmed or not."""
        rivals = (locate(each, self._camera, pose) for each in self._finder.likely_boxes if each != box)
        return any(cue.chi2(rival) <= _NEAR_THE_CUE_CHI2 for rival in rivals)

    def _take_over(self, pose: CameraPose, drone: Track, trusted: bool) -> None:
        """Begin the track at a search's last box but one, so that this frame's box already gives a rate."""
        before = drone.hits[-2]
        u, v = scenery_pixel(before, self._finder.history).tolist()
        seen_now = locate(replace(before.box, u=u, v=v), self._camera, pose)
        self._track = None
        self._track = self._extend_track(before.frame, replace(seen_now, box=before.box), trusted)
        self._scenery.begin()

    def _may_begin_a_track(self, pose: CameraPose, box: Detection) -> bool:
        return box.score >= NEW_TRACK_SCORE and not self._scenery.knows(self._finder.grey, pose, box)

    def _is_implausible(self, frame: Frame, candidate: Candidate, trusted: bool) -> bool:
        """Return whether a box is scenery or a neighbour, holds two things, or is oddly coloured."""
        track = self._track
        if self._may_be_scenery(frame.t, candidate) and self._finder.has_stayed(candidate.box):
            return True
        if track is not None and trusted and self._is_crowded and not track.is_near(frame.t, candidate):
            return True
        if track is not None and track.is_merged(candidate):
            return trusted or frame.t - track.frame.t < _MERGED_TIMEOUT_S
        if trusted and self._began_missing_recently(frame.t):
            return self._colour.chi2(frame, candidate.box) > _STRICT_COLOUR_CHI2
        return False

    def _may_be_scenery(self, t: float, candidate: Candidate) -> bool:
        """Return whether a box must show that it is not fixed to the scenery.

        That test also refuses a faint drone before strong clutter, and one that keeps pace with the camera
        before a far background. So a box is spared it where a sure track vouches for it.
        """
        track = self._track
        if track is None:
            return candidate.box.score < _SELF_EVIDENT_SCORE
        is_sure = max(track.score, candidate.box.score) >= _SELF_EVIDENT_SCORE
        if not is_under_way(length(track.rate), track.last.span):
            return not (is_sure and (track.confirmed or candidate.box.score >= _SELF_EVIDENT_SCORE))
        return not (is_sure and track.confirmed and track.has_moved_on(t, candidate))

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


def _without_passers_by(
    candidates: list[Candidate], drones: Mapping[Detection, Track], priors: Priors
) -> list[Candidate]:
    """Leave out the drones that are moving, if one that is no teammate hovers near the cue.

    A cue names a place and no time, so it fits a drone that stays there better than one that is passing.
    """
    hovering = [each for each in candidates if drones[each.box].is_hovering_drone]
    best = choose(hovering, priors.target, priors)
    return hovering if best is not None and priors.target.chi2(best) <= _NEAR_THE_CUE_CHI2 else candidates


def _smoothed(mean: float, sample: float, weight: float) -> float:
    """Return an exponential running mean after one more sample."""
    return mean + weight * (sample - mean)
