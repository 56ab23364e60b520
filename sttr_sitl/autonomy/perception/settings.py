"""The `perception` section of a scenario."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from sttr_sitl.config.section import GivenOptions, Section, UserFile

Layout = Literal["yolov8", "yolov5", "end-to-end"]
_MAX_CLASS_NUMBER = 100_000
"""Several times the 21,841 classes of the whole of ImageNet."""
_ClassName = Annotated[str, Field(max_length=200)]
_ClassNumber = Annotated[int, Field(ge=0, le=_MAX_CLASS_NUMBER)]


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

    kind: Literal["vision", "synthetic"] = "vision"
    """`vision` runs the networks on images. `synthetic` is noisy geometry, with no images or occlusion."""
    detector: str = Field(default="yolo", max_length=1000)
    """`yolo`, or a plug-in."""
    options: GivenOptions = Field(default={}, validate_default=True)
    """A plug-in detector's own settings."""
    detector_weights: UserFile | None = None
    """A YOLO's `.onnx` or an Ultralytics `.pt`, in place of the shipped one. A `.pt` file can run code."""
    detector_class: _ClassName | _ClassNumber | None = None
    """The class to follow, by name or number. Needed if the detector has several."""
    detector_layout: Layout | None = None
    """How an `.onnx` detector lays out its boxes. Needed only if its shape and values leave that open."""
    detector_proposer: UserFile | None = None
    """A `proposer.onnx` from retraining, to find a search's boxes. The shipped detector has its own."""
    detector_verifier: UserFile | None = None
    """A `verifier.onnx` from retraining, to judge a search's boxes. The shipped detector has its own."""
    detector_large_verifier: UserFile | None = None
    """A `large-verifier.onnx` from retraining, to judge doubtful boxes. The shipped verifier has its own."""
    flow_weights: UserFile | None = None
    """A torchvision RAFT checkpoint (small or large) or an `.onnx` export, in place of the shipped one."""
    min_score: float = Field(default=0.15, gt=0, lt=1)
    """Detections below this confidence are dropped. Starting a track from a search takes 0.5."""
    rate_from: Literal["flow", "boxes", "flow-without-gyro", "none"] = "flow"
    """Where the bearing rate comes from. All but `flow` are there for comparison."""
    target_size_m: float = Field(default=0.58, gt=0, le=20)
    """Roughly how wide the target is."""
    synthetic: SyntheticSettings = SyntheticSettings()

    @field_validator("detector_class", mode="before")
    @classmethod
    def _a_class_number_is_in_range(cls, value: object) -> object:
        """Name the range. The union's own refusal would only say that the number is not a text."""
        if isinstance(value, int) and not 0 <= value <= _MAX_CLASS_NUMBER:
            raise ValueError(f"a class's number should be from 0 to {_MAX_CLASS_NUMBER}")
        return value

    @model_validator(mode="after")
    def _options_need_a_plugin(self) -> Self:
        if self.detector == "yolo" and self.options:
            raise ValueError("options: `yolo` takes none. Name a plug-in detector, or set this to null")
        return self

    @model_validator(mode="after")
    def _a_large_verifier_needs_a_verifier(self) -> Self:
        own_detector = self.detector != "yolo" or self.detector_weights is not None
        if (
            self.detector_large_verifier
            and own_detector
            and not (self.detector_proposer or self.detector_verifier)
        ):
            raise ValueError(
                "detector_large_verifier: it judges a verifier's boxes. "
                "Set detector_proposer or detector_verifier too"
            )
        return self
