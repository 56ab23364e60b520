"""The settings of the relays, which give each PX4 its GPS and its compass and steer each gimbal."""

import math
from dataclasses import dataclass

import numpy as np

from sttr_sitl.autonomy.perception.settings import CameraMount
from sttr_sitl.drivers.vehicle.link import Origin
from sttr_sitl.sim.world import Layout

_COMPASS_SIGMA_GAUSS = (0.0001, 0.0001, 0.0001)
"""The noise of the shipped airframes' compass, which is that of PX4's own x500 model."""
_SEED_LIMIT = 2**31
"""Gazebo reads its seed as a signed 32-bit number, and takes 0 to mean none."""


@dataclass(frozen=True)
class RelaySettings:
    """What the relays of one vehicle need to know."""

    vehicle: str
    compass_sigma_gauss: tuple[float, ...]
    seed: int
    """The seed of the compass's noise."""
    gimbal_pitch_down: float | None
    """The camera's angle below the horizon in radians, or None if there is no gimbal."""


def relay_settings(layout: Layout) -> list[RelaySettings]:
    """The settings for each vehicle of a layout, in the order of its pads."""
    has_gimbal = layout.mount.mount == CameraMount.GIMBAL
    gimbal_pitch = math.radians(layout.mount.pitch_down_deg) if has_gimbal else None
    return [
        RelaySettings(
            vehicle=pad.name,
            compass_sigma_gauss=pad.model.compass_sigma_gauss if pad.model else _COMPASS_SIGMA_GAUSS,
            seed=noise_seed(layout.seed, source),
            gimbal_pitch_down=gimbal_pitch if pad.observes else None,
        )
        for source, pad in enumerate(layout.pads, start=1)
    ]


def noise_seed(scenario_seed: int, source: int = 0) -> int:
    """The seed of one source of noise. Source 0 is Gazebo's own sensors, and the compasses follow."""
    return int(np.random.default_rng([scenario_seed, source]).integers(1, _SEED_LIMIT))


def earth_field(origin: Origin) -> tuple[float, float, float]:
    """East, north and up, in gauss, from pymavlink's table of the International Geomagnetic Reference Field.

    Its declination is within 0.4° of PX4's own model nearly everywhere from 50° S to 60° N. The table in
    Gazebo's magnetometer is coarser: it is 1.6° off at Sydney.
    """
    from pymavlink.mavextra import get_mag_field_ef

    latitude, longitude, _ = origin
    declination_deg, inclination_deg, gauss = get_mag_field_ef(latitude, (longitude + 180) % 360 - 180)
    declination = math.radians(declination_deg)
    inclination = math.radians(inclination_deg)
    level = gauss * math.cos(inclination)
    return level * math.sin(declination), level * math.cos(declination), -gauss * math.sin(inclination)
