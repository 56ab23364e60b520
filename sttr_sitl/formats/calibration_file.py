"""Reads a calibration file's named entries, whether it is YAML, XML, JSON, INI, NumPy's or a bare matrix."""

import io
import json
import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring
from ruamel.yaml import YAML, YAMLError

from sttr_sitl.config.text import first_bytes, printable, quoted, read_bytes, read_text
from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.tables import parse_number

MAX_BYTES = 2_000_000
"""Leaves room for the corner points that OpenCV's sample saves beside the lens."""
_MAX_DEPTH = 20
"""The most levels of nesting, and values in a list. A calibration has four levels, and 14 coefficients."""
_MAX_MAGNITUDE = 1e9
"""Far past any focal length or coefficient, and small enough that a lens's polynomial stays finite."""
_NUMPY_MARK = b"\x93NUMPY"
_MAX_ARRAYS = 1000
"""In one archive. A calibration has a few, or a few for each picture."""
_MAX_ARRAY_BYTES = 4096
"""A lens's arrays are far smaller. Larger ones, such as the corner points, are never unpacked."""
_TIGHT_COLON = re.compile(r"(?m)^( *[A-Za-z][\w.]*):(?=[\[\d\"-])")
"""OpenCV reads `data:[1, 2]`, but YAML needs a space after the colon."""
_INI = re.compile(r"(?mi)^ *\[image\] *$")
_BARE_NUMBERS = re.compile(r"[\s\d.,;eE+\-\[\]]+")
_DIRECTIVE = re.compile(r"(?m)^%YAML.*$")
"""OpenCV's `%YAML:1.0` is not valid YAML."""
_JSON_COMMENT = re.compile(r'("(?:[^"\\\n]|\\.)*+"?)|//.*')
"""Nor are its comments valid JSON. Strings match too, so that they are kept."""


@dataclass(frozen=True)
class Entries:
    """A file's entries. Names match whatever their case and joints, so `cameraMatrix` is `camera_matrix`."""

    path: Path
    values: dict[Any, Any]

    def find(self, *names: str) -> str | None:
        """Find the file's own spelling of the first of `names` that it has."""
        spelled = {_key(name): name for name in self.values}
        return next((spelled[_key(name)] for name in names if _key(name) in spelled), None)

    def error(self, name: str, cause: str) -> InputError:
        return InputError(f"{self.path}: {printable(name)}: {cause}")

    def section(self, name: str) -> "Entries":
        """Give the entries under `name`, or none."""
        value = self.values.get(self.find(name))
        return Entries(self.path, value if isinstance(value, dict) else {})

    def number(self, name: str, default: float | None = None) -> float:
        """Read one number, which must be there if it has no `default`."""
        if (found := self.find(name)) is not None:
            return self.numbers(found, 1)[0]
        if default is None:
            raise self.error(name, "missing")
        return default

    def word(self, name: str) -> str:
        """Read one word, in lower case."""
        value = self.values[name]
        if isinstance(value, list | dict):
            raise self.error(name, "should be one word")
        return str(value).strip().strip('"').lower()

    def numbers(self, name: str, count: int | None = None) -> list[float]:
        """Read a number, a list, a list of rows, or a matrix with `rows`, `cols` and `data`, flattened."""
        value = self.values[name]
        value = value.get("data", value) if isinstance(value, dict) else value
        rows = value if isinstance(value, list) else value.split() if isinstance(value, str) else [value]
        if len(rows) > _MAX_DEPTH:
            raise self.error(name, f"has {len(rows)} values, which is too many")
        numbers = [self._number(name, x) for row in rows for x in (row if isinstance(row, list) else [row])]
        if count is not None and len(numbers) != count:
            raise self.error(name, f"has {len(numbers)} numbers, but needs {count}")
        return numbers

    def _number(self, name: str, cell: object) -> float:
        if isinstance(cell, list | dict):
            raise self.error(name, "should be a list of numbers, or a matrix with them under `data`")
        try:
            if abs(number := parse_number(str(cell))[0]) <= _MAX_MAGNITUDE:
                return number
        except ValueError:
            pass
        raise self.error(name, f"{quoted(cell)} is not a usable number")


