"""Writes the folders of an export. Each holds all that its computer needs, under relative names."""

import os
import secrets
import shutil
from functools import partial
from pathlib import Path
from typing import TypeVar

from sttr_sitl.config.section import Section
from sttr_sitl.config.settings import dump_settings
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.new_file import new_folder
from sttr_sitl.drivers.radio.settings import read_key
from sttr_sitl.onboard.settings import CompanionSettings
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.tools.export import documents
from sttr_sitl.tools.export.configs import KEY, departures, ground_config, vehicle_config
from sttr_sitl.tools.export.team_file import GROUND, TeamFile, load_team_file, rehearsal_team

REHEARSAL_TEAM = "team.yaml"
"""The team file that is written if none is given."""
_KEY_BYTES = 32
"""As long as the digest that it keys."""
_OWNER_ALONE = 0o600
_Settings = TypeVar("_Settings", bound=Section)


def export(scenario: Scenario, team_path: Path | None, out: Path) -> list[Path]:
    """Write the new folder `out`, and return the folders in it. Nothing is left of it if that fails."""
    with new_folder(out):
        if team_path is None:
            team_path = out / REHEARSAL_TEAM
            team_path.write_text(rehearsal_team(scenario.observers.count), encoding="utf-8")
        team = load_team_file(team_path, scenario.observers.count)
        key = secrets.token_hex(_KEY_BYTES) if team.key_file is None else read_key(team.key_file).decode()
        names = sorted(team.vehicles)
        pads_m = scenario.observers.pads_m or [None] * len(names)
        for name, pad_m in zip(names, pads_m, strict=True):
            settings = vehicle_config(scenario, team, name)
            _write_vehicle(out / name, settings, key)
            checklist = documents.checklist(settings, pad_m, list(departures(scenario)))
            (out / name / "CHECKLIST.md").write_text(checklist, encoding="utf-8")
        _write_ground(out / GROUND, team, key)
    return [out / name for name in (*names, GROUND)]


def _write_vehicle(folder: Path, settings: CompanionSettings, key: str) -> None:
    folder.mkdir()
    portable = {
        "camera": _with_files_copied(settings.camera, folder),
        "perception": _with_files_copied(settings.perception, folder),
        "radio": settings.radio.model_copy(update={"key_file": Path(KEY)}),
    }
    # A stream's address may hold a password.
    _write_secret(folder / f"{settings.name}.yaml", dump_settings(settings.model_copy(update=portable)))
    _write_secret(folder / KEY, f"{key}\n")
    (folder / "sttr-sitl.service").write_text(documents.service(settings), encoding="utf-8")
    (folder / "px4.params").write_text(documents.px4_parameters(settings), encoding="utf-8")


def _write_ground(folder: Path, team: TeamFile, key: str) -> None:
    folder.mkdir()
    settings = ground_config(team)
    radio = settings.radio.model_copy(update={"key_file": Path(KEY)})
    text = dump_settings(settings.model_copy(update={"radio": radio}))
    (folder / f"{GROUND}.yaml").write_text(text, encoding="utf-8")
    _write_secret(folder / KEY, f"{key}\n")


def _with_files_copied(section: _Settings, folder: Path) -> _Settings:
    """Copy each file of a section to a folder named after its key, and return it with those paths."""
    copies = {}
    for key, path in section:
        if isinstance(path, Path):
            copies[key] = Path(key, path.name)
            (folder / key).mkdir()
            if not path.is_file():
                raise InputError(f"{path}: there is no such file, which {key} names")
            shutil.copyfile(path, folder / copies[key])
    return section.model_copy(update=copies)


def _write_secret(path: Path, text: str) -> None:
    """Write a new file that only its owner can read, from the moment that it exists."""
    with open(path, "x", encoding="utf-8", opener=partial(os.open, mode=_OWNER_ALONE)) as file:
        file.write(text)
