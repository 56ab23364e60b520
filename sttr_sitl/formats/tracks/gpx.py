"""Reads the track points of a GPX 1.0 or 1.1 file, with gpxpy."""

import io
import logging
import re
from datetime import UTC
from pathlib import Path
from typing import Any
from xml.sax import SAXParseException
from xml.sax.saxutils import XMLGenerator
from xml.sax.xmlreader import AttributesImpl

import gpxpy
import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.sax import make_parser

from sttr_sitl.config.text import first_text, quoted, read_text
from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.logs import Track
from sttr_sitl.formats.tables import parse_number
from sttr_sitl.formats.tracks.geodetic import geodetic_track, table_of_fixes

MAX_BYTES = 100_000_000
"""About a million points, which is a day at 10 Hz."""
_TRACK_TAGS = ("gpx", "trk", "trkseg", "trkpt")
_POINT_TAGS = ("ele", "time")
_MAX_DEPTH = 50
"""The most levels of nesting. A point's extensions are on the seventh."""
_LARGEST_VALUE = 1e6
"""No angle or altitude comes near this."""


def recognises(path: Path) -> bool:
    """Whether the file is GPX, by its name or by its root element."""
    return path.suffix.lower() == ".gpx" or bool(re.match(r"<.*\bgpx[\s>]", first_text(path), re.DOTALL))


def read(path: Path) -> Track:
    """Read the first track, with its segments joined. Points with no time or no elevation are left out."""
    plain = _PlainCopy(path)
    tracks = [track for track in gpxpy.parse(plain.text.getvalue()).tracks if track.get_points_no()]
    if not tracks:
        raise InputError(
            f"{path}: it has no track points (trkpt). Routes and waypoints are not a flown track"
        )
    if len(tracks) > 1:
        logging.getLogger(__name__).warning("note: %s holds several tracks. The first is used", path)
    timed = []
    for number, point in enumerate(tracks[0].walk(only_points=True)):
        line = plain.lines[number]
        if point.time is not None:
            t = point.time.replace(tzinfo=point.time.tzinfo or UTC).timestamp()
            timed.append((line, t, point.latitude, point.longitude, point.elevation))
        elif written := plain.times.get(number):
            cause = f"the time is {quoted(written)}. Write a date such as 2024-05-04T10:30:00.25Z"
            raise InputError(f"{path}, line {line}: {cause}")
    if len(timed) < 2:
        raise InputError(f"{path}: its points have no <time>, and a track needs times")
    rows = np.array([row for row in timed if row[-1] is not None])
    if len(rows) < 2:
        raise InputError(f"{path}: its points have no <ele>, and a track needs heights")
    # Many loggers write whole seconds, and so give several points one time.
    rows = rows[np.unique(rows[:, 1], return_index=True)[1]]
    return geodetic_track(table_of_fixes(path, rows[:, 1], rows[:, 2:], lines=rows[:, 0]))


class _PlainCopy(XMLGenerator):
    """A copy of the file's tracks alone, which is safe to give to gpxpy.

    gpxpy would expand entities, and it names no line for a mistake. It also refuses a whole file for a
    decimal comma, or for an unused field that is outside the standard, such as `<fix>rtk</fix>`.
    """

    def __init__(self, path: Path) -> None:
        self.text = io.StringIO()
        self.lines: list[int] = []
        """The line on which each point starts."""
        self.times: dict[int, str] = {}
        """Each time as it is written, by its point's number."""
        super().__init__(self.text, encoding="utf-8")
        self._path = path
        self._open: list[str] = []
        self._content: list[str] = []
        self._parser: Any = make_parser()
        self._parser.setContentHandler(self)
        try:
            self._parser.feed(read_text(path, MAX_BYTES).lstrip())
            self._parser.close()
        except DefusedXmlException:
            cause = "it declares XML entities, which are not expanded. Remove its DOCTYPE"
            raise InputError(f"{path}: {cause}") from None
        except SAXParseException as error:
            cause = f"not valid XML: {error.getMessage()}"
            raise InputError(f"{path}, line {error.getLineNumber()}: {cause}") from None

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        tag = name.rpartition(":")[2] if self._open else "gpx"
        self._open.append(tag)
        if len(self._open) > _MAX_DEPTH:
            place = f"{self._path}, line {self._parser.getLineNumber()}"
            raise InputError(f"{place}: nested deeper than the limit of {_MAX_DEPTH} levels")
        self._content = []
        if self._is_in_track():
            degrees = {}
            if tag == "trkpt":
                self.lines.append(self._parser.getLineNumber())
                degrees = {axis: self._number(axis, attrs.get(axis, "")) for axis in ("lat", "lon")}
            super().startElement(tag, AttributesImpl(degrees))

    def characters(self, content: str) -> None:
        self._content.append(content)

    def endElement(self, name: str) -> None:
        if self._is_in_track():
            super().endElement(self._open[-1])
        tag = self._open.pop()
        in_point = len(self._open) == len(_TRACK_TAGS) and self._is_in_track()
        if in_point and tag in _POINT_TAGS and (content := "".join(self._content).strip()):
            if tag == "time":
                self.times[len(self.lines) - 1] = content
            super().startElement(tag, AttributesImpl({}))
            super().characters(content.upper() if tag == "time" else self._number(tag, content))
            super().endElement(tag)

    def processingInstruction(self, target: str, data: str) -> None:
        """Leave it out of the copy."""

    def _is_in_track(self) -> bool:
        depth = len(self._open)
        return depth <= len(_TRACK_TAGS) and tuple(self._open) == _TRACK_TAGS[:depth]

    def _number(self, name: str, cell: str) -> str:
        try:
            if abs(number := parse_number(cell)[0]) < _LARGEST_VALUE:
                return repr(number)
        except ValueError:
            pass
        cause = f"{name} is {quoted(cell)}, which is not a usable number"
        raise InputError(f"{self._path}, line {self.lines[-1]}: {cause}")