def read_entries(path: Path) -> Entries:
    """Parse the file, in whichever syntax it is."""
    if first_bytes(path).startswith(_NUMPY_MARK) or path.suffix.lower() in (".npz", ".npy"):
        return Entries(path, _numpy_arrays(path))
    if path.suffix.lower() in (".pkl", ".pickle", ".p", ".mat"):
        advice = "save the calibration as YAML or XML, with cv2.FileStorage for example, or with numpy.savez"
        raise InputError(f"{path}: {advice}")
    text = read_text(path, MAX_BYTES).replace("\u00a0", " ")
    uncommented = re.sub(r"(?m)^ *[#%].*$", "", text)
    if _BARE_NUMBERS.fullmatch(uncommented) and re.search(r"\d", uncommented):
        return Entries(path, {"camera_matrix": _bare_matrix(uncommented)})
    parse = _ini if _INI.search(text) else {"<": _xml, "{": _json, "/": _json}.get(text.lstrip()[:1], _yaml)
    try:
        values = parse(path, text)
    except RecursionError:
        raise InputError(f"{path}: nested too deeply to be a calibration") from None
    return Entries(path, values if isinstance(values, dict) else {})


def _yaml(path: Path, text: str) -> object:
    """Parse the first document, since `ros2 topic echo` prints one for each message. Tags build nothing."""
    yaml = YAML(typ="base", pure=True)
    yaml.max_depth = _MAX_DEPTH
    try:
        with warnings.catch_warnings(action="ignore"):
            return next(
                filter(None, yaml.load_all(_TIGHT_COLON.sub(r"\1: ", _DIRECTIVE.sub("", text)))), None
            )
    except (YAMLError, TypeError) as error:
        mark = getattr(error, "problem_mark", None)
        cause = str(getattr(error, "problem", None) or error).partition("\n")[0][:100]
        place = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"{path}{place}: not valid YAML: {printable(cause)}") from None


def _xml(path: Path, text: str) -> object:
    def content(element: ElementTree.Element) -> object:
        return {child.tag: content(child) for child in element} or element.text or ""

    try:
        return content(fromstring(text.lstrip()))
    except DefusedXmlException:
        raise InputError(f"{path}: it declares XML entities, which are not expanded") from None
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid XML: {error}") from None


def _json(path: Path, text: str) -> object:
    try:
        return json.loads(_JSON_COMMENT.sub(r"\1", text))
    except ValueError:
        return _yaml(path, text)  # which reads YAML's flow style too, and names the line of a mistake


def _ini(path: Path, text: str) -> object:
    """Parse ROS's ost.txt, where each name has a line with its numbers below it. The first camera is kept."""
    values: dict[str, list[str]] = {}
    numbers: list[str] = []
    for line in (line.partition("#")[0].strip() for line in text.splitlines()):
        if line[:1].isalpha() or line.startswith("["):
            values.setdefault(line, numbers := [])
        else:
            numbers += line.split()
    return values


def _numpy_arrays(path: Path) -> dict[str, object]:
    """Read the arrays of `numpy.savez`, or the one matrix of `numpy.save`."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(_NUMPY_MARK):
        return {"camera_matrix": _numpy_array(data[:_MAX_ARRAY_BYTES])}
    arrays = {}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for name in archive.namelist()[:_MAX_ARRAYS]:
                if archive.getinfo(name).compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    with archive.open(name) as member:
                        arrays[name.removesuffix(".npy")] = _numpy_array(member.read(_MAX_ARRAY_BYTES))
    except Exception as error:  # from zipfile or zlib, by the damage
        raise InputError(f"{path}: not an archive that numpy.savez wrote, or it is damaged") from error
    # Arrays that were saved without names are arr_0, arr_1 and so on, so only their sizes tell them apart.
    for name, sizes in (("camera_matrix", (9,)), ("distortion_coefficients", (4, 5, 8, 12, 14))):
        unnamed = [each for key, each in arrays.items() if key.startswith("arr_") and isinstance(each, list)]
        if len(fitting := [each for each in unnamed if len(each) in sizes]) == 1:
            arrays.setdefault(name, fitting[0])
    return arrays


def _numpy_array(data: bytes) -> object:
    """Give an array's values as a flat list, or its one value. A pickle could run code, so none is loaded."""
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
        return array.item() if array.size == 1 else array.ravel()[: _MAX_DEPTH + 1].tolist()
    except Exception:  # NumPy's exceptions vary with the damage
        return "pickled-or-too-large"


def _bare_matrix(text: str) -> list[str]:
    """Give the cells of a matrix with no name. Commas part them, unless that gives more than nine."""
    cells = re.findall(r"[^\s,;\[\]]+", text)
    with_decimal_commas = re.findall(r"[^\s;\[\]]+", text)
    return with_decimal_commas if len(cells) > len(with_decimal_commas) == 9 else cells


def _key(name: object) -> str:
    return re.sub(r"[\s_-]", "", str(name)).casefold()
