"""The config file of `sttr-sitl onboard`."""

import json
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from sttr_sitl.autonomy.config import AutonomySettings, OnboardConfig
from sttr_sitl.autonomy.self_calibration.settings import DataSheetSettings
from sttr_sitl.config.layers import read_layer
from sttr_sitl.config.section import Section, UserFile
from sttr_sitl.config.settings import Overrides, build, dump_settings, override_layers
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.drivers.radio.address import Address, is_loopback, parse_address
from sttr_sitl.drivers.vehicle.link import checked_origin

_AIRFRAME_WIDTH_M = 0.52
"""That of the shipped `quad`, from rotor tip to rotor tip."""
_CUE_SIGMA_M = 3.0
"""A position that is read off a map, or off the target's own GPS."""
_CREDENTIALS = re.compile(r"(?<=//)[^/]*@|\?.*")
"""Where a stream's address may hold a password or a token."""


def _checked_address(text: str) -> str:
    if parse_address(text) is None:
        raise ValueError("should be an IPv4 address and a port, such as 192.168.1.21:25000")
    return text


def _checked_host(text: str) -> str:
    if ":" in text or parse_address(text, 1) is None:
        raise ValueError("should be an IPv4 address, such as 192.168.1.20 or 0.0.0.0")
    return text.strip()


def _checked_name(text: str) -> str:
    if not re.fullmatch("[A-Za-z][A-Za-z0-9_-]{0,31}", text):
        raise ValueError(
            "a name is part of topics, so it is a Latin letter and up to 31 more, digits, - or _"
        )
    return text


Name = Annotated[str, AfterValidator(_checked_name)]


class AutopilotSettings(Section):
    """The vehicle's PX4."""

    address: str = Field(default="udpin://127.0.0.1:14540", max_length=500)
    """Any MAVSDK address, such as `serial:///dev/ttyAMA0:921600`."""
    take_off: bool = False
    """Arm and take off, once, if the vehicle is found disarmed on the ground."""


class VideoSettings(Section):
    """Where the frames come from. Give one of `topic`, `device`, `url` and `file`."""

    topic: str | None = Field(default=None, max_length=1000)
    """A Gazebo camera's image topic."""
    device: UserFile | None = None
    """A V4L2 camera, such as `/dev/video0`."""
    url: str | None = Field(default=None, max_length=2000)
    """A stream that FFmpeg opens, such as `rtsp://192.168.144.25:8554/main`."""
    file: UserFile | None = None
    """A video, played once at its own speed."""
    options: dict[str, str] = Field(default={}, max_length=50)
    """FFmpeg's options, such as `{input_format: mjpeg}` or `{rtsp_transport: tcp}`."""
    clock: Literal["own", "autopilot"] | None = None
    """Whose clock stamps the frames. Its own is measured. Default: the autopilot's for a `topic` alone."""
    latency_s: float = Field(default=0.0, ge=0, le=0.9)
    """With its own clock: the least time from an exposure to its frame's arrival, which that cannot show."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(each is not None for each in (self.topic, self.device, self.url, self.file)) != 1:
            raise ValueError("needs exactly one of topic, device, url and file")
        return self

    @property
    def source(self) -> str:
        """The source, for messages: without any password."""
        return str(self.topic or self.device or self.file or _CREDENTIALS.sub("", self.url or ""))

    @property
    def on_autopilot_clock(self) -> bool:
        return self.topic is not None if self.clock is None else self.clock == "autopilot"


class RadioSettings(Section):
    """UDP between the observers."""

    port: int = Field(default=25000, ge=1, lt=2**16)
    """The port that this observer listens on."""
    address: Annotated[str, AfterValidator(_checked_host)] = "127.0.0.1"
    """The address that it listens on."""
    peers: dict[Name, Annotated[str, AfterValidator(_checked_address)]] = Field(min_length=1, max_length=5)
    """Every teammate's name, with its `ADDRESS:PORT`."""
    key_file: UserFile | None = None
    """A file with the team's secret, of 16 to 1000 characters. Needed off loopback."""
    wait_s: float = Field(default=0.0, ge=0, le=1)
    """How long it listens after sending, before it updates. Its setpoint is that much later."""

    @property
    def destinations(self) -> list[Address]:
        """Each peer's address, once."""
        return list(dict.fromkeys(filter(None, map(parse_address, self.peers.values()))))

    @model_validator(mode="after")
    def _secured(self) -> Self:
        if is_loopback(self.address) and not all(is_loopback(host) for host, _ in self.destinations):
            raise ValueError("address: a peer is on another computer, so give this one's address too")
        if not is_loopback(self.address) and self.key_file is None:
            raise ValueError("key_file: a radio that is not on loopback needs the team's key")
        return self


