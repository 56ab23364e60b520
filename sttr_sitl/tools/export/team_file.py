"""The team file, which says what a scenario cannot know: the place, the addresses and the cameras."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Literal

from pydantic import Field

from sttr_sitl.autonomy.perception.settings import CameraSettings
from sttr_sitl.config.layers import read_layer
from sttr_sitl.config.section import Section, UserFile
from sttr_sitl.config.settings import build
from sttr_sitl.drivers.camera.feed import VideoSettings
from sttr_sitl.drivers.radio.address import parse_address
from sttr_sitl.drivers.radio.settings import MOST_OBSERVERS, Baud, ChannelBitRate, ObserverName, PeerAddress
from sttr_sitl.drivers.vehicle.link import OriginSetting
from sttr_sitl.onboard.settings import Coordinate, OperatorSettings
from sttr_sitl.tools.ground.settings import EVERYONE

GROUND = "ground"
"""The name of the operator's folder, and of its config."""
_REHEARSAL_HEAD = """\
# A team for a rehearsal on one computer, with PX4's camera drone in its default Gazebo world.
# For the field, change it as docs/guide/field.md shows, and export again with --team.
origin: [47.397971, 8.546164, 0]
operator: {address: "127.0.0.1:24999"}
vehicles:
"""
_REHEARSAL_VEHICLE = """\
  obs{index}:
    system_id: {system_id}
    autopilot: udpin://127.0.0.1:{autopilot_port}
    address: 127.0.0.1:{radio_port}
    video: {{topic: /world/default/model/x500_mono_cam_{index}/link/camera_link/sensor/camera/image}}
    camera:
      {{width: 1280, height: 960, fov_deg: 99.7, calibration: null, rate_hz: 30,
       mount: fixed, pitch_down_deg: 0, offset_m: [0.12, 0.03, 0], clock_offset_s: 0}}
"""
_FIRST_AUTOPILOT_PORT = 14540
"""PX4's first instance sends to its companion here, and each later one to the next port."""
_FIRST_RADIO_PORT = 25000


class TeamVehicle(Section):
    """One vehicle's hardware."""

    system_id: int = Field(ge=1, le=250)
    """Its `MAV_SYS_ID`, which no teammate has."""
    autopilot: str = Field(max_length=500)
    """The MAVSDK address of its PX4, such as `serial:///dev/ttyAMA0:921600`."""
    address: PeerAddress | None = None
    """The `ADDRESS:PORT` of its computer, if the team uses UDP."""
    serial: UserFile | None = None
    """Its serial radio, if the team uses those."""
    video: VideoSettings
    camera: CameraSettings = CameraSettings()
    """The keys in which its camera differs from the scenario's, such as `calibration`."""


class TeamOperator(OperatorSettings):
    """The operator's computer, and what the vehicles do when they lose it."""

    serial: UserFile | None = None
    """Its serial radio, if the team uses those."""
    qgroundcontrol_port: int | None = Field(default=None, ge=1, lt=2**16)
    """A TCP port on loopback at which the target is served to QGroundControl, which expects 30003."""


class TeamFile(Section):
    """What `sttr-sitl export` needs beside a scenario."""

    format_version: Literal[1] = 1
    """The version of this file format."""
    origin: OriginSetting
    """Where the scenario's origin is: latitude and longitude in degrees, and the ground's m above the sea."""
    cue_m: tuple[Coordinate, Coordinate, Coordinate] | None = None
    """Roughly where the target waits: east, north and up. Default: where it does in the scenario."""
    baud: Baud = 57600
    """The speed of the serial radios' ports."""
    channel_bit_s: ChannelBitRate | None = None
    """What the radio carries for the whole team. Default: the scenario's limit, if it has one."""
    key_file: UserFile | None = None
    """The key of an earlier export, to keep. Default: a new key."""
    operator: TeamOperator
    vehicles: dict[ObserverName, TeamVehicle] = Field(min_length=2, max_length=MOST_OBSERVERS)
    """Each vehicle by its name. In the order of their names, they stand for `obs0`, `obs1` and so on."""


def rehearsal_team(count: int) -> str:
    """Return the text of a team file for so many simulated vehicles on this computer."""
    vehicles = (
        _REHEARSAL_VEHICLE.format(
            index=index,
            system_id=index + 1,
            autopilot_port=_FIRST_AUTOPILOT_PORT + index,
            radio_port=_FIRST_RADIO_PORT + index,
        )
        for index in range(count)
    )
    return _REHEARSAL_HEAD + "".join(vehicles)


def load_team_file(path: Path, count: int) -> TeamFile:
    """Read the team file for a scenario of `count` observers."""
    layer = read_layer(TeamFile, path)
    layer.places.setdefault((), str(path))
    return build(TeamFile, [layer], partial(_mistakes, count))


def _mistakes(count: int, team: TeamFile) -> Iterator[tuple[str, str]]:
    """Yield the key and the cause of each mistake that takes more than one member to see."""
    if len(team.vehicles) != count:
        yield "vehicles", f"has {len(team.vehicles)}, but the scenario has {count} (observers.count)"
    members: dict[str, TeamVehicle | TeamOperator] = {"operator": team.operator}
    members |= {f"vehicles.{name}": vehicle for name, vehicle in team.vehicles.items()}
    addresses = []
    for key, member in members.items():
        if (member.address is None) == (member.serial is None):
            yield key, "needs either an address or a serial radio"
        if (member.serial is None) != (team.operator.serial is None):
            yield key, "should have the same kind of radio as the operator: an address, or serial"
        if member.address is not None and parse_address(member.address) in addresses:
            yield f"{key}.address", "is another member's too"
        addresses.append(parse_address(member.address or ""))
    system_ids = []
    folders = [GROUND, EVERYONE]
    for name, vehicle in team.vehicles.items():
        if vehicle.system_id in system_ids:
            yield f"vehicles.{name}.system_id", "is another vehicle's too"
        if name.lower() in folders:
            yield f"vehicles.{name}", f"needs a name of its own, other than {GROUND} and {EVERYONE}"
        system_ids.append(vehicle.system_id)
        folders.append(name.lower())
