"""Resolves a user's SDF file into one document, with its includes expanded by Gazebo's `gz sdf`.

The files that it names are looked for where Gazebo would look. Nothing is downloaded.
"""

import os
import re
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import quote, unquote
from xml.etree.ElementTree import Element, tostring

from sttr_sitl.config.text import printable, quoted
from sttr_sitl.core.errors import InputError, SimulatorError
from sttr_sitl.sim.gazebo.install import Gazebo
from sttr_sitl.sim.gazebo.processes import without_colour
from sttr_sitl.sim.gazebo.user.includes import expand_includes
from sttr_sitl.sim.gazebo.user.xml import parse_xml, read_xml

_MAX_INCLUDES = 10_000
"""Far more includes than Gazebo can simulate. It stops files whose includes multiply."""
_MAX_DEPTH = 20
"""The longest chain of files that include each other. PX4's own models have three."""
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
_MARKUP = "&<>'"
"""The characters that XML escapes."""
_STAND_INS = "\uf8f0\uf8f1\uf8f2\uf8f3"
"""`gz sdf` prints text without escaping it. Markup passes through it as these private-use characters."""
_FUEL_HOSTS = ("fuel.gazebosim.org", "fuel.ignitionrobotics.org")
"""Two names of one server. The cache has a folder for whichever was used."""


def resolve(path: Path, kind: str, gazebo: Gazebo | None, folders: Sequence[Path]) -> tuple[Element, str]:
    """The file's `<world>` or `<model>`, whichever `kind` says, and the SDF version that it is now in.

    Every mesh and texture in it exists, and is named by its absolute path. Without `gazebo`, it is
    good for measuring but not for flying.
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
        if gazebo is None:
            expand_includes(found[0])
            _translate(found[0], str.maketrans(_STAND_INS, _MARKUP))
            return found[0], ""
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
        self._scratch = scratch
        self._folders = folders
        self._made: dict[Path, tuple[Path, int]] = {}

    def add(self, path: Path, includers: tuple[Path, ...]) -> tuple[Path, int]:
        """The copy of a file, and how many includes it expands to."""
        if path.resolve() in includers or len(includers) > _MAX_DEPTH:
            raise InputError(f"{path}: the files include each other in a circle, or over {_MAX_DEPTH} deep")
        if path not in self._made:
            root = read_xml(path)
            count = 0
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


def resource_folders() -> list[Path]:
    """The folders on GZ_SIM_RESOURCE_PATH and SDF_PATH, made absolute."""
    listed = ":".join(os.environ.get(name, "") for name in ("GZ_SIM_RESOURCE_PATH", "SDF_PATH"))
    return [Path(folder).absolute() for folder in listed.split(":") if folder]


def fuel_cache() -> Path:
    return Path(os.environ.get("GZ_FUEL_CACHE_PATH") or Path.home() / ".gz" / "fuel").absolute()


def locate(uri: str, beside: Path, folders: Sequence[Path]) -> Path | None:
    """The file or folder that `uri` names in a file of the folder `beside`, or None if there is none."""
    return next((path for path in _candidates(uri, beside, folders) if os.path.exists(path)), None)  # noqa: PTH110


def advice(uri: str) -> str:
    """What to do about a URI that was not found."""
    if uri.startswith(("http://", "https://")):
        return f"It is not in Fuel's cache, {fuel_cache()}. Get its model with `gz fuel download --url`"
    return "It is neither beside that file nor under GZ_SIM_RESOURCE_PATH"


def model_file(path: Path) -> Path:
    """A model's SDF file. For a folder, that is the newest version in its model.config, or model.sdf."""
    if not path.is_dir():
        return path
    if not (config := path / "model.config").exists():
        return path / "model.sdf"
    entries = read_xml(config).findall("sdf")
    if not entries:
        raise InputError(f"{config}: no <sdf> element names the model's file")
    newest = max(entries, key=lambda entry: _version(entry.get("version", "")))
    if not (file := path / (newest.text or "").strip()).is_file():
        raise InputError(f"{config}: its file {quoted(newest.text)} is missing")
    return file


def _version(text: str) -> list[int]:
    return [int(part) for part in text.split(".") if part.isdecimal() and len(part) < 9]


def _candidates(uri: str, beside: Path, folders: Sequence[Path]) -> Iterator[Path]:
    scheme, _, rest = uri.rpartition("://")
    if scheme in ("http", "https"):
        yield from _in_fuel_cache(rest)
    elif scheme in ("model", "package"):
        yield from (folder / rest for folder in (*folders, beside, beside.parent, beside.parent / "models"))
        name, _, inside = rest.partition("/")
        # Fuel keeps a model in NAME/VERSION, and older ones there still call themselves model://NAME.
        if beside.name.isdecimal() and _plain(beside.parent.name) == _plain(name):
            yield beside / inside
    elif scheme in ("", "file"):
        yield from (folder / rest for folder in (beside, *folders))


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, unquote(name).lower()))


def _in_fuel_cache(address: str) -> Iterator[Path]:
    """`address` is HOST/1.0/OWNER/models/NAME, then perhaps /VERSION, then perhaps /files/PATH."""
    parts = [part for part in unquote(address).split("/") if part]
    if len(parts) < 5:
        return
    host, _, owner, kind, name = (part.lower() for part in parts[:5])
    version = parts[5] if len(parts) > 5 else "tip"
    inside = parts[7:]
    for server in (host, *_FUEL_HOSTS) if host in _FUEL_HOSTS else (host,):
        for spelling in (name, quote(name)):
            folder = fuel_cache() / server / owner / kind / spelling
            newest = sorted(folder.glob("[0-9]*"), key=lambda path: _version(path.name))[-1:]
            yield from (
                each.joinpath(*inside) for each in (newest if version == "tip" else [folder / version])
            )
