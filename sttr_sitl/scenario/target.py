"""The `target` section of a scenario. Onboard code never reads it."""

from typing import Literal, Self

from pydantic import Field, model_validator

from sttr_sitl.config.section import Section, UserFile
from sttr_sitl.scenario.sdf_source import SdfSource


class TargetSettings(Section):
    """The target and the path that it flies. It hovers at the path's start until the pursuit begins."""

    path: Literal["eight", "square", "waypoints", "track", "random", "hover"] = "eight"
    """The kind of path."""
    airframe: str = "quad"
    """One of the shipped airframes."""
    model: SdfSource | None = None
    """With `--sim gazebo`: an SDF model in place of the airframe, as a file or as `model://NAME`."""
    height_m: float = Field(default=10.0, ge=1, le=500)
    """The mean height of `eight`, `square`, `random` and `hover`."""
    height_swing_m: float = Field(default=2.0, ge=0, le=100)
    """How far `eight` and `random` rise and sink about that height."""
    size_m: tuple[float, float] = (28.0, 12.0)
    """The east and north extent of `eight`, `square` and `random`."""
    speed_m_s: float = Field(default=5.8, gt=0, le=20)
    """The peak speed of `eight` and `random`, and the cruising speed of `square` and `waypoints`."""
    acceleration_m_s2: float = Field(default=4.0, gt=0, le=10)
    """How hard `square` and `waypoints` take their corners, and how hard every path starts."""
    waypoints: tuple[tuple[float, float, float], ...] = Field(default=(), max_length=10_000)
    """East, north and up for `waypoints`, flown as a closed loop."""
    file: UserFile | None = None
    """For `track`: a table of positions or of latitude and longitude, a GPX file, a PX4 ULog or a ROS bag."""
    topic: str | None = None
    """For a ROS bag: the topic that holds the track. Needed if several could."""
    cue_error_m: float = Field(default=3.0, ge=0, le=100)
    """How far off the one rough position is that the observers are given."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.path == "waypoints" and len(set(self.waypoints)) < 2:
            raise ValueError("path: waypoints needs at least two different waypoints")
        if self.path == "track" and self.file is None:
            raise ValueError("path: track needs a file")
        if min(self.size_m) <= 0:
            raise ValueError("size_m must be two positive lengths")
        return self
