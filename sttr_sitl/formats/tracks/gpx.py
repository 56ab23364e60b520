"""Reads the track points of a GPX 1.0 or 1.1 file."""

import logging
import re
from pathlib import Path
from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.sax import make_parser

from sttr_sitl.config.text import first_text, quoted, read_text
from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.logs import Track
from sttr_sitl.formats.tables import Table, parse_number
from sttr_sitl.formats.tracks.clock import dated_seconds
from sttr_sitl.formats.tracks.geodetic import GEODETIC, geodetic_track

MAX_BYTES = 100_000_000
"""About a million points, which is a day at 10 Hz."""
_FIELDS = ("lat", "lon", "ele")
_LARGEST_VALUE = 1e6
"""No angle or altitude comes near this."""

_note = logging.getLogger(__name__).warning


def recognises(path: Path) -> bool:
    """Whether the file is GPX, by its name or by its root element."""
    return path.suffix.lower() == ".gpx" or bool(re.match(r"<.*\bgpx[\s>]", first_text(path), re.DOTALL))


def read(path: Path) -> Track:
    """The file's first track, with its segments joined. Points with no time or no elevation are left out."""
    points = _parse(path)
    if not points:
        raise InputError(
            f"{path}: it has no track points (trkpt). Routes and waypoints are not a flown track"
        )
    for tag, meaning in (("time", "times"), ("ele", "heights")):
        if len(points := [(line, point) for line, point in points if point.get(tag, "").strip()]) < 2:
            raise InputError(f"{path}: its points have no <{tag}>, and a track needs {meaning}")
    fixes = np.array([[_number(path, line, point, name) for name in _FIELDS] for line, point in points])
    dates = {"t": np.array([point["time"].strip() for _, point in points], object)}
    table = Table(path, np.array([line for line, _ in points]), {}, dates)
    times = dated_seconds(table)
    table = Table(path, table.lines, {"t": times, **dict(zip(GEODETIC, fixes.T, strict=True))}, {})
    # Many loggers write whole seconds, and so give several points one time.
    return geodetic_track(table.take(np.unique(times, return_index=True)[1]))


class _Points(ContentHandler):
    """Collects the attributes and the children's text of each point of the first track that has any."""

    def __init__(self, parser: Any) -> None:
        super().__init__()
        self.points: list[tuple[int, dict[str, str]]] = []
        self.more_tracks = False
        self._parser = parser
        self._done = False
        self._open: list[str] = []
        self._text: list[str] = []

    def startElement(self, name: str, attrs: Any) -> None:
        self._open.append(tag := name.rpartition(":")[2])
        self._text = []
        if tag == "trkpt" and self._done:
            self.more_tracks = True
        elif tag == "trkpt":
            self.points.append((self._parser.getLineNumber(), dict(attrs)))

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        tag = self._open.pop()
        if self._open[-1:] == ["trkpt"] and not self._done:
            self.points[-1][1][tag] = "".join(self._text)
        self._done = self._done or (tag == "trk" and bool(self.points))


def _parse(path: Path) -> list[tuple[int, dict[str, str]]]:
    """Each point with its line."""
    text = read_text(path, MAX_BYTES)
    parser = make_parser()
    parser.setContentHandler(handler := _Points(parser))
    try:
        parser.feed(text.lstrip())
        parser.close()
    except DefusedXmlException:
        raise InputError(
            f"{path}: it declares XML entities, which are not expanded. Remove its DOCTYPE"
        ) from None
    except SAXParseException as error:
        raise InputError(
            f"{path}, line {error.getLineNumber()}: not valid XML: {error.getMessage()}"
        ) from None
    if handler.more_tracks:
        _note("note: %s holds several tracks. The first is used", path)
    return handler.points


def _number(path: Path, line: int, point: dict[str, str], name: str) -> float:
    try:
        if abs(number := parse_number(point.get(name, ""))[0]) < _LARGEST_VALUE:
            return number
    except ValueError:
        pass
    raise InputError(
        f"{path}, line {line}: {name} is {quoted(point.get(name, ''))}, which is not a usable number"
    )
