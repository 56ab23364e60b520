"""Where the parts of a resolved SDF model are. A pose is a 4 × 4 matrix, `a_from_b`."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from sttr_sitl.core.geometry.frames import from_euler, from_quaternion
from sttr_sitl.core.stamped import Array
from sttr_sitl.sim.gazebo.user.xml import numbers

_FRAME_TAGS = ("link", "joint", "frame", "model")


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
        values, local = numbers(element, "pose", "0 0 0 0 0 0"), np.eye(4)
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
