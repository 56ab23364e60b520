"""Reads SDF as plain XML, as leniently as Gazebo does."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, TreeBuilder
from xml.parsers import expat

from sttr_sitl.config.text import read_text
from sttr_sitl.core.errors import InputError

MAX_BYTES = 50_000_000
"""A resolved world of a thousand models has about 10 MB."""
_MAX_DEPTH = 100
"""SDF nests about 15 deep. The limit keeps recursive code within Python's stack."""
_SKIPPED = re.compile(r"(<!\[CDATA\[.*?(?:\]\]>|\Z))|<!--.*?(?:-->|\Z)|<\?xml\b.*?(?:\?>|\Z)", re.DOTALL)
"""Gazebo allows `--` in a comment, and a declaration that is not first. XML does not, so both are cut out."""


def read_xml(path: Path) -> Element:
    return parse_xml(read_text(path, MAX_BYTES), str(path))


def parse_xml(text: str, source: str) -> Element:
    """The root element. A prefix such as `gz:` stays part of its name, declared or not."""
    builder = TreeBuilder()
    parser = expat.ParserCreate()
    depth = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > _MAX_DEPTH:
            raise InputError(f"{source}, line {parser.CurrentLineNumber}: nested over {_MAX_DEPTH} deep")
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def refuse_entity(*_: object) -> None:
        raise InputError(f"{source}, line {parser.CurrentLineNumber}: SDF has no XML entities")

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(_SKIPPED.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text), True)
    except expat.ExpatError as error:
        raise InputError(f"{source}, line {error.lineno}: not XML: {expat.ErrorString(error.code)}") from None
    return builder.close()


def numbers(element: Element, path: str, default: str = "0") -> list[float]:
    """The numbers in the child at `path`, of SDF that Gazebo has checked."""
    return [float(word) for word in ((element.findtext(path) or "").strip() or default).split()]


def is_true(element: Element, path: str) -> bool:
    """Whether the child at `path` is there and says so, in either of SDF's ways."""
    return (element.findtext(path) or "").strip().lower() in ("true", "1")


def put(element: Element, path: str, value: object) -> None:
    """Set the text of the child at `path`, which is made if it is missing."""
    for tag in path.split("/"):
        child = element.find(tag)
        element = SubElement(element, tag) if child is None else child
    element.text = str(value)


def remove(element: Element, path: str) -> None:
    """Remove the children that match `path`."""
    for child in element.findall(path):
        element.remove(child)
