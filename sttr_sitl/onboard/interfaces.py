"""The four things that the onboard program talks to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from sttr_sitl.core.stamped import Frame, Gyro, Odometry, Setpoint


class Clock(Protocol):
    """The one clock that frames, odometry and teammates' messages are put on: the autopilot's."""

    def now(self) -> float: ...

    def at(self, host_t: float) -> float:
        """What it read at that recent value of `time.monotonic`."""

    @property
    def rate(self) -> float:
        """Its seconds in one of the host's. Under 1 in a simulator that cannot keep real time."""


@dataclass(frozen=True)
class Capture:
    frame: Frame
    arrived: float
    """When the program got it, by `time.monotonic`."""


class Camera(Protocol):
    arrivals: int
    """How many frames have come, taken or not."""
    offset_s: float
    """The autopilot's clock minus the camera's."""

    def take(self, limit_s: float) -> Capture | None:
        """The newest frame that has not been taken. It waits that long for one."""


@dataclass(frozen=True)
class VehicleState:
    """What the autopilot last said."""

    linked: bool
    """Its odometry still comes."""
    armed: bool
    offboard: bool
    landing: bool
    on_ground: bool
    has_position: bool


class Autopilot(Protocol):
    def state(self) -> VehicleState: ...

    def odometry_near(self, t: float) -> Odometry: ...

    def gyro(self) -> Gyro:
        """The samples since the last call."""

    def rates_hz(self) -> tuple[float, float]:
        """How often the odometry and the gyro have come of late."""

    def fly(self, t: float, setpoint: Setpoint) -> None: ...

    def stay(self) -> None:
        """Send the setpoint of no motion and no turn."""

    def start(self) -> None:
        """Ask once for Offboard mode and then for arming, without waiting."""

    def land(self) -> None: ...

    def let_go(self) -> None:
        """Send no setpoint or command ever again."""


class Radio(Protocol):
    def send(self, payloads: Mapping[str, bytes]) -> None:
        """Broadcast a message on each channel."""

    def receive(self, until_t: float) -> Mapping[str, Sequence[bytes]]:
        """By channel, the new messages from up to that time, moved to this observer's clock."""

    def offsets_s(self) -> Mapping[str, float]:
        """Each known teammate's clock minus this observer's."""

    def rejects(self) -> Mapping[str, int]:
        """How many datagrams have been dropped, by cause."""
