"""The `camera` and `perception` sections of a scenario or an onboard config."""

import math
from enum import StrEnum
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from sttr_sitl.config.section import GivenOptions, Section, UserFile
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import BODY_FROM_FORWARD_CAMERA, from_euler, heading
from sttr_sitl.core.stamped import Array

BUILT_IN_DETECTOR = "yolo"
"""The value of `perception.detector` that names no plug-in."""
_MAX_CLASS_NUMBER = 100_000
"""Several times the 21,841 classes of the whole of ImageNet."""

_OffsetM = Annotated[float, Field(ge=-100, le=100)]
_ClassName = Annotated[str, Field(max_length=200)]
_ClassNumber = Annotated[int, Field(ge=0, le=_MAX_CLASS_NUMBER)]


class CameraMount(StrEnum):
    """How the camera is attached to the airframe."""

    FIXED = "fixed"
    GIMBAL = "gimbal"


class PerceptionKind(StrEnum):
    """Whether boxes come from the networks, or straight from a simulator's geometry."""

    VISION = "vision"
    SYNTHETIC = "synthetic"


class RateSource(StrEnum):
    """What the bearing's rate is measured from."""

    FLOW = "flow"
    BOXES = "boxes"
    FLOW_WITHOUT_GYRO = "flow-without-gyro"
    NONE = "none"


class YoloLayout(StrEnum):
    """How a YOLO network lays out the boxes in its output."""

    YOLOV8 = "yolov8"
    YOLOV5 = "yolov5"
    END_TO_END = "end-to-end"
    YOLOX = "yolox"


class ExecutionProvider(StrEnum):
    """The back end of ONNX Runtime that runs the networks."""

    AUTO = "auto"
    CPU = "cpu"
    CUDA = "cuda"
    TENSORRT = "tensorrt"
    OPENVINO = "openvino"
    COREML = "coreml"
    XNNPACK = "xnnpack"


class CameraSettings(Section):
    """The camera that every observer carries."""

    width: int = Field(default=640, ge=128, le=4096)
    """Image width in pixels."""
    height: int = Field(default=480, ge=128, le=4096)
    """Image height in pixels."""
    fov_deg: float = Field(default=80.0, ge=10, le=140)
    """Horizontal field of view. Not used when there is a calibration."""
    calibration: UserFile | None = None
    """An OpenCV, ROS, Kalibr, VINS or ORB-SLAM calibration file. The simulated camera then has that lens."""
    rate_hz: int = Field(default=10, ge=5, le=60)
    """Frames per second. The whole onboard loop runs at this rate."""
    mount: CameraMount = CameraMount.FIXED
    """A gimbal cancels the airframe's roll and pitch, and turns with its heading."""
    pitch_down_deg: float = Field(default=10.0, ge=-60, le=60)
    """How far the camera looks below the airframe's nose, or below the horizon on a gimbal."""
    offset_m: tuple[_OffsetM, _OffsetM, _OffsetM] = (0.14, 0.0, -0.05)
    """The camera's position in the body frame: forward, left, up."""
    noise: float = Field(default=1.5, ge=0, le=50)
    """Standard deviation of the sensor's noise, in grey levels of 255."""
    jpeg_quality: int = Field(default=90, ge=10, le=100)
    """The camera delivers JPEG, so the recording holds exactly the pixels that perception saw."""
    clock_offset_s: float = Field(default=0.0, ge=-0.1, le=0.1)
    """The gyro's clock minus the camera's, known from calibration."""

    def model(self) -> Camera:
        """Return the camera's intrinsics: an ideal pinhole's, or those of the calibration file."""
        if self.calibration is None:
            return Camera.ideal(self.width, self.height, math.radians(self.fov_deg))
        from sttr_sitl.formats.calibration import read_calibration  # only those with a file load its readers

        return read_calibration(self.calibration, (self.width, self.height))

    def body_from_camera(self, world_from_body: Array | None = None) -> Array:
        """Return the camera's rotation (3, 3) on a vehicle of that attitude, or on one in level flight."""
        pitch = math.radians(self.pitch_down_deg)
        if world_from_body is None or self.mount == CameraMount.FIXED:
            return from_euler(0.0, pitch, 0.0) @ BODY_FROM_FORWARD_CAMERA
        world_from_gimbal = from_euler(0.0, pitch, heading(world_from_body))
        return world_from_body.T @ world_from_gimbal @ BODY_FROM_FORWARD_CAMERA


