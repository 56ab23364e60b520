"""Loads an airframe, and builds the meshes that draw it."""

import math
import re
from dataclasses import replace

import numpy as np

from sttr_sitl.core.geometry.frames import from_euler
from sttr_sitl.core.resources import MODELS
from sttr_sitl.scenario.airframe import GRAVITY as GRAVITY
from sttr_sitl.scenario.airframe import Airframe as Airframe
from sttr_sitl.sim.scene.catalogue import load_shipped
from sttr_sitl.sim.scene.mesh import Mesh, Part, box, merge, revolve, spheroid

ROTOR_SIGNS = ((1, -1), (-1, 1), (1, 1), (-1, -1))
"""(forward, left) of each rotor in PX4's order for an X frame. The first two turn anticlockwise."""
_SWATCH = 8
"""The side of one colour's square in an airframe's texture, in pixels. Filtering does not mix them at it."""
_MEASURED = re.compile(r"model of (?!0+\.000)(\d{1,2}\.\d{3}) m")
"""Matches a `measured_name`, and captures its width."""


def load_airframe(name: str | Airframe, key: str = "airframe") -> Airframe:
    """Return the airframe that a scenario gives. A `measured_name` gives `quad`, spread to that width."""
    if isinstance(name, Airframe):
        return name
    if (measured := _MEASURED.fullmatch(name)) is None:
        return load_shipped(Airframe, MODELS, name, key)
    frame = load_shipped(Airframe, MODELS, "quad", key)
    scale = float(measured[1]) / frame.width_m
    return frame.model_copy(
        update={size: scale * getattr(frame, size) for size in ("rotor_offset_m", "propeller_radius_m")}
    )


def measured_name(width_m: float) -> str:
    """Return the `airframe` that a flown scenario stores for a user's model, so that its size is known."""
    return f"model of {width_m:.3f} m"


def is_measured(name: str | Airframe) -> bool:
    """Return whether an airframe's name came from `measured_name`."""
    return isinstance(name, str) and _MEASURED.fullmatch(name) is not None


def airframe_parts(frame: Airframe, name: str) -> list[Part]:
    """Return the meshes that draw it: the solid body, and the spinning propellers as see-through discs."""
    palette = np.array([[frame.hull_colour, frame.arm_colour, frame.motor_colour, (70, 70, 74)]], np.uint8)
    texture = palette.repeat(_SWATCH, axis=0).repeat(_SWATCH, axis=1)

    def painted(mesh: Mesh, swatch: int) -> Mesh:
        return replace(mesh, uv=np.full_like(mesh.uv, ((swatch + 0.5) / 4, 0.5)))

    length, width, height = frame.hull_m
    thickness = frame.arm_thickness_m
    radius = frame.propeller_radius_m
    solid = [
        painted(box(frame.hull_m), 0),
        painted(spheroid(width * 0.55, height * 0.5).placed((0, 0, height * 0.4)), 0),
        painted(box((0.05, 0.05, 0.05)).placed((length / 2, 0, -0.045)), 2),
    ]
    discs = []
    for forward, left in ROTOR_SIGNS:
        x = forward * frame.rotor_offset_m
        y = left * frame.rotor_offset_m
        arm = box((math.hypot(x, y), thickness, thickness))
        solid += [
            painted(arm.placed((x / 2, y / 2, 0), from_euler(0, 0, math.atan2(y, x))), 1),
            painted(box((0.045, 0.045, 0.06)).placed((x, y, 0.02)), 2),
            painted(box((0.018, 0.018, frame.leg_m)).placed((x * 0.6, y * 0.6, -frame.leg_m / 2)), 1),
        ]
        if frame.guards:
            ring = [(radius, 0.015), (radius + 0.012, 0.035), (radius, 0.06), (radius, 0.015)]
            solid.append(painted(revolve(ring, 12).placed((x, y, 0)), 1))
        discs.append(painted(spheroid(radius, 0.008, 10, 3).placed((x, y, 0.055)), 3))
    return [
        Part(f"{name}_body", merge(solid), texture),
        Part(f"{name}_rotors", merge(discs), texture, opacity=0.4),
    ]
