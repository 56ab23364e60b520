"""Makes a first pass over footage that has no log, to find the drones in it and choose the one to follow."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from sttr_sitl.autonomy.perception.detector import Detector, VerifiedDetector, Verifier, verify
from sttr_sitl.autonomy.perception.finder import ON_FOOTAGE, DroneFinder
from sttr_sitl.autonomy.perception.motion import carried
from sttr_sitl.autonomy.perception.tentative import Track
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Detection, Frame
from sttr_sitl.tools.footage.settings import Mark

_SEARCH_PERIOD_S = 0.09
"""Ten searches a second, as with an observer's default camera. More cost time, and find no more."""
_SHORTEST_S = 0.35
"""A shorter track is a glint or an insect."""
_AMPLE_LOG_ODDS = 2.5
"""A drone's track has this much evidence now and then, and a bird's seldom. With no team to agree, no weaker
one is followed. It is asked only where there is a verifier, since another detector's scores are not known."""
_AMPLE_SEARCHES = 3
"""So many searches must give it. Two can be chance."""
_LARGE_VERDICTS = 12
"""The large verifier judges up to so many of those boxes. Footage has the time for it."""
_VERDICTS_ASKED = (-0.5, 1.0)
"""Their mean must reach the first in clutter, which hides a drone's shape, and the second in an empty sky.
Birds in Halmstad's clips get up to 0.5."""


@dataclass(frozen=True)
class Survey:
    """What the first pass found."""

    marks: tuple[Mark, ...]
    """Wherever a search saw the chosen drone. Empty if there is none."""
    others: tuple[Mark, ...]
    """The first sight of each drone that was in view with the chosen one."""
    scenery_turn: float
    """The farthest that the scenery moved from where it began, in rad. It is near zero for a still camera."""


@dataclass
class _Drone:
    """All that the searches saw of one confirmed track."""

    boxes: dict[float, Detection] = field(default_factory=dict)
    """By their frames' times, in order."""
    ample_searches: int = 0
    verdict_margin: float = 0.0
    """By how much the large verifier's verdicts, in all, exceed what is asked of them."""

    @property
    def weight(self) -> float:
        """The sum of its scores, which grows with how long and how clearly it was seen."""
        return sum(box.score for box in self.boxes.values())

    @property
    def is_convincing(self) -> bool:
        lasts = max(self.boxes) - min(self.boxes) >= _SHORTEST_S
        return lasts and self.ample_searches >= _AMPLE_SEARCHES and self.verdict_margin >= 0

    def overlaps(self, other: "_Drone") -> bool:
        return min(self.boxes) <= max(other.boxes) and min(other.boxes) <= max(self.boxes)


def survey(
    frames: Iterable[tuple[int, Frame]], camera: Camera, detector: Detector, on_frame: Callable[[], None]
) -> Survey:
    """Choose the drone that is seen longest and most clearly, and in its absence the next by that rule."""
    finder = DroneFinder(detector, ON_FOOTAGE)
    large_verifier = detector.large_verifier if isinstance(detector, VerifiedDetector) else None
    drones: dict[int, _Drone] = {}
    numbers: dict[float, int] = {}
    searched_t = -math.inf
    middle = np.array([camera.cx, camera.cy])
    shift = np.zeros(2)
    farthest = 0.0
    for index, frame in frames:
        on_frame()
        if frame.t - searched_t < _SEARCH_PERIOD_S:
            continue
        finder.observe(frame)
        shift += carried(middle, finder.history.homography_to(searched_t)) - middle
        farthest = max(farthest, math.hypot(*shift) / camera.fx)
        searched_t = frame.t
        numbers[frame.t] = index
        for track in finder.search():
            _note(drones.setdefault(track.number, _Drone()), track, large_verifier)

    chosen: list[_Drone] = []
    others: list[_Drone] = []
    for drone in sorted(drones.values(), key=lambda drone: -drone.weight):
        if drone.is_convincing:
            (others if any(map(drone.overlaps, chosen)) else chosen).append(drone)

    def mark(drone: _Drone, t: float) -> Mark:
        box = drone.boxes[t]
        u, v = np.clip(box.centre, 0, (camera.width - 1, camera.height - 1)).tolist()
        return Mark(numbers[t], u, v, box.size_px, ends_track=t == next(reversed(drone.boxes)) < searched_t)

    marks = sorted((mark(drone, t) for drone in chosen for t in drone.boxes), key=lambda mark: mark.frame)
    return Survey(tuple(marks), tuple(mark(drone, min(drone.boxes)) for drone in others), farthest)


def _note(drone: _Drone, track: Track, large_verifier: Verifier | None) -> None:
    """Add what the newest search saw of a track."""
    drone.boxes |= {hit.frame.t: hit.box for hit in track.hits}
    if track.verdicts and track.log_odds < _AMPLE_LOG_ODDS:
        return
    drone.ample_searches += 1
    if large_verifier is not None and drone.ample_searches <= _LARGE_VERDICTS:
        (verdict,) = verify(large_verifier, track.frame.image, [track.box])
        drone.verdict_margin += verdict - np.interp(track.stands_clear, (0, 1), _VERDICTS_ASKED)
