"""Random multirotors and birds of many designs, drawn with transparency for pasting onto photographs."""

import math
import string
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from scripts.training.scenes import random_airframe
from sttr_sitl.core.geometry.frames import from_euler, unit
from sttr_sitl.core.images import resized
from sttr_sitl.core.stamped import Array, Image
from sttr_sitl.sim.scene.mesh import Mesh, Part, box, revolve, spheroid

_SIDE = 128
"""Pixels. Twice the widest pasted drone, so that shrinking smooths its edges."""
_VIEWS_OF_AN_AIRFRAME = 8
"""Building a design takes as long as drawing it several times."""
_CUBE = box((2, 2, 2))
_BALL = spheroid(1, 1, 10, 6)
_TUBE = revolve([(0, -1), (1, -1), (1, 1), (0, 1)], 5)
_DISC = revolve([(1, 0), (0, 0.01)], 14)
_RING = revolve([(1, -0.08), (1.07, 0), (1, 0.08), (1, -0.08)], 14)


@dataclass(frozen=True)
class Sprite:
    pixels: Image
    """(side, side, 4): colour times opacity, and opacity. The centre of mass is in the middle."""
    size: Array
    """The width and height of the box round that centre which covers everything, as shares of the side."""


class Layer(NamedTuple):
    """A sprite as it was pasted on a window: its colour times its opacity, and its opacity."""

    colour: Image
    opacity: Image


class _Model:
    """Coloured triangles, in units of an arm's length."""

    def __init__(self) -> None:
        self.triangles: list[Array] = []
        self.colours: list[Array] = []

    def add(
        self,
        shape: Mesh,
        half_size: Array,
        at: Array,
        colour: Array,
        turn: Array | None = None,
        opacity: float = 1,
    ) -> None:
        vertices = shape.vertices * half_size
        self.triangles.append(((vertices if turn is None else vertices @ turn.T) + at)[shape.faces])
        self.colours.append(np.tile([*colour, opacity], (len(shape.faces), 1)))

    def rod(self, start: Array, end: Array, radius: float, colour: Array, tall: float = 1) -> None:
        x, y, z = along = np.subtract(end, start)
        turn = from_euler(0, math.atan2(math.hypot(x, y), z), math.atan2(y, x))
        half_size = (radius * tall, radius, np.linalg.norm(along) / 2)
        self.add(_TUBE, half_size, np.add(start, end) / 2, colour, turn)


def _paint(rng: np.random.Generator, white: float, vivid: float) -> Array:
    """A colour that is white or vivid with those chances, and else black or grey."""
    draw = rng.random()
    if draw < white:
        return rng.uniform(205, 255) + rng.normal(0, 3, 3)
    if draw < white + vivid:
        return rng.permutation([rng.uniform(150, 250), rng.uniform(10, 200), rng.uniform(10, 60)])
    return rng.choice([rng.uniform(12, 50), rng.uniform(12, 50), rng.uniform(50, 150)]) + rng.normal(0, 3, 3)