class _Vehicle(Section):
    """The keys that come first in an onboard config: who it is, and what it is connected to."""

    format_version: Literal[1] = 1
    """The version of this file format."""
    name: Name
    """This observer's name. The team takes its places round the target in the order of the names."""
    origin: Annotated[tuple[float, float, float], AfterValidator(checked_origin)]
    """Latitude and longitude in degrees, and the ground's altitude in m above sea level. One for the team."""
    cue_m: tuple[float, float, float]
    """Roughly where the target is at first: east, north and up from the origin."""
    latency_s: float = Field(default=0.1, ge=0, le=5)
    """The time that it expects from a frame to its setpoint. It aims the camera ahead by that."""
    autopilot: AutopilotSettings = AutopilotSettings()
    video: VideoSettings
    radio: RadioSettings


class CompanionSettings(AutonomySettings, _Vehicle):
    """All that one observer is told. It also takes a scenario's sections from `camera` to `safety`."""

    sensors: DataSheetSettings = DataSheetSettings(profile="gps")

    @property
    def team(self) -> tuple[str, ...]:
        return tuple(sorted((self.name, *self.radio.peers)))

    @property
    def plan(self) -> int:
        """A checksum of what teammates must agree on, to mean the same by their messages."""
        shared = self.team, self.origin, self.estimator.name, self.estimator.shadows
        return zlib.crc32(json.dumps(shared).encode())

    def onboard_config(self, camera: Camera) -> OnboardConfig:
        """Return what the observer is built from, for the lens model `camera`."""
        return OnboardConfig(
            settings=self.as_told(cue_sigma_m=_CUE_SIGMA_M, airframe_width_m=_AIRFRAME_WIDTH_M),
            team=self.team,
            cue=np.array(self.cue_m),
            camera=camera,
            wait_s=self.radio.wait_s,
            latency_s=self.latency_s,
            failsafe=True,
        )

    def recorded(self) -> str:
        """YAML that states every setting, less any password in the stream's address or options."""
        video = self.video.model_copy(update={"url": self.video.url and self.video.source, "options": {}})
        return dump_settings(self.model_copy(update={"video": video}))


def load_companion_settings(path: Path, overrides: Overrides = ()) -> CompanionSettings:
    layers = [read_layer(CompanionSettings, path), *override_layers(CompanionSettings, overrides)]
    layers[0].places.setdefault((), str(path))
    return build(CompanionSettings, layers, _mistakes)


def _mistakes(settings: CompanionSettings) -> Iterator[tuple[str, str]]:
    safety, (east, north, up) = settings.safety, settings.cue_m
    if not {"fence_m", "ceiling_m"} <= safety.model_fields_set:
        yield "safety", "it needs a geofence to start. Give safety.fence_m and safety.ceiling_m"
    if max(abs(east), abs(north)) > safety.fence_m or not 0 < up <= safety.ceiling_m:
        yield "cue_m", "should be above the ground and inside the geofence. It is in metres from the origin"
    if settings.name in settings.radio.peers:
        yield "radio.peers", f"should hold only the others, but {settings.name!r} is this observer"
    if settings.perception.kind != "vision":
        yield "perception.kind", "only a simulator can make synthetic sightings"
