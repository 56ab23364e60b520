"""The config file of `sttr-sitl ground`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from pydantic import Field

from sttr_sitl.config.layers import read_layer
from sttr_sitl.config.section import Section
from sttr_sitl.config.settings import Overrides, build, override_layers
from sttr_sitl.drivers.radio.settings import RadioSettings
from sttr_sitl.drivers.radio.team_radio import Membership
from sttr_sitl.drivers.vehicle.link import OriginSetting
from sttr_sitl.onboard.settings import site_checksum

EVERYONE = "all"
"""The word that stands for the whole team in an order."""


class GroundSettings(Section):
    """The operator's computer. `sttr-sitl export` writes this file."""

    format_version: Literal[1] = 1
    """The version of this file format."""
    origin: OriginSetting
    """The same as the vehicles' `origin`."""
    radio: RadioSettings
    """As on a vehicle, with every vehicle among the `peers`."""
    qgroundcontrol_port: int | None = Field(default=None, ge=1, lt=2**16)
    """A TCP port on loopback at which the target is served to QGroundControl, which expects 30003."""

    @property
    def team(self) -> tuple[str, ...]:
        return tuple(sorted(self.radio.peers))

    @property
    def membership(self) -> Membership:
        site = site_checksum(self.team, self.origin)
        return Membership(name=None, team=self.team, channels=(), plan=site, site=site)


def load_ground_settings(path: Path, overrides: Overrides = ()) -> GroundSettings:
    layers = [read_layer(GroundSettings, path), *override_layers(GroundSettings, overrides)]
    layers[0].places.setdefault((), str(path))
    return build(GroundSettings, layers, _mistakes)


def _mistakes(settings: GroundSettings) -> Iterator[tuple[str, str]]:
    """Yield the key and the cause of each mistake that the sections cannot see by themselves."""
    if settings.radio.key_file is None:
        yield "radio", "orders need the team's key. Give radio.key_file"
    names = {name.lower() for name in settings.team}
    if len(names) < len(settings.team):
        yield "radio.peers", "two names differ only in their letters' case, which an order ignores"
    if EVERYONE in names:
        yield "radio.peers", f"no vehicle can be called {EVERYONE!r}, which means the whole team in an order"
    for key in ("wait_s", "channel_bit_s", "send_hz", "compact"):
        if getattr(settings.radio, key) != RadioSettings.model_fields[key].default:
            yield f"radio.{key}", "applies only to a vehicle"
