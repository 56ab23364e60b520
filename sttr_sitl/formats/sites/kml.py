"""Reads the placemarks of a KML or KMZ file. Each one's name, or its folder's, says what it stands for."""

import logging
import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from sttr_sitl.config.text import first_bytes, quoted, read_text
from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.sites.features import MOST_POINTS, OBSTACLE_ROLES, MapFeature, MapPoint, Role

MAX_BYTES = 10_000_000
"""Of KML text. Google Earth writes about 2 kB for a placemark and its styles."""
ZIP_MARK = b"PK\x03\x04"
_MOST_FOLDERS = 50
"""The deepest nesting of folders."""
_MOST_LISTED = 5
"""Keeps a message within a few lines."""
_M_PER_FOOT = 0.3048
_WORDS = {
    Role.ORIGIN: "origin|home",
    Role.PAD: "pad|obs|observer",
    Role.CUE: "cue",
    Role.PATH: "path|route",
    Role.FENCE: "fence|geofence|boundary",
    Role.KEEP_OUT: "keep[ _-]?out|no[ _-]?fly|exclusion",
    Role.BUILDING: "building|house|hangar|obstacle",
    Role.TREE: "tree|wood|hedge",
    Role.MAST: "mast|pole|tower",
}
"""The words that give each role, as regular expressions. Their plurals count too."""
_LENGTH = r"(\d{1,6}(?:[.,]\d{1,20})?) ?(m|meters?|metres?|ft|feet)?(?![a-z\d])"
_RADIUS = re.compile(rf"\b(?:radius(?:_m)?|r)[ :=]{{0,3}}{_LENGTH}")
_HEIGHT = re.compile(rf"\b(?:height(?:_m)?|top(?:_m)?|h)[ :=]{{0,3}}{_LENGTH}")
_BARE_LENGTH = re.compile(rf"(?<![\d.,-]){_LENGTH}")
_SHAPES = ("Point", "LineString", "LinearRing")
"""The elements that hold coordinates. A polygon's outline is a LinearRing."""


@dataclass(frozen=True)
class _Drawing:
    """One shape of a placemark."""

    name: str
    notes: str
    """The placemark's description and data, in lower case."""
    role: Role | None
    shape: str
    points: tuple[MapPoint, ...]

    @property
    def is_outline(self) -> bool:
        """Whether it is a polygon or a closed line, as which Google Earth's ruler saves a circle."""
        is_closed = self.points[0].place_deg == self.points[-1].place_deg
        return len(self.points) >= 3 and (self.shape == "LinearRing" or is_closed)


def read(path: Path, with_path: bool = True) -> list[MapFeature]:
    """Read the placemarks that have a role, and note the rest. An only line with no role is the path."""
    drawings = list(_drawings(path, _parse(path), role=None, depth=0))
    lines = [each for each in drawings if each.shape == "LineString" and each.role in (None, Role.PATH)]
    features = []
    unused = []
    for drawing in drawings:
        role = Role.PATH if lines == [drawing] else drawing.role
        if role is None or (feature := _feature(f"{path}: {quoted(drawing.name)}", role, drawing)) is None:
            unused.append(quoted(drawing.name))
        elif with_path or role != Role.PATH:
            features.append(feature)
    advice = f"Put one of these words in a placemark's name, or in its folder's: {', '.join(Role)}"
    if len(unused) == len(drawings):
        found = "none of its placemarks says what it is" if drawings else "it has no pin, line or polygon"
        raise InputError(f"{path}: {found}. {advice}")
    if unused:
        more = f" and {len(unused) - _MOST_LISTED} more" if len(unused) > _MOST_LISTED else ""
        listed = ", ".join(unused[:_MOST_LISTED]) + more
        logging.getLogger(__name__).warning("note: %s: not used: %s. %s", path, listed, advice)
    return features


