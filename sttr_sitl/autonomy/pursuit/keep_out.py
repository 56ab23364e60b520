"""Volumes that observers stay out of, and the way round them."""

import itertools
import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from sttr_sitl.config.section import Section
from sttr_sitl.core.geometry.frames import UP, azimuth, length, wrap
from sttr_sitl.core.stamped import Array

_LOOK_AHEAD_S = 2.5
"""A volume is steered round once it is this near in time: before the safety filter would brake for it."""
_Metres = Annotated[float, Field(ge=-1e4, le=1e4)]
_Length = Annotated[float, Field(ge=0, le=1e4)]


class KeepOut(Section):
    """An upright box or cylinder. With both a size and a radius, it is a box with rounded corners."""

    centre_m: tuple[_Metres, _Metres]
    """East and north of its middle."""
    size_m: tuple[_Length, _Length] = (0.0, 0.0)
    """A box's extent east and north."""
    radius_m: _Length = 0.0
    """A cylinder's radius."""
    bottom_m: _Metres = 0.0
    """The height at which it begins."""
    top_m: _Metres = 1000.0
    """The height at which it ends."""

    @model_validator(mode="after")
    def _has_volume(self) -> Self:
        if not (self.radius_m or min(self.size_m)):
            raise ValueError("give size_m for a box, or radius_m for a cylinder")
        if self.top_m <= self.bottom_m:
            raise ValueError("top_m must be above bottom_m")
        return self

    def clearance(self, point: Array) -> tuple[Array, float]:
        """The unit vector that leads away from it, and the distance in m, which is negative inside."""
        offset = point[:2] - self.centre_m
        past = np.abs(offset) - np.array(self.size_m) / 2
        outward = np.maximum(past, 0) if past.max() > 0 else np.eye(2)[past.argmax()]
        sideways = np.append(np.copysign(outward, offset) / length(outward), 0.0)
        beside = (length(outward) if past.max() > 0 else float(past.max())) - self.radius_m
        above, below = float(point[2] - self.top_m), float(self.bottom_m - point[2])
        # The way out of a volume that stands on the ground is never down.
        vertical, beyond = (-UP, below) if below > above and self.bottom_m > 0 else (UP, above)
        if min(beside, beyond) > 0:
            distance = math.hypot(beside, beyond)
            return (beside * sideways + beyond * vertical) / distance, distance
        return (sideways, beside) if beside > beyond else (vertical, beyond)

    def steer_round(self, position: Array, wanted: Array, margin_m: float) -> Array:
        """The velocity, turned to the nearer edge of the volume and its margin if it would run into them."""
        speed = math.hypot(wanted[0], wanted[1])
        normal, distance = self.clearance(position)
        if normal[2] or not 0 < distance < margin_m + speed * _LOOK_AHEAD_S:
            return wanted
        middle, edges = azimuth(-normal), []
        for signs in itertools.product((-0.5, 0.5), repeat=2):
            corner = np.multiply(signs, self.size_m) + self.centre_m - position[:2]
            reach = math.asin(min(1.0, (self.radius_m + margin_m) / length(corner)))
            edges += [wrap(azimuth(corner) - middle) + side * reach for side in (-1, 1)]
        course = wrap(azimuth(wanted) - middle)
        right, left = max(min(edges), -math.pi / 2), min(max(edges), math.pi / 2)
        if not right < course < left:
            return wanted
        turned = middle + (left if left - course < course - right else right)
        return np.array([speed * math.cos(turned), speed * math.sin(turned), wanted[2]])
