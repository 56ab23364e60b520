"""Random sceneries, airframes and poses for training pictures. The labels come from the geometry."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import BODY_FROM_FORWARD_CAMERA, from_euler, from_rotvec
from sttr_sitl.core.stamped import Array
from sttr_sitl.scenario.descriptions import Colour
from sttr_sitl.sim.others import bird_parts
from sttr_sitl.sim.scene.airframe import airframe_parts, load_airframe
from sttr_sitl.sim.scene.mesh import Part
from sttr_sitl.sim.scene.scenery import Scenery, build_scenery, load_description

CAMERA = Camera.ideal(640, 480, math.radians(80))
"""The default camera."""
COLUMNS = 6
"""The columns of a grid with one drone or bird in each cell, which leaves room for the widest."""
ROWS = 4
"""The rows of that grid."""
BIRDS = 3
"""How many of its cells hold a bird."""
DRONES = COLUMNS * ROWS - BIRDS
UNDERGROUND = np.array([0.0, 0.0, -50.0])
"""Where a model waits that has no clear place in a picture."""
_SIZES_PX = (5, 18, 70)
"""A drone's least, likeliest and greatest width."""
_LARGE_PX = (60, 100, 150)
"""The same for large drones. Flights shrink those, so only tests need them."""
_SPARSE_CELLS = (5, 10, 17)
"""The cells that are used for large drones, which would overlap in neighbouring ones."""
_FIRST_TRAINING_SEED = 1000
"""Shipped scenarios and the held-out set use scenery seeds below this."""


@dataclass(frozen=True)
class View:
    """One picture: the camera, and every drone and then every bird."""

    camera_position: Array
    world_from_camera: Array
    positions: Array
    rotations: Array


def _colour(rng: np.random.Generator, near: Colour, spread: float) -> Colour:
    red, green, blue = np.clip(np.array(near) * rng.uniform(0.6, 1.3) + rng.normal(0, spread, 3), 5, 250)
    return int(red), int(green), int(blue)


def random_scene(index: int, held_out: bool) -> tuple[Scenery, list[list[Part]]]:
    """Scene `index`: its scenery, drones and birds. Held-out ones have their own seeds and designs."""
    seed = index + 1 if held_out else index + _FIRST_TRAINING_SEED
    rng = np.random.default_rng(seed)
    birds = [bird_parts(rng, f"bird{number}") for number in range(BIRDS)]
    if held_out:
        description = load_description(("autumn", "park", "town")[index % 3])
        names = [("guarded", "quad", "white")[number % 3] for number in range(DRONES)]
        return build_scenery(description, seed), [
            airframe_parts(load_airframe(name), name) for name in names
        ] + birds
    description = load_description(("park", "town", "park", "hall", "park", "town")[index % 6])
    spread = rng.uniform(0, 22)
    trees = {"colour": _colour(rng, description.trees.colour, spread), "height_m": (4, rng.uniform(8, 16))}
    description = description.model_copy(
        update={
            "ground_colours": tuple(_colour(rng, colour, spread) for colour in description.ground_colours),
            "zenith_colour": _colour(rng, description.zenith_colour, spread / 2),
            "horizon_colour": _colour(rng, description.horizon_colour, spread / 2),
            "cloud_cover": rng.uniform(0, 0.8),
            "sunlight": rng.uniform(0.3, 0.9),
            "ambient": rng.uniform(0.35, 0.7),
            "trees": description.trees.model_copy(update=trees),
        }
    )
    return build_scenery(description, seed), [
        random_airframe(rng, f"drone{number}") for number in range(DRONES)
    ] + birds


def random_airframe(rng: np.random.Generator, name: str) -> list[Part]:
    """The body and the rotors of a shipped airframe, in most cases with other proportions and colours."""
    frame = load_airframe("white" if rng.random() < 0.25 else "quad")
    if rng.random() < 0.6:
        greys = [(level, level, level) for level in rng.choice([30, 50, 90, 160, 230], 3).tolist()]
        changes = {
            "hull_m": tuple(np.array(frame.hull_m) * rng.uniform(0.7, 1.25, 3)),
            "arm_thickness_m": rng.uniform(0.02, 0.045),
            "propeller_radius_m": rng.uniform(0.08, 0.125),
            "leg_m": rng.uniform(0.07, 0.16),
            "hull_colour": _colour(rng, greys[0], rng.choice([5, 80])),
            "arm_colour": _colour(rng, greys[1], rng.choice([5, 5, 60])),
            "motor_colour": _colour(rng, greys[2], 15),
        }
        frame = frame.model_copy(update=changes)
    body, rotors = airframe_parts(frame, name)
    return [body, replace(rotors, opacity=rng.choice([0.4, rng.uniform(0.15, 0.95)]))]


def pose_pair(
    rng: np.random.Generator,
    indoors: bool,
    large: bool,
    clear: Callable[[Array, Array], bool],
) -> tuple[View, View]:
    """Two pictures a tenth of a second apart, with one model in each cell of a grid over the image."""
    reach, top = (9.0, 7.0) if indoors else (rng.choice([25.0, 55.0]), 22.0)
    camera = np.append(rng.uniform(-reach, reach, 2), rng.uniform(2, top))
    turn = from_euler(rng.normal(0, 0.22), rng.normal(0.12, 0.25), rng.uniform(0, math.tau))
    world_from_camera = turn @ BODY_FROM_FORWARD_CAMERA
    travel = rng.normal(0, rng.choice([0.05, 0.3, 0.6]), 3) * (1, 1, 0.3) * (0.3 if indoors else 1)
    cell = np.array([CAMERA.width / COLUMNS, CAMERA.height / ROWS])
    positions = np.zeros((2, COLUMNS * ROWS, 3))
    rotations = np.zeros((2, COLUMNS * ROWS, 3, 3))
    for model, place in enumerate(rng.permutation(COLUMNS * ROWS)):
        rotations[0, model] = from_euler(*rng.normal(0, 0.25, 2), rng.uniform(0, math.tau))
        rotations[1, model] = rotations[0, model] @ from_rotvec(rng.normal(0, rng.choice([0.01, 0.05]), 3))
        positions[:, model] = UNDERGROUND
        for _ in range(0 if large and place not in _SPARSE_CELLS else 3):
            size = math.exp(rng.triangular(*np.log(_LARGE_PX if large else _SIZES_PX)))
            ray = CAMERA.ray(*(np.array(divmod(place, ROWS)) + rng.uniform(0.3, 0.7, 2)) * cell)
            distance = 0.58 * CAMERA.fx / size / ray[2]
            first = camera + world_from_camera @ ray * distance
            second = first + travel + rng.normal(0, 0.008 * distance, 3)
            if clear(camera, first) and clear(camera + travel, second):
                positions[:, model] = first, second
                break
    wobble = from_rotvec(rng.normal(0, 0.004, 3))
    return View(camera, world_from_camera, positions[0], rotations[0]), View(
        camera + travel, world_from_camera @ wobble, positions[1], rotations[1]
    )


def boxes(view: View, models: list[list[Part]]) -> Array:
    """(u, v, width, height) of each drone in view, centred on its centre of mass and covering all of it."""
    found = []
    for parts, position, rotation in zip(models[:DRONES], view.positions, view.rotations, strict=False):
        if position[2] > 0:
            body = np.vstack([np.zeros(3), *(part.mesh.vertices for part in parts)])
            pixels = CAMERA.pixels(
                (body @ rotation.T + position - view.camera_position) @ view.world_from_camera
            )
            found.append([*pixels[0], *2 * np.abs(pixels - pixels[0]).max(axis=0)])
    return np.array(found).reshape(-1, 4)
