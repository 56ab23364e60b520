"""The config file of `sttr-sitl onboard`."""

import json
import zlib
from collections.abc import Iterator, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from sttr_sitl.autonomy.config import AutonomySettings, OnboardConfig
from sttr_sitl.autonomy.observer import channels
from sttr_sitl.autonomy.pursuit.settings import SafetySettings
from sttr_sitl.autonomy.self_calibration.settings import DataSheetSettings
from sttr_sitl.config.layers import Layer, read_layer
from sttr_sitl.config.section import Section
from sttr_sitl.config.settings import Overrides, build, dump_settings, override_layers
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.drivers.camera.feed import VideoSettings
from sttr_sitl.drivers.radio.address import Address, is_loopback, parse_address
from sttr_sitl.drivers.radio.sending import SendPlan, plan_sending
from sttr_sitl.drivers.radio.settings import MOST_OBSERVERS, ObserverName, PeerAddress, RadioSettings
from sttr_sitl.drivers.radio.team_radio import Membership
from sttr_sitl.drivers.vehicle.link import Origin, OriginSetting

_AIRFRAME_WIDTH_M = 0.52
"""That of the shipped `quad`, from rotor tip to rotor tip."""
_CUE_SIGMA_M = 3.0
"""A position that is read off a map, or off the target's own GPS."""
CUE_RULE = "should be above the ground and inside the fence. It is in metres from the origin"
Coordinate = Annotated[float, Field(ge=-100_000, le=100_000)]
"""A distance from the origin in m. The fence then sets the real limit."""


class AutopilotSettings(Section):
    """The vehicle's PX4."""

    address: str = Field(default="udpin://127.0.0.1:14540", max_length=500)
    """Any MAVSDK address, such as `serial:///dev/ttyAMA0:921600`."""
    system_id: int | None = Field(default=None, ge=1, le=255)
    """This vehicle's `MAV_SYS_ID`. Without it, the link must carry only one autopilot."""
    take_off: bool = False
    """Arm and take off, once, if the vehicle is found disarmed on the ground."""


class LostOperatorAction(StrEnum):
    """What a flying vehicle does when it no longer hears the operator."""

    CONTINUE = "continue"
    HOLD = "hold"
    RETURN = "return"
    LAND = "land"


class OperatorSettings(Section):
    """The operator, who runs `sttr-sitl ground`."""

    address: PeerAddress | None = None
    """The `ADDRESS:PORT` of the operator's computer. A serial radio needs none."""
    may_start: bool = True
    """Whether the order `start` may arm the vehicle. Otherwise a pilot takes off and hands it over."""
    lost_after_s: float = Field(default=10.0, ge=3, le=3600)
    """The operator is lost after this long a silence."""
    when_lost: LostOperatorAction = LostOperatorAction.RETURN
    """What the vehicle then does, as if it had been ordered to. A hold lasts until the next order."""


class _Vehicle(Section):
    """The keys that come first in an onboard config: who it is, and what it is connected to."""

    format_version: Literal[1] = 1
    """The version of this file format."""
    name: ObserverName
    """This observer's name. The team takes its places round the target in the order of the names."""
    origin: OriginSetting
    """Latitude and longitude in degrees, and the ground's altitude in m above sea level. One for the team."""
    cue_m: tuple[Coordinate, Coordinate, Coordinate]
    """Roughly where the target is at first: east, north and up from the origin."""
    latency_s: float = Field(default=0.1, ge=0, le=5)
    """The time that it expects from a frame to its setpoint. It aims the camera ahead by that."""
    autopilot: AutopilotSettings = AutopilotSettings()
    video: VideoSettings
    radio: RadioSettings
    operator: OperatorSettings | None = None
    """Without this section, it takes no orders by radio and sends no reports."""


