"""All that an observer is told before it flies."""

from dataclasses import dataclass

from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.autonomy.perception.camera_settings import CameraSettings
from sttr_sitl.autonomy.perception.settings import PerceptionSettings
from sttr_sitl.autonomy.pursuit.settings import PursuitSettings, SafetySettings
from sttr_sitl.autonomy.self_calibration.data_sheet import DataSheet
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Array


@dataclass(frozen=True)
class OnboardConfig:
    """It holds neither the seed nor the target's path, so the truth cannot be worked out from it."""

    team: tuple[str, ...]
    cue: Array
    """Roughly where the target is at first."""
    cue_sigma_m: float
    camera: Camera
    mount: CameraSettings
    perception: PerceptionSettings
    estimator: EstimatorSettings
    pursuit: PursuitSettings
    safety: SafetySettings
    data_sheet: DataSheet
    """The sizes of its sensors' errors, and never the errors themselves."""
    calibrates: bool
    teammate_width_m: float
    wait_s: float
    """How long it listens to the radio in each period."""
    latency_s: float
    """The time from a frame to its setpoint."""
    failsafe: bool = False
    """Whether a teammate's program can die outright, and leave its vehicle to PX4's failsafe."""