def _multirotor(rng: np.random.Generator) -> _Model:
    """One of four families: a moulded shell on skids, a folding one, a frame of tubes, or a racer."""
    model = _Model()
    between = rng.uniform
    family = rng.choice(["shell", "folding", "tubes", "racer"], p=[0.3, 0.25, 0.32, 0.13])
    main = _paint(rng, {"shell": 0.75, "folding": 0.25}.get(family, 0.08), 0.08)
    dark = _paint(rng, 0, 0)
    accent = _paint(rng, 0.25, 0.4)
    hull = (
        between(0.85, 1.2, 3)
        * {
            "shell": (0.42, 0.36, 0.2),
            "folding": (0.58, 0.24, 0.19),
            "tubes": (0.28, 0.24, 0.11),
            "racer": (0.55, 0.17, 0.12),
        }[family]
    )
    model.add(_BALL if family == "shell" or rng.random() < 0.4 else _CUBE, hull, (0, 0, 0), main)
    if family != "shell":  # a battery or a canopy
        height = hull[2] * (
            rng.choice([1.5, -1.8]) if family == "tubes" else 1.5 if family == "racer" else 0.5
        )
        colour = accent if rng.random() < 0.4 and family != "folding" else main
        model.add(_CUBE if rng.random() < 0.5 else _BALL, hull * between(0.6, 1, 3), (0, 0, height), colour)
    _add_rotors(rng, model, family, main, accent)
    leg = between(0.45, 0.75) if family == "shell" else between(0.5, 1.0)
    if family in ("shell", "tubes") and rng.random() < 0.85:
        colour = main if rng.random() < 0.8 else dark
        radius = between(0.018, 0.035)
        spread = between(0.3, 0.55)
        for side in (1, -1):
            for x in (0.25, -0.25) if family == "shell" or rng.random() < 0.3 else (0,):
                model.rod((x * 0.7, side * hull[1] * 0.6, 0), (x, side * spread, -leg), radius, colour)
            reach = 0.3 if family == "shell" else 0.5
            model.rod((reach, side * spread, -leg), (-reach, side * spread, -leg), radius, colour)
    if rng.random() < 0.75:  # a camera on its gimbal
        slung = family in ("shell", "tubes")
        at = np.array([0.08, 0, -leg * 0.6] if slung else [hull[0] * 0.9, 0, -hull[2] * 0.7])
        half_size = between(0.07, 0.15, 3)
        model.add(_CUBE, half_size, at, dark if rng.random() < 0.6 else main * 0.8)
        model.add(_BALL, (0.06,) * 3, at + np.array([half_size[0], 0, 0]), np.full(3, 15))
        model.rod(at, (at[0], 0, 0), 0.035, dark)
    if family == "tubes" and rng.random() < 0.5:  # a GPS mast
        top = (-0.15, between(-0.15, 0.15), between(0.3, 0.55))
        model.rod((*top[:2], 0), top, 0.012, dark)
        model.add(_BALL, (0.1, 0.1, 0.035), top, _paint(rng, 0.4, 0))
    return model


def _add_rotors(rng: np.random.Generator, model: _Model, family: str, main: Array, accent: Array) -> None:
    between = rng.uniform
    count = rng.choice([4, 6, 8], p=[0.55, 0.37, 0.08]) if family == "tubes" else 4
    thickness = between(0.8, 1.3) * {"shell": 0.08, "folding": 0.05}.get(family, 0.036)
    radius = between(0.62, 0.97) * math.sin(math.pi / count)
    motor = main if family == "shell" and rng.random() < 0.6 else _paint(rng, 0.15, 0.1)
    blade = main if rng.random() < 0.6 else _paint(rng, 0.2, 0.15)
    rise = between(0, 0.3 if rng.random() < 0.15 else 0.12)
    stretch = between(0.85, 1.1)
    spinning, guarded, two_tone, feet = rng.random(4) < (0.6, 0.13, 0.3, 0.7 if family == "folding" else 0.2)
    lit = rng.random() < 0.15
    blur = between(0.04, 0.35)
    sweep = between(0.08, 0.3)
    for angle in (np.arange(count) + 0.5) * math.tau / count:
        front = math.cos(angle) > 0.3
        low = 0.12 if family == "folding" and not front else 0
        tip = np.array([math.cos(angle) * stretch, math.sin(angle), rise - low])
        up = np.array([0, 0, 1.0])
        root = (math.copysign(0.3, tip[0]) if family == "folding" else 0, 0, -low / 2)
        model.rod(root, tip, thickness, accent if two_tone and front and family == "tubes" else main, 1.2)
        if two_tone and front and family == "shell":
            model.rod(tip * 0.6, tip * 0.78, thickness * 1.1, accent, 1.2)
        model.rod(tip - up * 0.06, tip + up * 0.15, max(0.075, thickness), motor)
        if feet and (front or family != "folding"):
            model.rod(tip, tip - up * 0.28, 0.028, main)
        if lit:
            model.add(_BALL, (0.09,) * 3, tip - up * 0.08, (400, 70, 50) if front else (60, 400, 120))
        hub = tip + up * 0.17
        if spinning:
            model.add(_DISC, (radius,) * 3, hub, blade, opacity=blur)
        if not spinning or blur < 0.15:
            turn = from_euler(0.2, 0, between(0, math.pi))
            opacity = 0.35 if spinning else 1.15 - sweep * 2
            model.add(_BALL, (radius, radius * sweep, 0.012), hub, blade, turn, min(opacity, 1))
        if guarded:
            model.add(_RING, (radius,) * 3, hub - up * 0.04, main)