class CompanionSettings(AutonomySettings, _Vehicle):
    """All that one observer is told. It also takes a scenario's sections from `camera` to `safety`."""

    sensors: DataSheetSettings = DataSheetSettings(profile="gps")

    @property
    def team(self) -> tuple[str, ...]:
        return tuple(sorted((self.name, *self.radio.peers)))

    @property
    def membership(self) -> Membership:
        """Its place in the team, with a checksum of what teammates must agree on to understand each other."""
        agreed = self.team, self.origin, self.estimator.name, self.estimator.shadows
        return Membership(
            name=self.name,
            team=self.team,
            channels=tuple(channels(self.estimator)),
            plan=zlib.crc32(json.dumps(agreed).encode()),
            site=site_checksum(self.team, self.origin),
        )

    @property
    def send_plan(self) -> SendPlan:
        """How it sends. Each estimator of each observer has an equal share of the radio."""
        radio = self.radio
        senders = len(self.team) * len(channels(self.estimator))
        bit_s = None if radio.capacity_bit_s is None else radio.capacity_bit_s / senders
        return plan_sending(self, len(self.team), bit_s=bit_s, send_hz=radio.send_hz, compact=radio.compact)

    @property
    def operator_address(self) -> Address | None:
        """Where the operator listens, if there is one and the radio is UDP."""
        return None if self.operator is None else parse_address(self.operator.address or "")

    def onboard_config(self, camera: Camera) -> OnboardConfig:
        """Return what the observer is built from, for the lens model `camera`."""
        return OnboardConfig(
            settings=self.as_told(
                cue_sigma_m=_CUE_SIGMA_M, airframe_width_m=_AIRFRAME_WIDTH_M, fly_out=False
            ),
            team=self.team,
            cue=np.array(self.cue_m),
            camera=camera,
            wait_s=self.radio.wait_s,
            latency_s=self.latency_s,
            failsafe=True,
        )

    def recorded(self) -> str:
        """Return YAML that states every setting, less any password in the stream's address or options."""
        video = self.video.model_copy(update={"url": self.video.url and self.video.source, "options": {}})
        return dump_settings(self.model_copy(update={"video": video}))


def is_valid_cue(cue_m: Sequence[float], safety: SafetySettings) -> bool:
    """Return whether a cue, east, north and up in m, is above the ground and inside the fence."""
    east, north, up = cue_m
    return bool(safety.fence.contains(np.array([east, north]))) and 0 < up <= safety.ceiling_m


def site_checksum(team: Sequence[str], origin: Origin) -> int:
    """Return a checksum of what gives a place in the team, and a position, the same meaning for everyone."""
    return zlib.crc32(json.dumps((team, origin)).encode())


def load_companion_settings(path: Path, overrides: Overrides = ()) -> CompanionSettings:
    layers = [read_layer(CompanionSettings, path), *override_layers(CompanionSettings, overrides)]
    layers[0].places.setdefault((), str(path))
    return build_companion_settings(layers)


def build_companion_settings(layers: Sequence[Layer]) -> CompanionSettings:
    """Merge the layers, and raise InputError unless they make a config that the program would start with."""
    return build(CompanionSettings, layers, _mistakes)


def _mistakes(settings: CompanionSettings) -> Iterator[tuple[str, str]]:
    """Yield the key and the cause of each mistake that takes more than one section to see."""
    safety = settings.safety
    has_fence = "fence_m" in safety.model_fields_set or safety.fence_corners_m is not None
    if not has_fence or "ceiling_m" not in safety.model_fields_set:
        yield "safety", "it needs a fence to start. Give safety.fence_m and safety.ceiling_m"
    if not is_valid_cue(settings.cue_m, safety):
        yield "cue_m", CUE_RULE
    if settings.name in settings.radio.peers:
        yield "radio.peers", f"should hold only the others, but {settings.name!r} is this observer"
    if len(settings.team) > MOST_OBSERVERS:
        yield "radio.peers", f"should have at most {MOST_OBSERVERS - 1} teammates"
    operator = settings.operator_address
    if settings.operator is not None and (operator is None) == (settings.radio.serial is None):
        yield "operator", "needs an address with UDP, and none with a serial radio"
    if operator is not None and is_loopback(settings.radio.address) and not is_loopback(operator[0]):
        yield "radio.address", "the operator is on another computer, so give this one's address too"
    if settings.operator is not None and settings.radio.key_file is None:
        yield "radio", "orders need the team's key. Give radio.key_file"
    if settings.perception.kind != "vision":
        yield "perception.kind", "only a simulator can make synthetic measurements"
