"""Expands the includes of an SDF file without Gazebo, well enough to measure what it holds.

Unlike `gz sdf`, this does not check the file against the standard, or bring an old version up to date.
"""

from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

from sttr_sitl.sim.gazebo.user.xml import read_xml, remove

_PLACED_TAGS = ("link", "model", "frame")
"""What a model holds whose pose is relative to the model, unless it says otherwise."""


def expand_includes(parent: Element) -> None:
    """Replace each include under `parent` by what it names. Every URI must be an SDF file's path."""
    children = []
    for child in parent:
        if child.tag == "include":
            children += _included(child)
        else:
            if child.tag in ("world", "model"):
                expand_includes(child)
            children.append(child)
    parent[:] = children


def _included(include: Element) -> list[Element]:
    """Return the model, light or actor that an include names, or the model's parts if it merges them."""
    if not (uri := include.findtext("uri", "").strip()):
        return []
    root = read_xml(Path(uri))
    expand_includes(root)
    if (found := next(iter(root), None)) is None:
        return []
    for tag in ("name", "placement_frame"):
        if text := include.findtext(tag, "").strip():
            found.set(tag, text)
    for tag in ("pose", "static"):
        if (given := include.find(tag)) is not None:
            remove(found, tag)
            found.append(given)
    found.extend(include.findall("plugin"))
    return _merged(found) if include.get("merge") in ("true", "1") else [found]


def _merged(model: Element) -> list[Element]:
    """Return a model's parts, after a frame that stands where the model did."""
    name = f"_merged__{model.get('name')}__model__"
    frame = Element("frame", name=name)
    frame.extend(model.findall("pose"))
    for part in model:
        if part.tag in _PLACED_TAGS and part.get("attached_to", "__model__") in ("", "__model__"):
            if (pose := part.find("pose")) is None:
                pose = SubElement(part, "pose")
            if pose.get("relative_to", "__model__") in ("", "__model__"):
                pose.set("relative_to", name)
    return [frame, *(part for part in model if part.tag not in ("pose", "static"))]