def _bird(rng: np.random.Generator) -> _Model:
    model = _Model()
    colour = _paint(rng, 0.25, 0)
    length = rng.uniform(0.35, 0.6)
    flap = rng.uniform(-0.7, 1.0)
    droop = rng.uniform(0, 0.8)
    model.add(_BALL, (length, 0.12, 0.12), (0, 0, 0), colour)
    model.add(_BALL, (0.25, 0.13, 0.02), (-length, 0, 0), colour)
    for side in (1, -1):
        joint = np.zeros(3)
        for roll, back, chord in ((flap, -0.2, 0.2), (flap - droop, rng.uniform(0.1, 0.6), 0.14)):
            turn = from_euler(side * roll, 0, side * back)
            step = turn @ (0, side * 0.5, 0)
            model.add(_BALL, (chord, 0.36, 0.02), joint + step / 2, colour, turn)
            joint = joint + step
    return model


def _draw(rng: np.random.Generator, model: _Model) -> Sprite:
    """From a random side, mostly near the horizontal, in random light. Far triangles are painted first."""
    elevation = rng.normal(-0.08, rng.choice([0.2, 0.5, 1.1], p=[0.5, 0.35, 0.15]))
    view = from_euler(rng.normal(0, 0.5 if rng.random() < 0.1 else 0.16), 0, 0) @ from_euler(0, elevation, 0)
    triangles = np.vstack(model.triangles) @ (view @ from_euler(0, 0, rng.uniform(0, math.tau))).T
    colours = np.vstack(model.colours)
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-12
    shown = np.flatnonzero((normals[:, 0] < 0) | (colours[:, 3] < 0.36))  # the camera looks along x
    sun = np.maximum(normals @ unit(rng.normal((0, 0, 1), (1, 1, 0.3))), 0)
    light = rng.uniform(0.45, 0.9) * (1 + 0.3 * normals[:, 2]) + rng.uniform(0, 0.7) * sun
    shades = colours[:, :3] * light[:, None] + rng.uniform(0, 90) * sun[:, None] ** 8
    fills = np.column_stack([np.clip(shades, 0, 255), np.full(len(shades), 255)]) * colours[:, 3:]
    reach = np.abs(triangles[..., 1:]).max(axis=(0, 1))
    scale = (_SIDE / 2 - 2) / reach.max()
    corners = np.round(((_SIDE - 1) / 2 - triangles[..., 1:] * scale) * 16).astype(np.int32)
    solid, sheer = np.zeros((2, _SIDE, _SIDE, 4), np.uint8)
    for index in shown[np.argsort(-triangles[shown, :, 0].mean(axis=1))].tolist():
        layer = solid if colours[index, 3] == 1 else sheer
        cv2.fillConvexPoly(layer, corners[index], fills[index].tolist(), cv2.LINE_8, 4)
    pixels = np.where(solid[..., 3:] > 0, solid, sheer)
    return Sprite(pixels, 2 * reach * scale / _SIDE)