class SyntheticSettings(Section):
    """The errors of synthetic perception."""

    pixel_sigma: float = Field(default=0.5, ge=0, le=100)
    """Noise on the box's centre, per axis."""
    flow_sigma: float = Field(default=0.3, ge=0, le=100)
    """Noise on the flow, in pixels per frame and axis."""
    miss: float = Field(default=0.01, ge=0, le=1)
    """The chance of missing a target that is in view."""
    smallest_px: float = Field(default=6.0, ge=0, le=4096)
    """A target narrower than this is not seen."""


class PerceptionSettings(Section):
    """How an observer finds the target."""

    kind: PerceptionKind = PerceptionKind.VISION
    """`vision` runs the networks on images. `synthetic` is noisy geometry, which only obstacles block."""
    detector: str = Field(default=BUILT_IN_DETECTOR, max_length=1000)
    """`yolo`, or a plug-in."""
    options: GivenOptions = Field(default={}, validate_default=True)
    """A plug-in detector's own settings."""
    detector_weights: UserFile | None = None
    """A YOLO's `.onnx` or an Ultralytics `.pt`, in place of the shipped one. A `.pt` file can run code."""
    detector_class: _ClassName | _ClassNumber | None = None
    """The class to follow, by name or number. Needed if the detector has several."""
    detector_layout: YoloLayout | None = None
    """How an `.onnx` detector lays out its boxes. Needed only if its shape and values leave that open."""
    detector_proposer: UserFile | None = None
    """A `proposer.onnx` from retraining, to find boxes in single pictures. Flights do not use it."""
    detector_verifier: UserFile | None = None
    """A `verifier.onnx` from retraining, to judge a search's boxes. The shipped detector has its own."""
    detector_large_verifier: UserFile | None = None
    """A `large-verifier.onnx` from retraining, to judge doubtful boxes in footage. Flights do not."""
    flow_weights: UserFile | None = None
    """A torchvision RAFT checkpoint (small or large) or an `.onnx` export, in place of the shipped one."""
    threads: int = Field(default=1, ge=1, le=256)
    """The processor threads that each network may use."""
    provider: ExecutionProvider = ExecutionProvider.AUTO
    """What runs the `.onnx` networks. `auto` takes CUDA if ONNX Runtime has it, or else the CPU."""
    min_score: float = Field(default=0.15, gt=0, lt=1)
    """Boxes below this confidence are dropped. A new track needs much more evidence than one such box."""
    rate_from: RateSource = RateSource.FLOW
    """Where the bearing rate comes from. All but `flow` are there for comparison."""
    target_size_m: float = Field(default=0.58, ge=0.001, le=20)
    """Roughly how wide the target is."""
    synthetic: SyntheticSettings = SyntheticSettings()

    @property
    def uses_shipped_detector(self) -> bool:
        """Whether the detector is neither a plug-in nor a user's own weights."""
        return self.detector == BUILT_IN_DETECTOR and self.detector_weights is None

    @field_validator("detector_class", mode="before")
    @classmethod
    def _a_class_number_is_in_range(cls, value: object) -> object:
        """Name the range. The union's own refusal would only say that the number is not a text."""
        if isinstance(value, int) and not 0 <= value <= _MAX_CLASS_NUMBER:
            raise ValueError(f"a class's number should be from 0 to {_MAX_CLASS_NUMBER}")
        return value

    @model_validator(mode="after")
    def _options_need_a_plugin(self) -> Self:
        if self.detector == BUILT_IN_DETECTOR and self.options:
            raise ValueError("options: `yolo` takes none. Name a plug-in detector, or set this to null")
        return self

    @model_validator(mode="after")
    def _a_large_verifier_needs_a_verifier(self) -> Self:
        has_verifier = self.uses_shipped_detector or self.detector_proposer or self.detector_verifier
        if self.detector_large_verifier and not has_verifier:
            raise ValueError(
                "detector_large_verifier: it judges a verifier's boxes. "
                "Set detector_proposer or detector_verifier too"
            )
        return self
