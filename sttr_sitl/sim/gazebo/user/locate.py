"""Finds the file that an SDF URI names, in the places where Gazebo would look. Nothing is downloaded."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import quote, unquote

from sttr_sitl.config.text import quoted
from sttr_sitl.core.errors import InputError
from sttr_sitl.sim.gazebo.user.xml import read_xml

_FUEL_HOSTS = ("fuel.gazebosim.org", "fuel.ignitionrobotics.org")
"""Two names of one server. The cache has a folder for whichever was used."""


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
    version, inside = parts[5] if len(parts) > 5 else "tip", parts[7:]
    for server in (host, *_FUEL_HOSTS) if host in _FUEL_HOSTS else (host,):
        for spelling in (name, quote(name)):
            folder = fuel_cache() / server / owner / kind / spelling
            newest = sorted(folder.glob("[0-9]*"), key=lambda path: _version(path.name))[-1:]
            yield from (
                each.joinpath(*inside) for each in (newest if version == "tip" else [folder / version])
            )
