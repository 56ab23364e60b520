"""The `faults` list of a scenario. Radio faults are `network.outages`."""

import math
from enum import StrEnum
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sttr_sitl.config.section import Name, Section

_LATEST_S = 1e12
"""Far past any flight, since people write a large round number for "never"."""
_Metres = Annotated[float, Field(ge=-100, le=100)]
_GyroRate = Annotated[float, Field(ge=-2000, le=2000)]
"""In deg/s, up to the full scale of an autopilot's gyro."""


class FaultKind(StrEnum):
    """The things that a scenario can make go wrong."""

    WIND = "wind"
    GPS_LOSS = "gps-loss"
    CAMERA_BLACK = "camera-black"
    CAMERA_FROZEN = "camera-frozen"
    COMPUTER_STALL = "computer-stall"
    LAND = "land"
    MOTOR_FAILURE = "motor-failure"
    BATTERY_FAILURE = "battery-failure"
    COMPASS_FAILURE = "compass-failure"
    BAROMETER_FAILURE = "barometer-failure"
    HEADING_BIAS = "heading-bias"
    CAMERA_MISALIGNED = "camera-misaligned"
    GYRO_BIAS = "gyro-bias"
    GPS_JUMP = "gps-jump"
    COMPUTER_SLOW = "computer-slow"


class Scheduled(Section):
    """A fault that acts for a part of the flight."""

    start_s: float = Field(default=0.0, ge=-3600, le=_LATEST_S)
    """When it begins, counted from the start of the pursuit. A negative time means from take-off."""
    end_s: float | None = Field(default=None, ge=-3600, le=_LATEST_S)
    """When it ends. Default: never."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end_s is not None and self.end_s <= self.start_s:
            raise ValueError("end_s must be after start_s")
        return self

    def active(self, pursuit_t: float | None) -> bool:
        """Whether it acts at this time of the pursuit. None stands for any time before the pursuit."""
        if pursuit_t is None:
            return self.start_s < 0
        return self.start_s <= pursuit_t < (math.inf if self.end_s is None else self.end_s)


class Wind(Scheduled):
    """Wind on every vehicle."""

    kind: Literal[FaultKind.WIND]
    speed_m_s: float = Field(default=5.0, ge=0, le=30)
    """The mean speed."""
    from_deg: float = Field(default=270.0, ge=-3600, le=3600)
    """The compass direction that it blows from."""
    gust_m_s: float = Field(default=0.0, ge=0, le=15)
    """Standard deviation of the gusts, per horizontal axis."""


class OnObservers(Scheduled):
    """A fault that strikes some or all of the observers."""

    kind: str
    observers: tuple[Name, ...] = Field(default=(), max_length=100)
    """Whom it strikes, such as `[obs0]`. Default: every observer."""

    def strikes(self, name: str) -> bool:
        return not self.observers or name in self.observers


class Failure(OnObservers):
    """Something that stops working, or an observer that is ordered to land."""

    kind: Literal[
        FaultKind.GPS_LOSS,
        FaultKind.CAMERA_BLACK,
        FaultKind.CAMERA_FROZEN,
        FaultKind.COMPUTER_STALL,
        FaultKind.LAND,
    ]


class AutopilotFailure(OnObservers):
    """With `--sim gazebo`: a failure that PX4 injects. The first motor stops, the battery reads empty, or
    the sensor falls silent."""

    kind: Literal[
        FaultKind.MOTOR_FAILURE,
        FaultKind.BATTERY_FAILURE,
        FaultKind.COMPASS_FAILURE,
        FaultKind.BAROMETER_FAILURE,
    ]

    @model_validator(mode="after")
    def _long_enough(self) -> Self:
        if self.end_s is not None and self.end_s - max(self.start_s, 0) < 1:
            raise ValueError("end_s: it must last 1 s or more of the pursuit, to show in PX4's log")
        return self


class Misalignment(OnObservers):
    """An error about the vertical axis, in the reported heading or in the camera's mount."""

    kind: Literal[FaultKind.HEADING_BIAS, FaultKind.CAMERA_MISALIGNED]
    angle_deg: float = Field(default=3.0, ge=-30, le=30)
    """The size of the error."""


class GyroBias(OnObservers):
    """A bias on the gyro that perception reads."""

    kind: Literal[FaultKind.GYRO_BIAS]
    bias_deg_s: tuple[_GyroRate, _GyroRate, _GyroRate] = (0.0, 0.0, 2.0)
    """About the body's forward, left and up axes."""


class GpsJump(OnObservers):
    """A step in the position that the GPS reports. It steps back when the fault ends."""

    kind: Literal[FaultKind.GPS_JUMP]
    offset_m: tuple[_Metres, _Metres, _Metres] = (4.0, 3.0, 0.0)
    """East, north and up."""


class SlowComputer(OnObservers):
    """An onboard computer that cannot keep up with its camera."""

    kind: Literal[FaultKind.COMPUTER_SLOW]
    every: int = Field(default=2, ge=2, le=100)
    """It handles one frame in this many, and takes that long over it."""


Fault = Annotated[
    Wind | Failure | AutopilotFailure | Misalignment | GyroBias | GpsJump | SlowComputer,
    Field(discriminator="kind"),
]
