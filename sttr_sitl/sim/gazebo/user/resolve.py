"""Resolves a user's SDF file into one document, with its includes expanded by Gazebo's `gz sdf`."""

import re
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from sttr_sitl.config.text import printable, quoted
from sttr_sitl.core.errors import InputError, SimulatorError
from sttr_sitl.sim.gazebo.install import Gazebo
from sttr_sitl.sim.gazebo.processes import without_colour
from sttr_sitl.sim.gazebo.user.locate import advice, locate, model_file
from sttr_sitl.sim.gazebo.user.xml import parse_xml, read_xml

_MAX_INCLUDES, _MAX_DEPTH = 10_000, 20
"""Far more than Gazebo can simulate. They stop files whose includes multiply."""
_LIMIT_S = 300
"""`gz sdf` takes about 0.1 s for each model."""
_SHOWN = 3
"""How many missing files, or errors of Gazebo's, a message lists."""
_FILE_TAGS = {
    "include": ("uri",),
    "mesh": ("uri",),
    "heightmap": ("uri",),
    "texture": ("diffuse", "normal"),
    "skin": ("filename",),
    "animation": ("filename",),
    "sky": ("cubemap_uri",),
}
"""By parent. The `*_map` elements of a PBR material name files too."""
_MARKUP, _STAND_INS = "&<>'", "\uf8f0\uf8f1\uf8f2\uf8f3"
"""`gz sdf` prints text without escaping it. These characters pass through it as private-use ones."""


def resolve(path: Path, kind: str, gazebo: Gazebo, folders: Sequence[Path]) -> tuple[Element, str]:
    """The file's `<world>` or `<model>`, whichever `kind` says, and the SDF version that it is now in.

    Every mesh and texture in it exists, and is named by its absolute path.
    """
    with tempfile.TemporaryDirectory(prefix="sttr-sitl-sdf-") as scratch:
        copies = _Copies(Path(scratch), folders)
        copy, _ = copies.add(path, ())
        if copies.missing:
            listed = list(dict.fromkeys(copies.missing))
            more = f"\nand {len(listed) - _SHOWN} more" if len(listed) > _SHOWN else ""
            raise InputError("\n".join(listed[:_SHOWN]) + more)
        if len(found := read_xml(copy).findall(kind)) != 1:
            raise InputError(f"{path}: should hold one <{kind}>, not {len(found)}")
        command = [
            gazebo.command,
            "sdf",
            "--force-version",
            str(gazebo.release.sdformat),
            "--print",
            str(copy),
        ]
        try:
            done = subprocess.run(command, capture_output=True, timeout=_LIMIT_S, check=False)
        except (OSError, subprocess.TimeoutExpired) as error:
            raise SimulatorError(f"Gazebo: `gz sdf` failed on {path}: {error}") from error
    text, complaints = (each.decode(errors="replace") for each in (done.stdout, done.stderr))
    if done.returncode != 0 or "<sdf" not in text:
        raise InputError(f"{path}: Gazebo cannot read it. {copies.explain(complaints + text)}")
    root = parse_xml(text[text.index("<sdf") :], f"{path}, as Gazebo resolved it")
    _translate(root, str.maketrans(_STAND_INS, _MARKUP))
    return root.findall(kind)[0], root.get("version", "")


class _Copies:
    """Copies of a file and of all that it includes, in which every URI is an absolute path.

    `gz sdf` knows neither Gazebo's search path nor Fuel, and forgets which folder a mesh was relative to.
    """

    def __init__(self, scratch: Path, folders: Sequence[Path]) -> None:
        self.missing: list[str] = []
        self._scratch, self._folders = scratch, folders
        self._made: dict[Path, tuple[Path, int]] = {}

    def add(self, path: Path, includers: tuple[Path, ...]) -> tuple[Path, int]:
        """The copy of a file, and how many includes it expands to."""
        if path.resolve() in includers or len(includers) > _MAX_DEPTH:
            raise InputError(f"{path}: the files include each other in a circle, or over {_MAX_DEPTH} deep")
        if path not in self._made:
            root, count = read_xml(path), 0
            if root.tag != "sdf":
                raise InputError(f"{path}: not SDF. Its root is {quoted(root.tag)}, not <sdf>")
            for parent, element in _file_elements(root):
                uri = (element.text or "").strip()
                found = locate(uri, path.parent, self._folders)
                if found is None or (parent != "include" and found.is_dir()):
                    what = parent if parent in ("include", "mesh") else "file"
                    self.missing.append(
                        f"{path}: the {what} {printable(uri[:300])} is missing. {advice(uri)}"
                    )
                    continue
                if parent == "include":
                    found, inside = self.add(model_file(found), (*includers, path.resolve()))
                    if (count := count + inside + 1) > _MAX_INCLUDES:
                        raise InputError(f"{path}: it expands to over {_MAX_INCLUDES} includes")
                element.text = str(found)
            copy = self._scratch / f"{len(self._made)}.sdf"
            _translate(root, str.maketrans(_MARKUP, _STAND_INS))
            copy.write_text(tostring(root, "unicode"), encoding="utf-8")
            self._made[path] = copy, count
        return self._made[path]

    def explain(self, output: str) -> str:
        """Gazebo's first errors, with the names of the user's files in place of the copies'."""
        lines = [line.strip() for line in without_colour(output).splitlines() if line.strip()]
        errors = [line for line in lines if not line.startswith("Warning")]
        text = " ".join(re.sub(r"^Error (\[\S+\]|Code \d+:) *", "", line) for line in errors[:_SHOWN])
        for path, (copy, _) in self._made.items():
            text = text.replace(str(copy), str(path))
        return printable(re.sub(r":L\d+", "", text)[:1000])  # the copies' lines are numbered differently


def _translate(root: Element, table: dict[int, int]) -> None:
    for element in root.iter():
        element.text = element.text and element.text.translate(table)
        element.attrib = {name: value.translate(table) for name, value in element.attrib.items()}


def _file_elements(parent: Element) -> Iterator[tuple[str, Element]]:
    """Each element that names a file, with its parent's tag. What a plug-in holds is its own affair."""
    for child in parent:
        is_map = parent.tag in ("metal", "specular") and child.tag.endswith("_map")
        if is_map or child.tag in _FILE_TAGS.get(parent.tag, ()):
            if (child.text or "").strip() not in ("", "__default__"):
                yield parent.tag, child
        elif child.tag != "plugin":
            yield from _file_elements(child)
