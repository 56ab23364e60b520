"""What must hold of the vehicle before the onboard program starts."""

from sttr_sitl.core.errors import InputError
from sttr_sitl.drivers.vehicle.companion import CompanionLink
from sttr_sitl.onboard.settings import CompanionSettings

_SAFE_ACTIONS = {5: "Hold", 0: "Position", 3: "Return", 4: "Land"}
"""The values of COM_OBL_RC_ACT under which a vehicle neither drifts nor falls."""
_LONGEST_LOSS_S = 1.0
"""PX4's default, and what teammates allow for when they keep clear of a silent vehicle."""
_GROUND_TOLERANCE_M = 15.0
"""Over three σ of a poor GPS's height. Mistaking the ellipsoid for sea level is usually off by more."""


def check_vehicle(settings: CompanionSettings, autopilot: CompanionLink) -> None:
    """Raise InputError unless PX4 fails safe without this program, and the vehicle is inside the geofence."""
    name = settings.name
    state = autopilot.state()
    action, loss_s = autopilot.parameters("COM_OBL_RC_ACT", "COM_OF_LOSS_T")
    if action not in _SAFE_ACTIONS:
        choices = ", ".join(f"{value} ({mode})" for value, mode in _SAFE_ACTIONS.items())
        raise InputError(
            f"{name}: PX4's COM_OBL_RC_ACT is {action}, so the vehicle would drift or fall if this program "
            f"died. Set it to one of {choices}"
        )
    if loss_s > _LONGEST_LOSS_S:
        raise InputError(
            f"{name}: PX4's COM_OF_LOSS_T is {loss_s:g} s, and the vehicle would fly on that long if this "
            f"program died. Set it to {_LONGEST_LOSS_S:g} or less"
        )
    if state.armed and state.offboard:
        raise InputError(f"{name}: the vehicle is already flying in Offboard mode. Switch it to Hold first")
    east, north, up = autopilot.odometry_near(autopilot.clock.now()).position.tolist()
    where = f"{name}: it is {east:z.0f} m east, {north:z.0f} m north and {up:z.0f} m up from `origin`"
    if state.on_ground and abs(up) > _GROUND_TOLERANCE_M:
        raise InputError(f"{where}, and on the ground. Give the ground's altitude above sea level there")
    if max(abs(east), abs(north)) > settings.safety.fence_m or up > settings.safety.ceiling_m:
        raise InputError(f"{where}, which is outside the geofence")
