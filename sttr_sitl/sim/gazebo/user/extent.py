"""How large a model is, from its collision shapes."""

import itertools
import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.sim.gazebo.user.poses import Frames
from sttr_sitl.sim.gazebo.user.xml import numbers

_CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
_MAX_MESH_BYTES = 200_000_000
_TEXT_VERTEX = re.compile(rb"^[ \t]*(?:v|vertex)[ \t]+(\S+)[ \t]+(\S+)[ \t]+(\S+)", re.MULTILINE)
_STL_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_STL_HEADER_BYTES = 84


def collision_points(frames: Frames, rotors: set[str], source: Path) -> Array:
    """Points (n, 3) in the model's frame that reach as far as its collisions. A rotor counts as its disc."""
    points = [np.empty((0, 3))]
    for name, link in frames.links.items():
        hub = frames.model_from(name)[:3, 3]
        for collision in link.findall("collision"):
            for shape in collision.findall("geometry/*"):
                pose = frames.model_from_part(name, collision)
                placed = _outline(shape, source) @ pose[:3, :3].T + pose[:3, 3]
                if name in rotors and len(placed):
                    radius = np.abs((placed - hub)[:, :2]).max()
                    placed = np.vstack([placed, hub + _CORNERS * (radius, radius, 0)])
                points.append(placed)
    return np.vstack(points)


def _outline(shape: Element, source: Path) -> Array:
    """A mesh's vertices, or the corners of the box round a primitive, in the shape's own frame."""
    radius, half_length = numbers(shape, "radius")[0], numbers(shape, "length")[0] / 2
    match shape.tag:
        case "mesh":
            return _vertices(Path(shape.findtext("uri", "")), source) * numbers(shape, "scale", "1 1 1")
        case "box":
            return _CORNERS * numbers(shape, "size") / 2
        case "ellipsoid":
            return _CORNERS * numbers(shape, "radii")
        case "sphere":
            return _CORNERS * radius
        case "cylinder" | "cone":
            return _CORNERS * (radius, radius, half_length)
        case "capsule":
            return _CORNERS * (radius, radius, half_length + radius)
    return np.empty((0, 3))


def _vertices(mesh: Path, source: Path) -> Array:
    if mesh.suffix.lower() not in (".stl", ".obj") or mesh.stat().st_size > _MAX_MESH_BYTES:
        raise InputError(
            f"{source}: the collision mesh {mesh} cannot be measured. Use a box, a cylinder, or an STL or "
            f"OBJ file of under {_MAX_MESH_BYTES // 10**6} MB"
        )
    data = mesh.read_bytes()
    count = int.from_bytes(data[_STL_HEADER_BYTES - 4 : _STL_HEADER_BYTES], "little")
    if len(data) == _STL_HEADER_BYTES + count * _STL_TRIANGLE.itemsize:
        triangles = np.frombuffer(data, _STL_TRIANGLE, count, _STL_HEADER_BYTES)
        return triangles["corners"].reshape(-1, 3).astype(float)
    try:
        return np.array(_TEXT_VERTEX.findall(data), dtype=float).reshape(-1, 3)
    except ValueError:
        raise InputError(f"{mesh}: a vertex is not three numbers") from None
