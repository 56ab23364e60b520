"""The Earth's magnetic field, which the bridge turns into each vehicle's compass readings."""

import math

from sttr_sitl.drivers.vehicle.link import Origin


def earth_field(origin: Origin) -> tuple[float, float, float]:
    """East, north and up, in gauss, from pymavlink's table of the International Geomagnetic Reference Field.

    Its declination is within 0.4° of PX4's own model nearly everywhere from 50° S to 60° N. The table in
    Gazebo's magnetometer is coarser: it is 1.6° off at Sydney.
    """
    from pymavlink.mavextra import get_mag_field_ef

    latitude, longitude, _ = origin
    declination_deg, inclination_deg, gauss = get_mag_field_ef(latitude, (longitude + 180) % 360 - 180)
    declination, inclination = math.radians(declination_deg), math.radians(inclination_deg)
    level = gauss * math.cos(inclination)
    return level * math.sin(declination), level * math.cos(declination), -gauss * math.sin(inclination)
