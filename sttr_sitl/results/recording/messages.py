"""The recording's own messages. A field added to a stamped type needs a default, so that old runs open."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sttr_sitl.core.stamped import Odometry
from sttr_sitl.results.step import Phase
from sttr_sitl.sim.collision import Contact
from sttr_sitl.sim.radio.packet import Packet
from sttr_sitl.sim.truth import TrueState, TrueView

STEP_TOPIC, RADIO_TOPIC = "/step", "/radio"


@dataclass(frozen=True)
class StepEnd:
    """Written after a step's other messages, so a reader knows that it has them all."""

    t: float
    phase: Phase
    wall_s: float
    truth: Mapping[str, TrueState]
    navigation: Mapping[str, Odometry] = field(default_factory=dict)
    views: Mapping[str, TrueView] = field(default_factory=dict)
    latencies_s: Mapping[str, float] | None = None
    collisions: tuple[Contact, ...] = ()


@dataclass(frozen=True)
class Radio:
    packets: tuple[Packet, ...]
