"""How a bird looks."""

import math

import numpy as np

from sttr_sitl.core.geometry.frames import from_euler
from sttr_sitl.sim.scene.mesh import Part, box, merge, spheroid


def bird_parts(rng: np.random.Generator, name: str) -> list[Part]:
    """A black, grey or white bird that glides along x, with wings that span 0.4 to 0.64 m."""
    flap, span = rng.uniform(-0.6, 0.8), rng.uniform(0.2, 0.32)
    pieces = [spheroid(0.045, 0.16).placed((0, 0, 0), from_euler(0, math.pi / 2, 0))]
    for side in (1, -1):
        wing = box((0.11, span, 0.012)).placed((0, side * span / 2, 0))
        pieces.append(wing.placed((0, 0, 0), from_euler(side * flap, 0, side * 0.25)))
    colour = np.clip(rng.choice([30, 80, 220]) * rng.uniform(0.6, 1.3) + rng.normal(0, 12, 3), 5, 250)
    return [Part(name, merge(pieces), np.full((8, 8, 3), colour, np.uint8))]
