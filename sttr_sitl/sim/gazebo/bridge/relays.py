"""The GPS, the compass and the gimbal's controller, for a world without the compiled lockstep system."""

import math
import random
from collections.abc import Sequence
from typing import Any

from . import Bindings

Triple = tuple[float, float, float]

_COMPASS_PERIOD_NS = 30_000_000
"""At least this between readings. PX4 averages them down to 15 Hz (SENS_MAG_RATE), so more are wasted."""


def px4_topic(world: str, model: str, sensor: str, topic: str) -> str:
    """The topic on which PX4 expects a sensor. The names are compiled into it."""
    return f"/world/{world}/model/{model}/link/base_link/sensor/{sensor}/{topic}"


def compass_reading(field: Triple, quaternion: Sequence[float]) -> Triple:
    """What to publish so that PX4 measures the ENU `field` on a body of attitude (w, x, y, z).

    PX4 takes (−y, −x, z) of the message as its forward, right and down components. That is a mirror
    image, which no mounting of Gazebo's own magnetometer could undo.
    """
    w, x, y, z = quaternion
    east, north, up = field
    forward = (1 - 2 * (y * y + z * z)) * east + 2 * (x * y + w * z) * north + 2 * (x * z - w * y) * up
    left = 2 * (x * y - w * z) * east + (1 - 2 * (x * x + z * z)) * north + 2 * (y * z + w * x) * up
    above = 2 * (x * z + w * y) * east + 2 * (y * z - w * x) * north + (1 - 2 * (x * x + y * y)) * up
    return left, -forward, -above


class GpsRelay:
    """Passes the fixes that a model publishes on `/MODEL/navsat` to PX4, with an offset."""

    def __init__(self, gz: Bindings, world: str, model: str) -> None:
        self.offset = (0.0, 0.0, 0.0)
        """Degrees of latitude, degrees of longitude and metres of altitude."""
        kind = gz.message("navsat", "NavSat")
        self._px4 = gz.node.advertise(px4_topic(world, model, "navsat_sensor", "navsat"), kind)
        self.subscribed = bool(gz.node.subscribe(kind, f"/{model}/navsat", self._on_fix))

    def _on_fix(self, fix: Any) -> None:
        north, east, up = self.offset
        fix.latitude_deg += north
        fix.longitude_deg += east
        fix.altitude += up
        self._px4.publish(fix)


class CompassRelay:
    """Turns a vehicle's true attitudes into compass readings for PX4, with white noise on each axis."""

    def __init__(
        self, gz: Bindings, world: str, model: str, field: Triple, sigma_gauss: Triple, seed: int
    ) -> None:
        self._field = field
        self._sigma_gauss = sigma_gauss
        self._random = random.Random(seed)
        self._due_ns = 0
        self._kind = gz.message("magnetometer", "Magnetometer")
        self._px4 = gz.node.advertise(
            px4_topic(world, model, "magnetometer_sensor", "magnetometer"), self._kind
        )

    def on_attitude(self, t_ns: int, quaternion: Sequence[float]) -> None:
        if t_ns >= self._due_ns:
            self._due_ns = t_ns + _COMPASS_PERIOD_NS
            x, y, z = map(self._random.gauss, compass_reading(self._field, quaternion), self._sigma_gauss)
            self._px4.publish(self._kind(field_tesla={"x": x, "y": y, "z": z}))  # PX4 reads it as gauss


class Gimbal:
    """Turns a gimbal's two joints against the airframe's tilt. `pitch_down` is in radians."""

    def __init__(self, gz: Bindings, model: str, pitch_down: float) -> None:
        self._pitch_down = pitch_down
        self._angle = gz.message("double", "Double")
        self._roll = gz.node.advertise(f"/{model}/gimbal/roll", self._angle)
        self._pitch = gz.node.advertise(f"/{model}/gimbal/pitch", self._angle)

    def on_attitude(self, quaternion: Sequence[float]) -> None:
        w, x, y, z = quaternion
        roll = math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
        pitch = math.asin(max(-1, min(1, 2 * (w * y - z * x))))
        self._roll.publish(self._angle(data=-roll))
        self._pitch.publish(self._angle(data=self._pitch_down - pitch))