def _parse(path: Path) -> Element:
    """Return the file's XML, with the namespaces taken off its tags."""
    text = _unpacked(path) if first_bytes(path).startswith(ZIP_MARK) else read_text(path, MAX_BYTES)
    try:
        root: Element = fromstring(text.lstrip())
    except DefusedXmlException:
        cause = "it declares XML entities, which are not expanded. Remove its DOCTYPE"
        raise InputError(f"{path}: {cause}") from None
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(f"{path}: not valid XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _unpacked(path: Path) -> bytes:
    """Return a KMZ's main file, which is the first KML file in it."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".kml")]
            if not names:
                raise InputError(f"{path}: this archive holds no .kml file")
            main = archive.getinfo(min(names, key=lambda name: name.count("/")))
            if main.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{path}: a KMZ is compressed with deflate, and this is not. Unpack it")
            with archive.open(main) as file:
                text = file.read(MAX_BYTES + 1)
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, UnicodeError):
        raise InputError(f"{path}: this archive is damaged or encrypted") from None
    if len(text) > MAX_BYTES:
        raise InputError(f"{path}: its KML is larger than the limit of {MAX_BYTES / 1e6:g} MB")
    return text


def _drawings(path: Path, container: Element, role: Role | None, depth: int) -> Iterator[_Drawing]:
    """Yield the shapes in a folder or a document. Its placemarks have `role` unless they name another."""
    if depth > _MOST_FOLDERS:
        raise InputError(f"{path}: its folders are nested deeper than the limit of {_MOST_FOLDERS}")
    for child in container:
        name = " ".join(child.findtext("name", "").split()) or "unnamed"
        if child.tag in ("Document", "Folder"):
            named = _role_of(name) if child.tag == "Folder" else None
            yield from _drawings(path, child, named or role, depth + 1)
        elif child.tag == "NetworkLink":
            message = "note: %s: the link %s is not followed. Save what it shows as a file"
            logging.getLogger(__name__).warning(message, path, quoted(name))
        elif child.tag == "Placemark":
            notes = _notes(child)
            for shape, points in _shapes(child, f"{path}: {quoted(name)}"):
                yield _Drawing(name, notes, _placemark_role(name, role), shape, points)


def _placemark_role(name: str, folder_role: Role | None) -> Role | None:
    """Google Earth calls every new line "Untitled Path", which says less than its folder's name."""
    if folder_role is not None and name.lower().startswith("untitled"):
        return folder_role
    return _role_of(name) or folder_role


def _role_of(name: str) -> Role | None:
    """Return the role whose word comes first in a name."""
    starts = {}
    for role, words in _WORDS.items():
        if found := re.search(rf"(?<![a-z])(?:{words})s?(?![a-z])", name.lower()):
            starts[role] = found.start()
    return min(starts, key=starts.__getitem__, default=None)


def _notes(placemark: Element) -> str:
    """Return the description without its HTML, and then each field of data as `name=value`."""
    texts = [re.sub(r"<[^<>]*>|&nbsp;", " ", placemark.findtext("description", ""))]
    for field in placemark.iterfind("ExtendedData//*[@name]"):
        texts.append(f"{field.get('name')}={field.findtext('value', field.text or '').strip()};")
    return " ".join(" ".join(texts).lower().split())


def _shapes(placemark: Element, source: str) -> Iterator[tuple[str, tuple[MapPoint, ...]]]:
    """Yield the kind and the points of each shape. A polygon's holes are left out, so it counts as filled."""
    rings = set(placemark.iterfind(".//Polygon/*/LinearRing"))
    for element in placemark.iter():
        shape = element.find("outerBoundaryIs/LinearRing") if element.tag == "Polygon" else element
        if shape is None or shape.tag not in _SHAPES or element in rings:
            continue
        mode = element.findtext("altitudeMode", "").strip() or shape.findtext("altitudeMode", "").strip()
        written = re.sub(r" ?, ?", ",", " ".join(shape.findtext("coordinates", "").split())).split()
        if len(written) > MOST_POINTS:
            raise InputError(f"{source}: its {len(written)} points are past the limit of {MOST_POINTS}")
        if written:
            yield shape.tag, tuple(_point(each, mode, source) for each in written)


def _point(written: str, mode: str, source: str) -> MapPoint:
    """Read `longitude,latitude,altitude`. A shape that is clamped to the ground has no height."""
    try:
        longitude, latitude, *rest = map(float, written.strip(",").split(","))
        altitude_m = rest[0] if rest else 0.0
        is_sound = (
            abs(latitude) <= 90 and abs(longitude) <= 180 and math.isfinite(altitude_m) and len(rest) <= 2
        )
    except ValueError:
        is_sound = False
    if not is_sound:
        raise InputError(f"{source}: {quoted(written)} is not longitude,latitude,altitude in degrees and m")
    has_height = altitude_m != 0 and (mode == "absolute" or mode.startswith("relativeTo"))
    return MapPoint((latitude, longitude), altitude_m if has_height else None, above_sea=mode == "absolute")


def _feature(source: str, role: Role, drawing: _Drawing) -> MapFeature | None:
    """Return the feature, or None for a shape that cannot have the role and is harmless to leave out."""
    radius_m, height_m = _sizes(drawing)
    points = drawing.points
    if height_m is not None and role != Role.ORIGIN:
        points = tuple(replace(point, height_m=height_m, above_sea=False) for point in points)
    is_pin = drawing.shape == "Point"
    if role in (Role.ORIGIN, Role.PAD, Role.CUE):
        return MapFeature(role, source, points[:1]) if is_pin else None
    if role == Role.PATH:
        return None if is_pin else MapFeature(role, source, points)
    if is_pin and not radius_m:
        raise InputError(f'{source}: a pin for a {role} needs a radius. Add one to its name, as "radius 3 m"')
    if not is_pin and not drawing.is_outline:
        raise InputError(f"{source}: a {role} needs an outline, and this is an open line. Draw a polygon")
    if role in OBSTACLE_ROLES and all(point.height_m is None for point in points):
        raise InputError(f'{source}: a {role} needs a height. Add one to its name, as "height 12 m"')
    return MapFeature(role, source, points[:1] if is_pin else points, (radius_m or 0.0) if is_pin else 0.0)


def _sizes(drawing: _Drawing) -> tuple[float | None, float | None]:
    """Return the radius and the height in m that the name or the notes state.

    In the name, a length that has a unit and is not called the radius is the height.
    """
    name = drawing.name.lower()
    text = f"{name}; {drawing.notes}"
    bare = [found for found in _BARE_LENGTH.finditer(_RADIUS.sub(";", name)) if found[2]]
    height = _HEIGHT.search(text) or (bare[0] if len(bare) == 1 else None)
    return _metres(_RADIUS.search(text)), _metres(height)


def _metres(found: re.Match[str] | None) -> float | None:
    if found is None:
        return None
    return float(found[1].replace(",", ".")) * (_M_PER_FOOT if found[2] in ("ft", "feet") else 1.0)
