"""One camera period of a run, whole. The loop makes these, and every result is made from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING

from sttr_sitl.core.stamped import Odometry, Sensors
from sttr_sitl.sim.collision import Contact
from sttr_sitl.sim.radio import Packet
from sttr_sitl.sim.truth import TrueState, TrueView

if TYPE_CHECKING:  # The world's own process makes steps too, and need not import an observer.
    from sttr_sitl.autonomy.observer import Output


class Phase(StrEnum):
    """The parts of a flight, in order. The cameras run in the middle two."""

    TAKEOFF = "takeoff"
    SEARCH = "search"
    PURSUIT = "pursuit"
    LANDING = "landing"


CAMERAS_ON = (Phase.SEARCH, Phase.PURSUIT)


@dataclass(frozen=True)
class Step:
    """The world's truth in one camera period, and all that the observers sensed, sent and decided in it."""

    t: float
    phase: Phase
    truth: Mapping[str, TrueState]
    """Every vehicle: the observers and `TARGET`."""
    sensors: Mapping[str, Sensors]
    """By observer. One whose computer did not run in this period is absent here and in `outputs`."""
    outputs: Mapping[str, "Output"]
    packets: tuple[Packet, ...] = ()
    """The radio traffic sent in this period."""
    navigation: Mapping[str, Odometry] = field(default_factory=dict)
    """What every vehicle's autopilot reported, on the world's clock. Empty in a recording of release 0.2."""
    views: Mapping[str, TrueView] = field(default_factory=dict)
    """By observer, while the cameras are on. Empty in such a recording too."""
    latencies_s: Mapping[str, float] | None = None
    """In a live run: from frame to setpoint, for each observer that took this period's frame."""
    collisions: tuple[Contact, ...] = ()
    """Those that began in this period. Recordings from before release 0.4 hold none."""

    def reported(self, name: str) -> Odometry | None:
        """A vehicle's odometry, carried to this step's time."""
        own = self.navigation.get(name) or (self.sensors[name].odometry if name in self.sensors else None)
        return own and own.at(self.t)
