"""The files of a run folder, and keeping results from being overwritten."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from sttr_sitl.core.errors import InputError

FORMAT_VERSION = 1
SUMMARY = "summary.json"
JUNIT = "junit.xml"
REPORT = "report.html"
RECORDING = "run.mcap"
MEASUREMENTS = "measurements.csv"
ESTIMATES = "estimates.csv"
TRUTH = "truth.csv"
VEHICLES = "vehicles.csv"
SCENARIO = "scenario.yaml"
LOGS = "logs"
ONBOARD = "onboard"
ONBOARD_SETTINGS = "onboard.yaml"
ONBOARD_RECORDING = "onboard.mcap"
CAMPAIGN = "campaign.json"
FLUSH_PERIOD_S = 0.5
"""The most of a flight that a killed program loses."""
_RESULTS = (
    SUMMARY,
    JUNIT,
    REPORT,
    RECORDING,
    MEASUREMENTS,
    ESTIMATES,
    TRUTH,
    VEHICLES,
    SCENARIO,
    ONBOARD_SETTINGS,
    ONBOARD_RECORDING,
    "results.csv",
)


def is_onboard_folder(folder: Path) -> bool:
    return (folder / ONBOARD_RECORDING).is_file()


def refuse_campaign(folder: Path) -> None:
    """Raise InputError if `folder`, which was given as a run's, is a campaign's."""
    if (folder / CAMPAIGN).is_file():
        raise InputError(
            f"{folder} is a campaign, not a run. Name one of the folders in {folder / 'runs'}. "
            f"To write its own {REPORT} again, repeat its `sttr-sitl campaign` command"
        )


def refuse_results(folder: Path) -> None:
    """Raise InputError if `folder` already holds any result."""
    if present := next((name for name in _RESULTS if os.path.lexists(folder / name)), None):
        raise InputError(
            f"{folder} already holds {present}, which is never overwritten. Choose another folder"
        )


def claim(folder: Path, settings_text: str, settings_name: str = SCENARIO) -> None:
    """Make `folder` this run's own. Of two runs that try at once, only one can create the settings file."""
    refuse_results(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / settings_name).open("x", encoding="utf-8") as file:
            file.write(settings_text)
    except (FileExistsError, NotADirectoryError) as error:
        refuse_results(folder)
        raise InputError(f"{folder}: a file is in the way of this folder. Choose another") from error
    except PermissionError as error:
        raise InputError(f"{folder}: cannot write here: {error.strerror}") from error


def check_format(path: Path, version: object) -> None:
    if version != FORMAT_VERSION:
        raise InputError(f"{path}: format {version!r} is not one that this release reads. Upgrade sttr-sitl")


@contextlib.contextmanager
def whole_file(path: Path) -> Iterator[TextIO]:
    """Write text that appears under `path` complete or not at all."""
    part = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with part.open("x", encoding="utf-8", errors="backslashreplace", newline="\n") as file:
            yield file
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)
