import json

import numpy as np
import pytest

from sttr_sitl.core.errors import InputError
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.scenario.target import TargetSettings
from sttr_sitl.sim.paths import path_warnings
from sttr_sitl.sim.track import load_track, track_warnings
from tests.formats.flights import TIMES, fixes, flight, ned, table

FLIGHT = flight(TIMES)
NOISE = np.random.default_rng(0).normal(0, 0.005, FLIGHT.shape)
KEPT = (TIMES < 7) | (TIMES > 10)
SOUND = {
    "the flight": (TIMES, FLIGHT),
    "in epoch seconds": (TIMES + 1.7e9, FLIGHT),
    "a noisy hover": (TIMES, NOISE + np.array([46.2, 7.4, 10])),
    "typed waypoints": (np.array([0, 30, 90]), np.array([[0, 0, 5], [20, 0, 5], [20, 20, 5]])),
    "a landing on lower ground": (np.append(TIMES, 26), np.vstack([FLIGHT, (3, 24, -1.5)])),
}
SUSPECT = {
    "looks like milliseconds": (TIMES * 1e3, FLIGHT),
    "looks like microseconds": (TIMES[30:33] * 1e6, FLIGHT[30:33]),
    "may be in minutes": (TIMES / 60, FLIGHT),
    "look like degrees": (TIMES, fixes(FLIGHT)),
    "below the ground, by 8.5 m. It may be NED": (TIMES, ned(FLIGHT) + np.array([0, 0, 1.5])),
    "ends before the pursuit does: it has 3.4 s": (TIMES[:30], FLIGHT[:30]),
    "barely moves": (np.append(-30, TIMES[30:]), np.vstack([FLIGHT[30], FLIGHT[30:]])),
    "a gap of 3.4 s": (TIMES[KEPT], FLIGHT[KEPT]),
    "jumps by 24 m": (TIMES, FLIGHT + np.outer(TIMES > 5, (24, 0, 0))),
}


def save(tmp_path, times, positions):
    (tmp_path / "track.csv").write_text(table("t,px,py,pz", times, positions))
    return tmp_path / "track.csv"


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_track_gives_no_warning(tmp_path, name):
    assert track_warnings(TargetSettings(path="track", file=save(tmp_path, *SOUND[name])), 8) == ()


@pytest.mark.parametrize("cause", SUSPECT)
def test_a_suspect_track_is_warned_of_by_its_cause(tmp_path, cause):
    assert cause in track_warnings(TargetSettings(path="track", file=save(tmp_path, *SUSPECT[cause])), 8)[0]


ABSURD = {
    "5000 km from the origin, which is past the limit of 100 km": (TIMES, FLIGHT + np.array([4e5, 5e6, 0])),
    "from the origin, which is past the limit": (TIMES, FLIGHT + np.outer(TIMES > 5, (1e9, 0, 0))),
    "300 km from the ground, which is past the limit of 10 km": (TIMES, FLIGHT + np.array([0, 0, 3e5])),
    "past the limit of 10 km.*in cm or mm": (TIMES, FLIGHT * 2e3),
}


@pytest.mark.parametrize("cause", ABSURD)
def test_a_track_past_a_limit_is_refused(tmp_path, cause):
    with pytest.raises(InputError, match=f"track.csv: target.file: .*{cause}"):
        load_track(TargetSettings(path="track", file=save(tmp_path, *ABSURD[cause])))


def follow(track):
    keys = "duration_s=2", "observers.count=2", "perception.kind=synthetic", "target.path=track"
    return [f"--set={key}" for key in (*keys, f"target.file={track}")]


def test_check_puts_the_track_first_and_does_not_advise_a_lower_floor(cli, tmp_path):
    underground = np.array([[0, 0, 1.5], [0, 0, 1.5], [1, 0, -5], [2, 0, 1.5]])
    said = cli("check", *follow(save(tmp_path, np.array([0, 0.1, 1.5, 6]), underground)))[1]
    assert said.split()[:2] == ["warning", "track"] and "NED" in said and "floor_m" not in said


def test_run_warns_on_the_terminal_in_the_summary_and_in_the_report(cli, tmp_path):
    track, out = save(tmp_path, TIMES[30:] * 1e3, FLIGHT[30:]), tmp_path / "out"
    status, said = cli("run", *follow(track), "--out", out)
    (warning,) = json.loads((out / "summary.json").read_text())["warnings"]
    assert status == 0 and "looks like milliseconds" in warning and f"warning: {warning}" in said
    track.unlink()
    (out / "report.html").unlink()
    assert cli("report", out)[0] == 0
    assert "The track&#39;s t looks like milliseconds" in (out / "report.html").read_text()


def test_a_gps_track_can_be_flown_where_it_was_recorded(tmp_path):
    (file := tmp_path / "gps.csv").write_text(table("t,lat,lon,alt", TIMES, fixes(FLIGHT)))
    latitude, longitude, _ = fixes(FLIGHT)[0].tolist()
    south = (latitude - 0.001, longitude)
    settings = {"target.path": "track", "target.file": file, "world.origin": (*south, 0), "duration_s": 15}
    unplaced = load_scenario(overrides=settings)
    placed = load_scenario(overrides=settings | {"target.track_origin_deg": south})
    moved_m = load_track(placed.target).positions - load_track(unplaced.target).positions
    assert moved_m == pytest.approx(np.tile((0, 111, 0), (len(moved_m), 1)), abs=0.3)
    assert path_warnings(unplaced)[0].startswith("The track is moved by 111 m")
    assert not any("moved" in each for each in path_warnings(placed))
    with pytest.raises(InputError, match="recorded 111 km from the site's origin"):
        load_track(TargetSettings(file=file, track_origin_deg=(latitude - 1, longitude)))
