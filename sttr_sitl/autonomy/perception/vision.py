"""Keeps one camera's track on the target, from frame to frame."""

import math
import statistics
from dataclasses import dataclass

import numpy as np

from sttr_sitl.autonomy.perception import search
from sttr_sitl.autonomy.perception.appearance import ALIKE_CHI2, UNLIKE_CHI2, Appearance
from sttr_sitl.autonomy.perception.association import GATE, Candidate, Expected, Priors, choose, locate
from sttr_sitl.autonomy.perception.egomotion import CameraPose
from sttr_sitl.autonomy.perception.flow import add_flow
from sttr_sitl.autonomy.perception.networks import Networks
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import unit
from sttr_sitl.core.stamped import Array, Detection, Frame, Sighting

_COAST_S = 0.55
"""A track that has had no box for this long ends."""
_TRACK_SIGMA, _TRACK_SIGMA_PER_S = math.radians(0.8), math.radians(9)
"""How far a box may be from its track: the attitude's noise, and a change of 1.5 m/s at 10 m."""
NEW_TRACK_SCORE = 0.5
"""The least score with which a search starts a track. It trades recall against false boxes."""
_RIVAL_MARGIN = 0.1
"""A box elsewhere takes over from a weak track if it scores this much more, so that equals do not swap."""
_SCORE_SMOOTHING = 0.2
"""A track's score is that of about its last five boxes."""
_MISMATCH_SMOOTHING = 0.4
"""A track that began with one lucky box ends within two or three more, and one odd box ends no true track."""
_MERGED_RATIO, _LEAST_SPANS, _MOST_SPANS = 1.5, 3, 5
"""Two drones that touch in the picture get one box of up to twice the width, whose centre would lead the
track off with the wrong one. Under 1% of the target's own boxes are this much over its last few's median."""
_SPARED_S = 0.15
"""With no estimate to carry it, a track goes without such a box for this long: a frame at the default rate.
After that the target may just have turned, or come nearer."""
_WARY_S = 2.0
"""After missing for longer, a trusted estimate outweighs colour, since the light may have changed. A hard
turn tilts the target out of the picture for up to about half of this."""
_SEARCH_EVERY_S = 0.25
"""Trades the time to find a lost target against the cost of a search, which is that of thirty windows."""
_SIGMA_PX, _SIGMA_SHARE = 0.25, 0.012
"""A line through the detector's centre errors by width, on held-out pictures."""


def box_sigma_px(box: Detection) -> float:
    """The error of a box's centre, per axis."""
    return (_SIGMA_PX + _SIGMA_SHARE * box.width) / math.sqrt(max(box.score, 0.01))


@dataclass(frozen=True)
class _Track:
    frame: Frame
    seen: Candidate
    rate: Array
    score: float
    """A running mean of its boxes' scores."""
    mismatch: float
    """A running mean of how unlike the target its boxes look."""
    backed: bool
    """Whether a trusted estimate has ever agreed with it."""
    spans: tuple[float, ...]
    """Of its last few boxes."""

    def is_merged(self, seen: Candidate) -> bool:
        """Whether a box is so much wider than those that it holds a second thing beside the target."""
        return len(self.spans) >= _LEAST_SPANS and seen.span > _MERGED_RATIO * statistics.median(self.spans)


