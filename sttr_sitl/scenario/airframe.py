"""A quadcopter as a file in `models/`, or one of the user's, describes it: how it flies and how it looks."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from sttr_sitl.config.section import Name, Section
from sttr_sitl.scenario.descriptions import Colour, read_if_a_file

GRAVITY = 9.80665
"""Standard gravity, in m/s²."""
SHIPPED_MASS_KG = 1.4
"""That of every shipped airframe."""
SHIPPED_ROTOR_OFFSET_M = 0.16
"""That of every shipped airframe."""
_SHIPPED_INERTIA_KG_M2 = (0.018, 0.018, 0.032)
"""That of every shipped airframe."""
_LEAST_THRUST_OVER_WEIGHT = 1.2
"""With less, a quadcopter that hovers has too little thrust left to climb or to steer."""

_SizeM = Annotated[float, Field(ge=0.002, le=20)]
_InertiaKgM2 = Annotated[float, Field(ge=1e-6, le=10_000)]


class Airframe(Section):
    """A quadcopter's mass, rotors and looks. Its origin is its centre of mass.

    The defaults are those of `quad`: a dark camera drone of 1.4 kg that can lift 2.4 times that.
    """

    mass_kg: float = Field(default=SHIPPED_MASS_KG, ge=0.01, le=1000)
    """Its mass at take-off."""
    inertia_kg_m2: tuple[_InertiaKgM2, _InertiaKgM2, _InertiaKgM2] | None = None
    """Its moments of inertia in roll, pitch and yaw. Default: `quad`'s, scaled to its mass and size."""
    rotor_offset_m: _SizeM = SHIPPED_ROTOR_OFFSET_M
    """Each rotor is this far from the centre along both the forward and the left axis."""
    max_rotor_thrust_n: float = Field(default=8.2, gt=0, le=10_000)
    """The greatest thrust of one of its four rotors."""
    drag_n_s_m: float = Field(default=0.2, ge=0, le=1000)
    """Rotor drag in a hover, per m/s of airspeed."""
    leg_m: _SizeM = 0.13
    """The centre's height when it stands on the ground."""
    hull_m: tuple[_SizeM, _SizeM, _SizeM] = (0.22, 0.13, 0.08)
    """The hull's length, width and height."""
    arm_thickness_m: _SizeM = 0.032
    """The side of an arm's square section."""
    propeller_radius_m: _SizeM = 0.10
    """Half a propeller's diameter."""
    guards: bool = False
    """Whether each propeller has a ring round it."""
    hull_colour: Colour = (62, 64, 72)
    """The hull's red, green and blue."""
    arm_colour: Colour = (40, 40, 44)
    """Those of the arms, the legs and the guards."""
    motor_colour: Colour = (150, 150, 155)
    """Those of the motors and the camera."""

    @model_validator(mode="after")
    def _can_fly(self) -> Self:
        if self.thrust_over_weight < _LEAST_THRUST_OVER_WEIGHT:
            least_n = _LEAST_THRUST_OVER_WEIGHT * self.mass_kg * GRAVITY / 4
            raise ValueError(
                f"max_rotor_thrust_n: four rotors of {self.max_rotor_thrust_n:g} N cannot fly "
                f"{self.mass_kg:g} kg. Each needs at least {math.ceil(100 * least_n) / 100:g} N"
            )
        if 2 * max(self.moments_kg_m2) > sum(self.moments_kg_m2):
            raise ValueError("inertia_kg_m2: no body has one moment that is more than the other two together")
        return self

    @property
    def moments_kg_m2(self) -> tuple[float, ...]:
        """Its moments of inertia in roll, pitch and yaw, whether stated or not."""
        scale = self.mass_kg / SHIPPED_MASS_KG * (self.rotor_offset_m / SHIPPED_ROTOR_OFFSET_M) ** 2
        return self.inertia_kg_m2 or tuple(scale * moment for moment in _SHIPPED_INERTIA_KG_M2)

    @property
    def width_m(self) -> float:
        """The width from one propeller's tip to its neighbour's far tip."""
        return 2 * (self.rotor_offset_m + self.propeller_radius_m)

    @property
    def thrust_over_weight(self) -> float:
        """How many times its own weight it can lift."""
        return 4 * self.max_rotor_thrust_n / (self.mass_kg * GRAVITY)


AirframeSource = Annotated[Name | Airframe, read_if_a_file(Airframe)]
"""A shipped airframe's name, or the description that a user's file holds."""
