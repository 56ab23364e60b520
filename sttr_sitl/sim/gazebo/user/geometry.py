"""Where the parts of a resolved SDF model are, and how far its collision shapes reach.

A pose is a 4 × 4 matrix, named `a_from_b`.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from sttr_sitl.core.geometry.frames import from_euler, from_quaternion
from sttr_sitl.core.stamped import Array
from sttr_sitl.sim.gazebo.user.meshes import mesh_vertices
from sttr_sitl.sim.gazebo.user.xml import numbers

BASE = "base_link"
"""The link whose sensors PX4 reads. It is the vehicle's body frame."""
_FRAME_TAGS = ("link", "joint", "frame", "model")
_CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))


class Frames:
    """The named frames of a model, by scoped names such as `camera::link`.

    A name that the model lacks raises KeyError, and poses that refer to each other raise RecursionError.
    """

    def __init__(self, model: Element) -> None:
        self._elements = dict(_named(model, ""))
        self.links = {name: each for name, each in self._elements.items() if each.tag == "link"}

    def model_from(self, name: str) -> Array:
        """The pose of a frame."""
        name = _without_model(name)
        if not name:
            return np.eye(4)
        element = self._elements[name]
        default = element.get("attached_to") or (element.tag == "joint" and element.findtext("child")) or ""
        pose = self._placed(element, _scope(name), default)
        if placement := element.get("placement_frame"):  # then the pose is that of this frame inside it
            pose = pose @ np.linalg.inv(Frames(element).model_from(placement))
        return pose

    def model_from_part(self, link: str, part: Element) -> Array:
        """The pose of a sensor or a collision of that link."""
        return self._placed(part, _scope(link), link.rpartition("::")[2])

    def joints_between(self, link: str, base: str) -> list[Element]:
        """The joints from a link up to `base`. Raises KeyError if it does not hang from `base`."""
        above = {
            self._link_of(_scope(name) + joint.findtext("child", "")): (joint, _scope(name))
            for name, joint in self._elements.items()
            if joint.tag == "joint"
        }
        joints = []
        while link != base:
            joint, scope = above.pop(link)
            joints.append(joint)
            link = self._link_of(scope + joint.findtext("parent", ""))
        return joints

    def _link_of(self, name: str) -> str:
        """The link that a frame moves with."""
        name = _without_model(name)
        element = self._elements.get(name)
        if element is None or element.tag == "model":
            prefix = f"{name}::" if name else ""
            chosen = element is not None and element.get("canonical_link")
            return prefix + chosen if chosen else next((n for n in self.links if n.startswith(prefix)), name)
        if element.tag == "link":
            return name
        return self._link_of(_scope(name) + (element.get("attached_to") or element.findtext("child") or ""))

    def _placed(self, element: Element, scope: str, default: str) -> Array:
        pose = element.find("pose")
        attributes = {} if pose is None else pose.attrib
        values = numbers(element, "pose", "0 0 0 0 0 0")
        local = np.eye(4)
        local[:3, 3] = values[:3]
        if len(values) == 7:
            local[:3, :3] = from_quaternion([values[6], *values[3:6]])
        else:
            in_degrees = attributes.get("degrees") in ("true", "1")
            local[:3, :3] = from_euler(*(np.radians(values[3:]) if in_degrees else values[3:]))
        return self.model_from(scope + (attributes.get("relative_to") or default)) @ local


def _without_model(name: str) -> str:
    """A model's own frame goes by the model's name, which for the outermost is empty."""
    scope, _, last = name.rpartition("::")
    return scope if last in ("", "__model__") else name


def _scope(name: str) -> str:
    return "".join(name.rpartition("::")[:2])


def _named(model: Element, scope: str) -> Iterator[tuple[str, Element]]:
    for child in model:
        if child.tag in _FRAME_TAGS:
            yield (name := scope + child.get("name", "")), child
            if child.tag == "model":
                yield from _named(child, f"{name}::")


def collision_points(frames: Frames, rotors: set[str], source: Path) -> Array:
    """Points (n, 3) in the model's frame that reach as far as its collisions. A rotor counts as its disc."""
    points = [np.empty((0, 3))]
    for name, link in frames.links.items():
        hub = frames.model_from(name)[:3, 3]
        for collision in link.findall("collision"):
            for shape in collision.findall("geometry/*"):
                pose = frames.model_from_part(name, collision)
                placed = outline(shape, source) @ pose[:3, :3].T + pose[:3, 3]
                if name in rotors and len(placed):
                    radius = np.abs((placed - hub)[:, :2]).max()
                    placed = np.vstack([placed, hub + _CORNERS * (radius, radius, 0)])
                points.append(placed)
    return np.vstack(points)


def outline(shape: Element, source: Path) -> Array:
    """A mesh's vertices, or the corners of the box round a primitive, in the shape's own frame."""
    radius = numbers(shape, "radius")[0]
    half_length = numbers(shape, "length")[0] / 2
    match shape.tag:
        case "mesh":
            return mesh_vertices(Path(shape.findtext("uri", "")), source) * numbers(shape, "scale", "1 1 1")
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
