"""The vertices of a collision mesh in STL, OBJ or COLLADA, placed as Gazebo places them."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from sttr_sitl.config.text import quoted
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.sim.gazebo.user.xml import read_xml

_MAX_MESH_BYTES = 200_000_000
"""Four million triangles of binary STL, which is far more than a physics engine can collide."""
_MAX_NODES = 100_000
"""The most nodes that a COLLADA scene may expand to. It stops nodes that include each other."""
_MAX_VERTICES = 20_000_000
"""The most vertices that a COLLADA scene may expand to: 480 MB of them."""
_TEXT_VERTEX = re.compile(rb"^[ \t]*(?:v|vertex)[ \t]+(\S+)[ \t]+(\S+)[ \t]+(\S+)", re.MULTILINE)
_STL_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_STL_HEADER_BYTES = 84
"""80 bytes of text, and the number of triangles."""


def mesh_vertices(mesh: Path, source: Path) -> Array:
    """The vertices (n, 3) of a mesh in metres, before its SDF scale. `source` is the model that names it."""
    suffix = mesh.suffix.lower()
    if suffix not in (".stl", ".obj", ".dae") or mesh.stat().st_size > _MAX_MESH_BYTES:
        raise InputError(
            f"{source}: the collision mesh {mesh} cannot be measured. Use a box, a cylinder, or an STL, OBJ "
            f"or COLLADA file of under {_MAX_MESH_BYTES // 10**6} MB"
        )
    vertices = _Collada(mesh).vertices() if suffix == ".dae" else _stl_or_obj_vertices(mesh)
    if not np.isfinite(vertices).all():
        raise InputError(f"{mesh}: a vertex is not finite")
    return vertices


def _stl_or_obj_vertices(mesh: Path) -> Array:
    data = mesh.read_bytes()
    count = int.from_bytes(data[_STL_HEADER_BYTES - 4 : _STL_HEADER_BYTES], "little")
    if len(data) == _STL_HEADER_BYTES + count * _STL_TRIANGLE.itemsize:
        triangles = np.frombuffer(data, _STL_TRIANGLE, count, _STL_HEADER_BYTES)
        return triangles["corners"].reshape(-1, 3).astype(float)
    try:
        return np.array(_TEXT_VERTEX.findall(data), dtype=float).reshape(-1, 3)
    except ValueError:
        raise InputError(f"{mesh}: a vertex is not three numbers") from None


class _Collada:
    """A COLLADA file's scene. Like Gazebo, this applies the file's unit, and ignores its `up_axis`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._root = read_xml(path)
        self._by_id = {each.get("id"): each for each in self._root.iter() if each.get("id")}
        self._positions: dict[Element, Array] = {}

    def vertices(self) -> Array:
        placed = [np.empty((0, 3))]
        count = 0
        try:
            for geometry, pose in self._instances():
                positions = self._positions_of(geometry)
                if (count := count + len(positions)) > _MAX_VERTICES:
                    raise InputError(f"{self._path}: its scene has over {_MAX_VERTICES:,} vertices")
                placed.append(positions @ pose[:3, :3].T + pose[:3, 3])
            unit = self._root.find("asset/unit")
            metres = 1.0 if unit is None else float(unit.get("meter", "1").replace(",", "."))
        except InputError:
            raise
        except ValueError:
            raise InputError(f"{self._path}: a position, a transform or its unit is not numbers") from None
        return np.vstack(placed) * metres

    def _instances(self) -> Iterator[tuple[Element, Array]]:
        """Each geometry that the scene shows, with its transform (4, 4) into the scene."""
        scene = self._target(self._root.find("scene/instance_visual_scene"), "url")
        pending = [(scene, np.eye(4))]
        visited = 0
        while pending:
            node, parent_pose = pending.pop()
            pose = parent_pose @ _transform(node)
            children = node.findall("node")
            children += [self._target(each, "url") for each in node.findall("instance_node")]
            if (visited := visited + len(node) + 1) > _MAX_NODES:
                raise InputError(f"{self._path}: its nodes include each other, or are over {_MAX_NODES:,}")
            pending += [(child, pose) for child in children]
            yield from ((self._target(each, "url"), pose) for each in node.findall("instance_geometry"))

    def _positions_of(self, geometry: Element) -> Array:
        if geometry not in self._positions:
            given = geometry.find("mesh/vertices/input[@semantic='POSITION']")
            text = self._target(given, "source").findtext("float_array", "")
            self._positions[geometry] = np.array(text.split(), dtype=float).reshape(-1, 3)
        return self._positions[geometry]

    def _target(self, reference: Element | None, attribute: str) -> Element:
        """The element that an attribute such as `url="#body"` refers to."""
        if reference is None:
            raise InputError(f"{self._path}: not a COLLADA scene of meshes")
        name = reference.get(attribute, "")
        if name.removeprefix("#") not in self._by_id:
            raise InputError(f"{self._path}: it refers to {quoted(name)}, which is not in the file")
        return self._by_id[name.removeprefix("#")]


def _transform(node: Element) -> Array:
    """A node's transform (4, 4). Gazebo takes its matrix, or else a translation, rotations and a scale."""

    def values(element: Element) -> Array:
        return np.array((element.text or "").split(), dtype=float)

    if (matrix := node.find("matrix")) is not None:
        return values(matrix).reshape(4, 4)
    pose = np.eye(4)
    if (translate := node.find("translate")) is not None:
        pose[:3, 3] = values(translate)
    for rotate in node.findall("rotate"):
        *axis, degrees = values(rotate)
        turn = Rotation.from_rotvec(np.array(axis) / (np.linalg.norm(axis) or 1.0) * degrees, degrees=True)
        pose[:3, :3] = pose[:3, :3] @ turn.as_matrix()
    if (scale := node.find("scale")) is not None:
        pose[:3, :3] *= values(scale)
    return pose
