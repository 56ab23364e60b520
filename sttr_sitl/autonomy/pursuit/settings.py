"""The `pursuit` and `safety` sections of a scenario."""

from pydantic import Field

from sttr_sitl.autonomy.pursuit.keep_out import KeepOut
from sttr_sitl.config.section import GivenOptions, Section


class PursuitSettings(Section):
    """How the observers follow."""

    controller: str = Field(default="follow", max_length=1000)
    """`follow` surrounds the target, `hover` stays put, `circle` orbits the cue. Or a plug-in."""
    options: GivenOptions = Field(default={}, validate_default=True)
    """A plug-in controller's own settings."""
    standoff_m: float = Field(default=10.0, ge=2, le=200)
    """The distance to keep from the target."""
    elevation_deg: float = Field(default=12.0, ge=0, le=45)
    """How far above the target the formation flies, so that no teammate is seen right behind it."""
    gain_per_s: float = Field(default=0.9, ge=0.001, le=5)
    """Speed asked for per metre of distance from the observer's place in the formation."""
    circle_speed_m_s: float = Field(default=2.0, ge=0, le=20)
    """The speed of `circle`."""
    cue_sigma_m: float | None = Field(default=None, ge=0, le=100)
    """How far off the observers take the cue to be. Default: `target.cue_error_m`, which is how far it is."""
    search_height_m: float = Field(default=4.5, ge=0, le=50)
    """How far above its place an observer waits while it has no estimate to trust, clear of the target."""


class SafetySettings(Section):
    """Limits that hold whatever the controller asks for."""

    separation_m: float = Field(default=4.0, ge=0.5, le=50)
    """The distance that an observer keeps from its teammates and from the estimated target."""
    floor_m: float = Field(default=2.0, ge=0, le=1000)
    """The lowest height, once the observer has climbed past it."""
    ceiling_m: float = Field(default=60.0, ge=0.1, le=1000)
    """The greatest height."""
    fence_m: float = Field(default=150.0, ge=0.1, le=400)
    """The geofence is a square that reaches this far east, west, north and south of the origin."""
    keep_out: tuple[KeepOut, ...] = Field(default=(), max_length=100)
    """Volumes that observers fly round. One that enters a volume fails the run."""
    max_speed_m_s: float = Field(default=12.0, ge=0.01, le=20)
    """The greatest speed asked of the autopilot."""
    max_acceleration_m_s2: float = Field(default=6.0, ge=0.01, le=15)
    """The fastest change in the velocity asked of the autopilot."""
    watchdog_s: float = Field(default=0.5, ge=0.25, le=10)
    """A vehicle that gets no new setpoint for this long stops."""
    quorum: bool = True
    """When the radio splits the team, only its larger part follows. Without this, the parts can meet."""
