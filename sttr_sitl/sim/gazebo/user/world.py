"""A user's world: its place on Earth, its wind, and what of it goes into the world that is flown."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.drivers.vehicle.link import ORIGIN_RANGE, Origin, on_earth
from sttr_sitl.sim.gazebo.user.xml import numbers

_REPLACED = ("physics", "spherical_coordinates", "gz:policies")
"""The run sets these itself."""


@dataclass(frozen=True)
class UserWorld:
    """A resolved world."""

    source: Path
    element: Element
    version: str
    changes: tuple[str, ...] = ()
    """Each way in which `element` differs from the file, as a clause."""
    warnings: tuple[str, ...] = ()
    """What of it can be hit, but is not among the scenario's obstacles."""

    @property
    def contents(self) -> list[Element]:
        return [child for child in self.element if child.tag not in _REPLACED]

    @property
    def systems(self) -> set[str]:
        """The names of the systems that it loads itself, such as `Physics`."""
        return {each.get("name", "").rpartition("::")[2] for each in self.element.findall("plugin")}

    @property
    def wind(self) -> Array:
        """ENU, in m/s."""
        return np.array(numbers(self.element, "wind/linear_velocity", "0 0 0"))

    def origin(self) -> Origin | None:
        """Where it says that it is, if it does."""
        if (place := self.element.find("spherical_coordinates")) is None:
            return None
        if (
            numbers(place, "heading_deg")[0]
            or place.findtext("world_frame_orientation", "ENU").strip() != "ENU"
        ):
            raise InputError(
                f"{self.source}: its <spherical_coordinates> turn x away from east, which cannot be flown. "
                "Set world.origin to fly it with x east"
            )
        latitude, longitude, altitude = (
            numbers(place, tag)[0] for tag in ("latitude_deg", "longitude_deg", "elevation")
        )
        if not on_earth(latitude, longitude, altitude):
            raise InputError(f"{self.source}: its <spherical_coordinates> should be {ORIGIN_RANGE}")
        return latitude, longitude, altitude

    def check_names(self, vehicles: Collection[str]) -> None:
        for child in self.element:
            if child.get("name") in vehicles:
                raise InputError(f"{self.source}: rename its {child.get('name')}. A vehicle has that name")