class Vision:
    """Detects the target in a window round its track, and measures its flow."""

    def __init__(self, camera: Camera, networks: Networks, with_flow: bool = True) -> None:
        self._camera, self._networks, self._with_flow = camera, networks, with_flow
        self._track: _Track | None = None
        self._missed_t: float | None = None
        """When the present run of frames without a box began."""
        self._appearance = Appearance()
        self.searcher = search.Searcher(networks.detector)

    def look(self, frame: Frame, pose: CameraPose, priors: Priors) -> tuple[list[Detection], Sighting | None]:
        """Every box found in this frame, and the target if it is one of them."""
        boxes, seen = self._find(frame, pose, priors)
        track = self._track
        backed = priors.trusted or (track is not None and track.backed)
        mismatch = 0.0 if seen is None else self._judge_looks(frame, seen.box, priors.trusted)
        if mismatch > (UNLIKE_CHI2 if backed else ALIKE_CHI2):
            seen = self._track = None
        if seen is None:
            self._missed_t = frame.t if self._missed_t is None else self._missed_t
            return boxes, None
        box, self._missed_t = seen.box, None
        sighting = Sighting(box, box_sigma_px(box))
        if track is None:
            self._track = _Track(frame, seen, np.zeros(3), box.score, mismatch, backed, (seen.span,))
            # With no estimate to back it, a box becomes a measurement only once a second frame repeats it.
            return boxes, sighting if priors.trusted else None
        dt, step = frame.t - track.frame.t, pose.step
        score = track.score + _SCORE_SMOOTHING * (box.score - track.score)
        rate, spans = (seen.direction - track.seen.direction) / dt, (*track.spans, seen.span)[-_MOST_SPANS:]
        self._track = _Track(frame, seen, rate, score, mismatch, backed, spans)
        if self._with_flow and step is not None and math.isclose(step.dt, dt, abs_tol=1e-4):
            now, before = (frame, sighting), (track.frame, track.seen.box)
            sighting = add_flow(self._networks.raft, self._camera, now, before, step.before_from_now)
        return boxes, sighting

    def _judge_looks(self, frame: Frame, box: Detection, trusted: bool) -> float:
        """The track's `mismatch` with this box added. A sure box that an estimate backs is learnt from."""
        now = self._appearance.mismatch(frame, box)
        if trusted and now > UNLIKE_CHI2 and self._missed_t is not None and not self._is_wary(frame):
            self._appearance.forget()
            now = 0.0
        if trusted and now <= UNLIKE_CHI2 and box.score >= NEW_TRACK_SCORE:
            self._appearance.learn(frame, box)
        before = now if self._track is None else self._track.mismatch
        return before + _MISMATCH_SMOOTHING * (now - before)

    def _find(
        self, frame: Frame, pose: CameraPose, priors: Priors
    ) -> tuple[list[Detection], Candidate | None]:
        """Look in a window. Also search the frame if the target is lost, or if the track may be clutter."""
        expected = self._continue_track(frame.t, priors)
        track = self._track
        boxes, seen = self._near(frame, pose, expected, priors) if track or priors.trusted else ([], None)
        lost = track is None and seen is None
        weak = track is not None and track.score < search.SURE_SCORE and not priors.trusted
        if (lost or weak) and self.searcher.is_due(frame, _SEARCH_EVERY_S):
            everywhere = self.searcher.whole(frame)
            least = NEW_TRACK_SCORE if track is None else max(NEW_TRACK_SCORE, track.score + _RIVAL_MARGIN)
            sure = [
                locate(box, self._camera, pose)
                for box in everywhere
                if box.score >= least
                and (priors.trusted or self._appearance.mismatch(frame, box) <= ALIKE_CHI2)
            ]
            rival = choose(sure, priors.target, priors)
            if lost or (rival is not None and expected.distance(rival) > GATE):
                boxes, seen, self._track = everywhere, rival, None
        return boxes, seen

    def _continue_track(self, t: float, priors: Priors) -> Expected:
        """Where to look. Ends a track that is stale, or that a trusted estimate contradicts."""
        if (track := self._track) is not None:
            age = t - track.frame.t
            direction = unit(track.seen.direction + track.rate * age)
            if age <= _COAST_S and not (priors.trusted and priors.target.direction_chi2(direction) > GATE):
                sigma = _TRACK_SIGMA + _TRACK_SIGMA_PER_S * age * (1 if track.rate.any() else 2)
                return Expected(direction, sigma, track.seen.span)
        self._track = None
        return priors.target

    def _is_doubtful(self, frame: Frame, seen: Candidate, trusted: bool) -> bool:
        """Whether a box holds two things, or has the wrong colour just after a miss has widened the gate."""
        if (track := self._track) is not None and track.is_merged(seen):
            return trusted or frame.t - track.frame.t < _SPARED_S
        return trusted and self._is_wary(frame) and self._appearance.mismatch(frame, seen.box) > ALIKE_CHI2

    def _is_wary(self, frame: Frame) -> bool:
        return self._missed_t is not None and frame.t - self._missed_t < _WARY_S

    def _near(
        self, frame: Frame, pose: CameraPose, expected: Expected, priors: Priors
    ) -> tuple[list[Detection], Candidate | None]:
        pixel = self._camera.pixel(expected.direction @ pose.world_from_camera)
        if pixel is None:
            return [], None
        size_px = expected.span * self._camera.fx
        for tight in search.tightness(size_px, 0.0 if self._track is None else self._track.score):
            boxes = search.in_window(self._networks.detector, frame, self._camera, pixel, size_px, tight)
            found = [locate(box, self._camera, pose) for box in boxes]
            found = [each for each in found if not self._is_doubtful(frame, each, priors.trusted)]
            seen = choose(found, expected, priors)
            if seen is not None and seen.box.score >= search.SURE_SCORE:
                break
        return boxes, seen
