"""All that an observer is told before it flies."""

from dataclasses import dataclass
from enum import StrEnum

from pydantic import Field

from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.autonomy.perception.settings import CameraSettings, PerceptionSettings
from sttr_sitl.autonomy.pursuit.airspace import Airspace
from sttr_sitl.autonomy.pursuit.settings import PursuitSettings, SafetySettings
from sttr_sitl.autonomy.self_calibration.settings import DataSheet, DataSheetSettings, SelfCalibrationSettings
from sttr_sitl.config.section import Section
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Array


class MissionEnd(StrEnum):
    """What an observer does when the pursuit is over."""

    LAND = "land"
    RETURN = "return"


class MissionSettings(Section):
    """The flight before and after the pursuit."""

    fly_out: bool | None = None
    """Whether to fly to the cue from a pad that is far from it. Default: only from `observers.pads_m`."""
    end: MissionEnd = MissionEnd.LAND
    """When the pursuit is over, `land` lands where the observer is, and `return` on its own pad."""
    battery_reserve: float = Field(default=0.15, ge=0.1, le=0.9)
    """An observer flies home in time to land with this share of its battery, whatever `end` says."""


class AutonomySettings(Section):
    """The settings of an observer. A scenario and an onboard config both have these sections."""

    camera: CameraSettings = CameraSettings()
    sensors: DataSheetSettings = DataSheetSettings()
    perception: PerceptionSettings = PerceptionSettings()
    self_calibration: SelfCalibrationSettings = SelfCalibrationSettings()
    estimator: EstimatorSettings = EstimatorSettings()
    pursuit: PursuitSettings = PursuitSettings()
    mission: MissionSettings = MissionSettings()
    safety: SafetySettings = SafetySettings()

    @property
    def data_sheet(self) -> DataSheet:
        """The sizes of error that an observer assumes. It never knows the errors themselves."""
        return self.self_calibration.data_sheet(self.sensors)

    @property
    def calibrates(self) -> bool:
        """Whether an observer estimates its errors."""
        return self.self_calibration.calibrates(self.sensors)

    def airspace(self) -> Airspace:
        """Return where an observer may fly, with the margins for the GPS error that it assumes."""
        return Airspace(self.safety, self.data_sheet)

    def as_told(self, *, cue_sigma_m: float, airframe_width_m: float, fly_out: bool) -> "AutonomySettings":
        """Return these sections alone, without a scenario's seed, path or true clock offset.

        The arguments stand in for the keys of those names, where the user has left them unset.
        """
        sections = {name: getattr(self, name) for name in AutonomySettings.model_fields}
        stated = self.sensors.model_dump(include=set(DataSheetSettings.model_fields))
        sections["sensors"] = DataSheetSettings(**stated)
        if self.pursuit.cue_sigma_m is None:
            sections["pursuit"] = self.pursuit.model_copy(update={"cue_sigma_m": cue_sigma_m})
        if self.self_calibration.airframe_width_m is None:
            width = {"airframe_width_m": airframe_width_m}
            sections["self_calibration"] = self.self_calibration.model_copy(update=width)
        if self.mission.fly_out is None:
            sections["mission"] = self.mission.model_copy(update={"fly_out": fly_out})
        return AutonomySettings.model_construct(**sections)


@dataclass(frozen=True)
class OnboardConfig:
    """An observer's settings with the facts of one flight. The truth cannot be worked out from it."""

    settings: AutonomySettings
    """The settings, as `AutonomySettings.as_told` gives them."""
    team: tuple[str, ...]
    """Every observer's name. The order decides their places in the formation and in messages."""
    cue: Array
    """Roughly where the target is at first, (3,) in m."""
    camera: Camera
    """The lens model that it takes its camera to have."""
    wait_s: float
    """How long it listens to the radio in each period."""
    latency_s: float
    """The time from a frame to its setpoint."""
    failsafe: bool = False
    """Whether a teammate's program can die outright, and leave its vehicle to PX4's failsafe."""

    @property
    def cue_sigma_m(self) -> float:
        """How far off it takes the cue to be."""
        assert self.settings.pursuit.cue_sigma_m is not None
        return self.settings.pursuit.cue_sigma_m

    @property
    def teammate_width_m(self) -> float:
        """How wide it takes a teammate to be, from rotor tip to rotor tip."""
        assert self.settings.self_calibration.airframe_width_m is not None
        return self.settings.self_calibration.airframe_width_m
