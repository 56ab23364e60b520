"""Holds what `perceive` is given: one camera's files, its mount, and the marks on its target."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import Field

from sttr_sitl.autonomy.perception.settings import PerceptionSettings
from sttr_sitl.config.section import Section
from sttr_sitl.formats.px4_topics import Px4Origin

_Offset = Annotated[float, Field(ge=-1e8, le=1e8)]
"""In m. With no log the offset places a still camera, so it may be far from the origin."""


class MountSettings(Section):
    """Where a real camera sits. The keys mean what they mean in a scenario, but all default to zero."""

    pitch_down_deg: float = Field(default=0.0, ge=-90, le=90)
    """How far the camera looks below the airframe's nose. Not used if a log has the mount's angles."""
    offset_m: tuple[_Offset, _Offset, _Offset] = (0.0, 0.0, 0.0)
    """The camera's position in the body frame: forward, left, up."""
    clock_offset_s: float = Field(default=0.0, ge=-1e11, le=1e11)
    """The logs' clock minus the frames'."""


class FootageSettings(Section):
    """The keys that `perceive --set` takes."""

    camera: MountSettings = MountSettings()
    perception: PerceptionSettings = PerceptionSettings.model_validate({})


@dataclass(frozen=True)
class Mark:
    """The target is at this pixel of this frame, counted from 0."""

    frame: int
    u: float
    v: float
    size_px: float | None = None
    """The longer side of its box, if a search found it."""
    ends_track: bool = False
    """Whether the searches after this one no longer found it."""


@dataclass(frozen=True)
class Footage:
    """One camera's files."""

    source: Path
    """A video, a folder of pictures or a ROS bag."""
    calibration: Path | None = None
    """Not needed with `fov_deg`, or for a bag that has CameraInfo."""
    logs: tuple[Path, ...] = ()
    """With none, and none in a bag, the camera is taken to stand still."""
    times: Path | None = None
    fps: float | None = None
    marks: tuple[Mark, ...] = ()
    origin: Px4Origin | None = None
    utc: bool = False
    fov_deg: float | None = None
    """The horizontal field of view of a lens that is taken to have no distortion."""
    topics: tuple[str, ...] = ()
    """The topics chosen, where a bag has several of a type."""
