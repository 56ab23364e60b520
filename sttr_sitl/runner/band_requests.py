"""Lets a frame that came from another process as a band ask that process for the rest."""

from collections import OrderedDict, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from sttr_sitl.core.stamped import Frame
from sttr_sitl.runner.world_loop import Period
from sttr_sitl.sim.band_frame import BandFrame

MakeWhole = Callable[[], Frame] | None

_KEPT_FRAMES = 256
"""Of each camera. An observer reads its last two, and the world is ahead by its latency: at most 180."""


@dataclass(frozen=True)
class WholeFrame:
    """A request for all of an observer's frame."""

    observer: str
    t: float


class BandKeeper:
    """The world's side. It keeps what completes each band, since that cannot go through a pipe."""

    def __init__(self) -> None:
        self._kept: dict[str, OrderedDict[float, MakeWhole]] = defaultdict(OrderedDict)

    def keep(self, period: Period) -> Period:
        """The period, fit to be sent."""
        return _completed_by(period, self._keep)

    def whole(self, request: WholeFrame) -> Frame:
        make_whole = self._kept[request.observer][request.t]
        assert make_whole is not None
        return make_whole()

    def _keep(self, observer: str, frame: BandFrame) -> None:
        kept = self._kept[observer]
        kept[frame.t] = frame.make_whole
        if len(kept) > _KEPT_FRAMES:
            kept.popitem(last=False)


def with_requests(period: Period, ask: Callable[[WholeFrame], Frame]) -> Period:
    """The observers' side: the period, with bands that call `ask` for the rest."""
    return _completed_by(period, lambda observer, frame: partial(ask, WholeFrame(observer, frame.t)))


def _completed_by(period: Period, choose: Callable[[str, BandFrame], MakeWhole]) -> Period:
    changed = {
        name: replace(each, frame=replace(each.frame, make_whole=choose(name, each.frame)))
        for name, each in period.sensors.items()
        if isinstance(each.frame, BandFrame)
    }
    return replace(period, sensors={**period.sensors, **changed}) if changed else period
