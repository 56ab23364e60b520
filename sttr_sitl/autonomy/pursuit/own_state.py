"""What the pilot is told of its own vehicle in each period."""

from collections.abc import Collection
from dataclasses import dataclass

from sttr_sitl.core.stamped import Array, Measurement, Odometry


@dataclass(frozen=True, kw_only=True)
class OwnState:
    """What an observer makes of its own sensors in one period, with its corrections applied."""

    odometry: Odometry
    correction: Array
    """What self-calibration added to the reported position, (3,) in m."""
    azimuth_error: float
    """The camera's reported azimuth less its true one, in rad."""
    measurement: Measurement | None
    """The target's bearing in this period's frame, if it was seen."""
    range_m: float
    """The target's distance as the size of its box suggests. Infinite if it was not seen."""
    teammates_seen: Collection[int]
    """The teammates that were found in this period's frame, by their places in the team."""
    land: bool
    """Whether the operator or the autopilot has called a landing."""
    camera_on: bool
    """False while the operator has the cameras off, as during the team's take-off."""
    hold: str | None = None
    """Why it must stay where it is. None if it may fly."""
    on_ground: bool | None = None
    """What the autopilot's land detector says. None if that is not known."""
    go_home: bool = False
    """Whether it is to fly back to its pad. `land` overrules it."""
    ordered_to_hold: bool = False
    """Whether the operator has told it to stay where it is. Unlike `hold`, this also stops a return."""
    battery: float | None = None
    """The share of its charge that is left. None if the autopilot reports none."""
    gps_lost: bool = False
    """Whether its GPS receiver has lost the fix that it had."""
