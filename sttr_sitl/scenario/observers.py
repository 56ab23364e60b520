"""The `observers` section of a scenario."""

from pydantic import Field

from sttr_sitl.config.section import Name, Section
from sttr_sitl.scenario.sdf_source import SdfSource


class ObserverSettings(Section):
    """The camera drones, named `obs0`, `obs1` and so on."""

    count: int = Field(default=3, ge=2, le=6)
    """How many there are."""
    airframe: Name = "quad"
    """One of the shipped airframes."""
    model: SdfSource | None = None
    """With `--sim gazebo`: an SDF model in place of the airframe, as a file or as `model://NAME`."""
    compute_latency_s: float = Field(default=0.1, ge=0, le=2)
    """Simulated time from a frame to its setpoint, rounded up to whole camera periods."""
    acquire_timeout_s: float = Field(default=10.0, ge=0, le=600)
    """The pursuit starts once every observer follows, or this long after all have climbed."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"obs{index}" for index in range(self.count))
