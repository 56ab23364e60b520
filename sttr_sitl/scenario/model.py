"""The scenario: everything that decides a run, apart from which world flies it."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sttr_sitl.autonomy.config import AutonomySettings
from sttr_sitl.autonomy.pursuit.settings import MOST_KEEP_OUT
from sttr_sitl.config.section import Section
from sttr_sitl.scenario.airframe import AirframeSource
from sttr_sitl.scenario.faults import Fault, OnObservers
from sttr_sitl.scenario.gates import GateSettings
from sttr_sitl.scenario.network import NetworkSettings
from sttr_sitl.scenario.orders import ScriptedOrder, check_orders
from sttr_sitl.scenario.px4 import Px4Settings
from sttr_sitl.scenario.site import SiteMap, SiteSafetySettings
from sttr_sitl.scenario.target import TargetSettings
from sttr_sitl.scenario.world import SdfSource, SensorSettings, WorldSettings

MOST_OBSERVERS = 6
_Metres = Annotated[float, Field(ge=-1e4, le=1e4)]


class ObserverSettings(Section):
    """The camera drones, named `obs0`, `obs1` and so on."""

    count: int = Field(default=3, ge=2, le=MOST_OBSERVERS)
    """How many there are."""
    airframe: AirframeSource = "quad"
    """A shipped airframe, a YAML file in that form, or that file's keys."""
    model: SdfSource | None = None
    """With `--sim gazebo`: an SDF model in place of the airframe, as a file or as `model://NAME`."""
    compute_latency_s: float = Field(default=0.1, ge=0, le=2)
    """Simulated time from a frame to its setpoint, rounded up to whole camera periods."""
    acquire_timeout_s: float = Field(default=10.0, ge=0, le=600)
    """The pursuit starts once every observer follows, or this long after all have climbed."""
    pads_m: Annotated[tuple[tuple[_Metres, _Metres], ...], Field(max_length=MOST_OBSERVERS)] | None = None
    """East and north of each observer's pad, in the team's order. Default: in formation round the cue."""
    endurance_s: float | None = Field(default=None, ge=10, le=86_400)
    """How long a full battery hovers. It drains faster with more thrust. Default: it does not drain."""

    @model_validator(mode="after")
    def _one_pad_each(self) -> Self:
        if self.pads_m is not None and len(self.pads_m) != self.count:
            raise ValueError(
                f"pads_m: should hold one pad for each of the {self.count} observers (observers.count), "
                f"not {len(self.pads_m)}"
            )
        return self

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"obs{index}" for index in range(self.count))


class _Flight(Section):
    """The keys that come first in a scenario: who flies where, and for how long."""

    format_version: Literal[1] = 1
    """The version of this file format."""
    name: str = Field(default="unnamed", max_length=200)
    """A label for the results. Default: the file's name."""
    description: str = Field(default="", max_length=2000)
    """What the scenario is for."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """Decides the noise, the cue, the radio's losses and a random path."""
    duration_s: float = Field(default=30.0, gt=0, le=14_400)
    """The length of the pursuit. Take-off, search and landing come on top."""
    world: WorldSettings = WorldSettings()
    target: TargetSettings = TargetSettings()
    observers: ObserverSettings = ObserverSettings()
    px4: Px4Settings = Px4Settings()


class Scenario(AutonomySettings, _Flight):
    """A flight and the gates that it must pass."""

    sensors: SensorSettings = SensorSettings()
    safety: SiteSafetySettings = SiteSafetySettings()
    network: NetworkSettings = NetworkSettings()
    faults: tuple[Fault, ...] = Field(default=(), max_length=1000)
    """What goes wrong, and when."""
    orders: tuple[ScriptedOrder, ...] = Field(default=(), max_length=1000)
    """What the operator tells the observers, and when."""
    gates: GateSettings = GateSettings()

    @property
    def latency_periods(self) -> int:
        """Camera periods from a frame to its setpoint: the computing and the wait for the radio."""
        return self.periods_to_setpoint(0)

    def periods_to_setpoint(self, computing_periods: int) -> int:
        """The same, for a computer that is busy with a frame for at least so many periods."""
        rate_hz = self.camera.rate_hz
        computing = max(self.observers.compute_latency_s * rate_hz, computing_periods)
        return math.ceil(computing + self.network.wait_s * rate_hz - 1e-9)

    @model_validator(mode="after")
    def _others_need_pixels(self) -> Self:
        for key in ("birds", "strangers"):
            if getattr(self.world, key) and self.perception.kind == "synthetic":
                raise ValueError(
                    f"world.{key}: only pictures show whether one is taken for the target, and "
                    "synthetic perception has none. Set this to 0, or perception.kind to vision"
                )
        return self

    @model_validator(mode="after")
    def _map_fits_onboard(self) -> Self:
        count = len(self.safety.keep_out) + len(self.world.obstacles)
        if self.safety.map == SiteMap.SURVEYED and count > MOST_KEEP_OUT:
            raise ValueError(
                f"safety.map: world.obstacles and safety.keep_out make {count} volumes, "
                f"and an observer takes at most {MOST_KEEP_OUT}"
            )
        return self

    @model_validator(mode="after")
    def _faults_name_observers(self) -> Self:
        names = self.observers.names
        for index, fault in enumerate(self.faults):
            for name in fault.observers if isinstance(fault, OnObservers) else ():
                if name not in names:
                    raise ValueError(f"faults.{index}.observers: {name!r} is not one of {', '.join(names)}")
        return self

    @model_validator(mode="after")
    def _orders_can_be_obeyed(self) -> Self:
        check_orders(self.orders, self.observers.names, self.safety)
        return self