def draw_sprites(count: int, birds: bool = False) -> list[Sprite]:
    """`count` multirotors or birds, each design from two sides. The same on every call."""
    rng = np.random.default_rng(int(birds))
    models = ((_bird if birds else _multirotor)(rng) for _ in range(count // 2))
    return [_draw(rng, model) for model in models for _ in range(2)]


def draw_airframes(count: int) -> list[Sprite]:
    """`count` of the simulators' airframes, lit as they light them and mostly seen from a little above."""
    rng = np.random.default_rng(2)
    designs = (random_airframe(rng, "drone") for _ in range(count // _VIEWS_OF_AN_AIRFRAME + 1))
    return [_draw_airframe(rng, *parts) for parts in designs for _ in range(_VIEWS_OF_AN_AIRFRAME)]


def _draw_airframe(rng: np.random.Generator, body: Part, rotors: Part) -> Sprite:
    elevation = rng.normal(-0.2, rng.choice([0.22, 0.5], p=[0.75, 0.25]))
    view = from_euler(rng.normal(0, 0.22), 0, 0) @ from_euler(0, elevation, 0)
    view = view @ from_euler(0, 0, rng.uniform(0, math.tau))
    sun = unit(rng.normal((0, 0, 1), (1, 1, 0.3)))
    ambient = rng.uniform(0.25, 0.8)
    sunlight = rng.uniform(0.1, 0.9)
    reach = np.abs(np.vstack([body.mesh.vertices, rotors.mesh.vertices]) @ view.T)[:, 1:].max(axis=0)
    scale = (_SIDE / 2 - 2) / reach.max()
    layers = []
    for part in (body, rotors):
        mesh = part.mesh
        triangles = (mesh.vertices @ view.T)[mesh.faces]
        normals = mesh.normals[mesh.faces].mean(axis=1) @ view.T
        swatches = (mesh.uv[mesh.faces[:, 0], 0] * part.texture.shape[1]).astype(int)
        shades = part.texture[0, swatches] * (ambient + sunlight * np.maximum(normals @ sun, 0))[:, None]
        fills = np.column_stack([np.minimum(shades, 255), np.full(len(shades), 255)]) * part.opacity
        shown = np.flatnonzero(normals[:, 0] < 0)
        # Polygons are filled to their outer pixels, so they are drawn finer, to keep thin arms thin.
        layer = np.zeros((2 * _SIDE, 2 * _SIDE, 4), np.uint8)
        corners = np.round((_SIDE - 0.5 - triangles[..., 1:] * 2 * scale) * 16).astype(np.int32)
        for index in shown[np.argsort(-triangles[shown, :, 0].mean(axis=1))].tolist():
            cv2.fillConvexPoly(layer, corners[index], fills[index].tolist(), cv2.LINE_8, 4)
        layers.append(resized(layer, 0.5))
    is_from_above = view[0, 2] < 0
    behind, before = layers if is_from_above else layers[::-1]
    pixels = cv2.add(before, cv2.multiply(behind, cv2.merge([255 - before[..., 3]] * 4), scale=1 / 255))
    return Sprite(pixels, 2 * reach * scale / _SIDE)


def lettering(rng: np.random.Generator) -> Sprite:
    """A few letters and digits, as on a sign or in a video's time stamp."""
    text = "".join(rng.choice(list(string.ascii_letters + string.digits + ":-+"), rng.integers(1, 7)))
    font = int(rng.integers(6))
    thickness = int(rng.integers(1, 4))
    (width, height), _ = cv2.getTextSize(text, font, 1, thickness)
    side = max(width, 2 * height)
    opacity = np.zeros((side, side), np.uint8)
    cv2.putText(opacity, text, ((side - width) // 2, (side + height) // 2), font, 1, 255, thickness)
    colour = np.append(np.clip(_paint(rng, 0.4, 0.2), 0, 255), 255)
    return Sprite((opacity[..., None] / 255 * colour).astype(np.uint8), np.array([width, height]) / side)


def vehicle(rng: np.random.Generator) -> Sprite:
    """A car or a van from the air: a body with dark windows, and its shadow."""
    pixels = np.zeros((48, 48, 4), np.uint8)
    half_width = int(rng.integers(7, 11))
    paint = [*np.clip(_paint(rng, 0.35, 0.2), 0, 255), 255]
    cv2.rectangle(pixels, (5, 27 - half_width), (44, 27 + half_width), (0, 0, 0, int(rng.integers(200))), -1)
    cv2.rectangle(pixels, (4, 24 - half_width), (43, 24 + half_width), paint, -1)
    cv2.rectangle(
        pixels, (int(rng.integers(6, 14)), 26 - half_width), (34, 22 + half_width), (30, 35, 40, 255), -1
    )
    cv2.rectangle(pixels, (16, 27 - half_width), (28, 20 + half_width), paint, -1)
    turn = cv2.getRotationMatrix2D((0, 0), rng.uniform(0, 360), 1)[:, :2] * [[1], [rng.uniform(0.4, 1)]]
    warp = np.column_stack([turn, 23.5 - turn.sum(axis=1) * 23.5])
    return Sprite(cv2.warpAffine(pixels, warp, (48, 48)), np.array([0.8, 0.5]))


def scrap(rng: np.random.Generator, image: Image) -> Sprite:
    """A ragged piece of a square image."""
    angles = np.sort(rng.uniform(0, math.tau, 9))
    outline = np.column_stack([np.cos(angles), np.sin(angles) * rng.uniform(0.3, 1)]) * rng.uniform(
        0.4, 1, (9, 1)
    )
    opacity = np.zeros(image.shape[:2], np.uint8)
    cv2.fillPoly(opacity, [((outline + 1) * len(image) / 2).astype(np.int32)], 255)
    return Sprite(
        np.dstack([cv2.bitwise_and(image, image, mask=opacity), opacity]), np.abs(outline).max(axis=0)
    )
