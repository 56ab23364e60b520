"""Links whole-frame detections over time, and confirms the tracks that are drones and not scenery."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from sttr_sitl.autonomy.perception.vision import NEW_TRACK_SCORE
from sttr_sitl.core.stamped import Array, Detection

LONGEST_MISS_S = 1.5
"""A track ends after this long with no box. Longer would join it to whatever comes by next."""
_FEWEST_HITS = 3
"""Sure boxes that confirm a track. Two alike can be chance."""
_SURE_SHARE = 0.4
"""Of the searches during a track, this share must give a sure box. A bird gets one only now and then."""
_FLYING_SHARE = 0.2
"""Of its sure boxes, this share must look unlike scenery. A drone may hover before trees for the rest."""
_REACH_PER_S = 0.5
"""How fast a drone may leave its predicted place, in image widths a second. It covers a hand-held pan."""
_WIDEST_REACH = 0.2
"""And how far in all, in image widths."""
_SIZE_RATIO = 2.5
"""The most by which two boxes round one drone differ in width."""


@dataclass(frozen=True)
class Hit:
    """A box in one searched frame."""

    search: int
    """The number of the search, counted from 0."""
    frame: int
    t: float
    box: Detection
    flying: bool
    """Whether it looks unlike scenery."""

    @property
    def pixel(self) -> Array:
        return np.array([self.box.u, self.box.v])


@dataclass(eq=False)
class BoxTrack:
    """The boxes of one object, in time order."""

    strong_score: float
    """A few of a drone's boxes reach this."""
    hits: list[Hit] = field(default_factory=list)

    @property
    def weight(self) -> float:
        """The sum of its scores, which grows with how long and how clearly it was seen."""
        return sum(hit.box.score for hit in self.hits)

    @property
    def confirmed(self) -> bool:
        sure = [hit for hit in self.hits if hit.box.score >= NEW_TRACK_SCORE]
        flying = sum(hit.flying for hit in sure)
        searches = self.hits[-1].search - self.hits[0].search + 1
        return (
            len(sure) >= _SURE_SHARE * searches
            and flying >= max(_FEWEST_HITS, _FLYING_SHARE * len(sure))
            and sum(hit.box.score >= self.strong_score for hit in sure) >= _FEWEST_HITS
        )

    def overlaps(self, other: "BoxTrack") -> bool:
        return self.hits[0].t <= other.hits[-1].t and other.hits[0].t <= self.hits[-1].t

    def cost(self, hit: Hit, image_width: int) -> float:
        """Measure how badly `hit` continues the track, in px. Infinite if it cannot."""
        last = self.hits[-1]
        before = self.hits[max(len(self.hits) - 2, 0)]
        if not 1 / _SIZE_RATIO <= hit.box.width / last.box.width <= _SIZE_RATIO:
            return math.inf
        ahead = 0.0 if before is last else min((hit.t - last.t) / (last.t - before.t), 2.0)
        predicted = last.pixel + ahead * (last.pixel - before.pixel)
        miss = min(math.dist(hit.pixel, predicted), math.dist(hit.pixel, last.pixel) + last.box.width / 2)
        # What looks like scenery cannot have jumped, so a track does not hop onto a tree that it passes.
        free = min(_REACH_PER_S * (hit.t - last.t), _WIDEST_REACH) * image_width if hit.flying else 0.0
        return miss + last.box.width * (1 - hit.box.score) if miss <= last.box.width + free else math.inf


class Linker:
    """Takes each searched frame's boxes in turn. Of the tracks that end, it keeps the confirmed."""

    def __init__(self, image_width: int, strong_score: float) -> None:
        self._image_width = image_width
        self._strong_score = strong_score
        self._open: list[BoxTrack] = []
        self._confirmed: list[BoxTrack] = []

    def add(self, t: float, hits: Sequence[Hit]) -> None:
        """Join the boxes of the search at time `t` to the open tracks, and start tracks with the rest."""
        ended = [track for track in self._open if t - track.hits[-1].t > LONGEST_MISS_S]
        self._confirmed += [track for track in ended if track.confirmed]
        self._open = [track for track in self._open if track not in ended]
        costs = np.array([[track.cost(hit, self._image_width) for hit in hits] for track in self._open])
        costs = costs.reshape(len(self._open), len(hits))
        # Confirmed tracks choose first, among the boxes that do not look like scenery.
        preferred = np.outer([track.confirmed for track in self._open], [hit.flying for hit in hits])
        unmatched = dict(enumerate(hits))
        for allowed in (preferred, True):
            for row, column in _assignment(np.where(allowed, costs, math.inf)):
                self._open[row].hits.append(unmatched.pop(column))
                costs[row, :] = math.inf
                costs[:, column] = math.inf
        sure = [hit for hit in unmatched.values() if hit.box.score >= NEW_TRACK_SCORE]
        self._open += [BoxTrack(self._strong_score, [hit]) for hit in sure]

    def tracks(self) -> list[BoxTrack]:
        """List the confirmed tracks, the best seen first."""
        confirmed = self._confirmed + [track for track in self._open if track.confirmed]
        return sorted(confirmed, key=lambda track: -track.weight)


def _assignment(costs: Array) -> list[tuple[int, int]]:
    """Pair as many rows with columns as have finite costs, at the least cost in all."""
    possible = np.isfinite(costs)
    dearer_than_any_pairing = costs[possible].sum() + 1
    rows, columns = linear_sum_assignment(np.where(possible, costs, dearer_than_any_pairing))
    return [
        (int(row), int(column)) for row, column in zip(rows, columns, strict=True) if possible[row, column]
    ]
