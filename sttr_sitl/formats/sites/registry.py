"""Chooses the reader for a map of a site, by the file's content."""

from pathlib import Path

from sttr_sitl.config.text import check_file, first_bytes, first_text
from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.sites import kml, plan
from sttr_sitl.formats.sites.features import MapFeature


def read_site(path: Path, with_path: bool = True) -> list[MapFeature]:
    """Read a plan, a KML file or a KMZ file. Without `with_path`, its mission or line is passed over."""
    check_file(path)
    start = first_text(path)
    if start.startswith("{"):
        return plan.read(path, with_path)
    if start.startswith("<") or first_bytes(path).startswith(kml.ZIP_MARK):
        return kml.read(path, with_path)
    advice = ". Open it in QGroundControl, and save it as a plan" if start.startswith("QGC WPL") else ""
    raise InputError(f"{path}: this is not a QGroundControl .plan, a KML file or a KMZ file{advice}")
