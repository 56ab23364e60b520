"""Every series of measurements on the page of figures, with its scenario, settings and seeds."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from scripts.benchmark import Part
from scripts.benchmark_gazebo import BUSY_LOOPS
from scripts.figures.measurements import Flight, Measurement, RandomSortie, Script
from sttr_sitl.scenario.load import load_scenario, shipped_scenarios

FIRST_SEED = 1000
"""No setting was tuned on a seed from here up."""
_GPS = "figure-eight-gps"
_SYNTHETIC = {"perception.kind": "synthetic"}
_HEIGHTS_M = {"air": 50.0, "ground": 1.7}
"""The heights from which the two kinds of photograph are taken to have been made."""
_TWICE_THE_ERRORS = {
    "sensors": {
        "position_sigma_m": 2,
        "height_sigma_m": 3,
        "heading_sigma_deg": 6,
        "tilt_sigma_deg": 1,
        "mount_sigma_deg": 2,
        "focal_sigma": 0.02,
        "clock_sigma_s": 0.04,
    },
    "self_calibration": {"profile": "gps", "airframe_width_m": 0.452},
}
"""Errors twice those of `gps`, which the team assumes, and an airframe that is 15% wider than it assumes."""
_UNSEEN_COURSE = _SYNTHETIC | {
    "duration_s": 52,
    "target": {
        "path": "route",
        "speed_m_s": 6,
        "route": [{"place_m": [0, 0], "hold_s": 1}, {"place_m": [-66, 88]}],
    },
    "faults": [{"kind": "camera-black", "start_s": 7, "end_s": 22}],
    "gates.velocity_rmse_m_s": None,
    "gates.tracked_fraction": None,
    "gates.extra": [{"metric": "on_target_fraction", "min": 0.95, "start_s": 47}],
}
"""The cameras are black while the target flies its last 80 m. The gate begins 25 s after their return."""
_HOVER = _SYNTHETIC | {
    "duration_s": 25,
    "target.path": "hover",
    "camera": {"width": 1280, "height": 720, "fov_deg": 70},
    "sensors.mount_sigma_deg": 1.5,
}
_THIN_RADIO = _SYNTHETIC | {"camera.rate_hz": 30, "network.channel_bit_s": 40_000, "network.latency_s": 0.06}
_AT_720P = ("camera.width=1280", "camera.height=720", "camera.rate_hz=30", "duration_s=8")
UNDER_LOAD = {"figure-eight": 10, "fault-gps-loss": 3, "fault-target-hidden": 3}
"""The scenarios that fly on Gazebo beside busy loops, and on how many seeds."""

Series = dict[str, list[Measurement]]
"""The measurements of each series, by its name, which is a section and a row with a slash between."""


def all_series(data: Path | None) -> Series:
    """Return every series. Those that need outside files are left out unless `data` holds them."""
    series = _shipped() | _missions() | _sensors() | _on_gazebo() | _benchmarks()
    return series if data is None else series | _pilots(data) | _photographs(data) | _footage(data)


def _flights(
    scenario: str | Path, seeds: int, overrides: Mapping[str, Any] | None = None, **options: Any
) -> list[Measurement]:
    return [Flight(scenario, FIRST_SEED + each, overrides or {}, **options) for each in range(seeds)]


def _shipped() -> Series:
    names = shipped_scenarios()
    without_birds = [name for name in names if not load_scenario(name).world.birds]  # Birds need pictures.
    return {f"pixels/{name}": _flights(name, 10) for name in names} | {
        f"synthetic/{name}": _flights(name, 10, _SYNTHETIC) for name in without_birds
    }


def _missions() -> Series:
    return {
        "mission/unseen": _flights(_GPS, 10, _UNSEEN_COURSE),
        "mission/hover-10": _flights(_GPS, 10, _HOVER | {"pursuit.standoff_m": 10}),
        "mission/hover-20": _flights(_GPS, 10, _HOVER | {"pursuit.standoff_m": 20}),
        "mission/battery": _flights("sortie", 10, _SYNTHETIC | {"observers.endurance_s": 150}),
        "mission/random": [RandomSortie(FIRST_SEED + each) for each in range(200)],
        "radio/thin": _flights(_GPS, 10, _THIN_RADIO),
    }


def _sensors() -> Series:
    return {
        "sensors/twice": _flights(_GPS, 30, _TWICE_THE_ERRORS),
        "sensors/poor": _flights(_GPS, 30, {"sensors.profile": "poor"}),
        "sensors/range-aware": _flights(_GPS, 10, _SYNTHETIC | {"estimator.name": "range-aware"}),
    }


def _on_gazebo() -> Series:
    series = {f"gazebo/{name}": _flights(name, 3, sim="gazebo") for name in shipped_scenarios()}
    for name, seeds in UNDER_LOAD.items():
        series[f"gazebo/{name}"] = _flights(name, seeds, sim="gazebo", busy_loops=BUSY_LOOPS)
    return series | {"gazebo/sortie-live": _flights("sortie", 3, sim="gazebo", live=True)}


def _benchmarks() -> Series:
    runs: Series = {f"speed/{part}": [Script("benchmark", (part,))] for part in Part}
    return runs | {
        "speed/gazebo": [Script("benchmark_gazebo", ("--first-seed", str(FIRST_SEED)))],
        "speed/planner": [Script("benchmark_planner")],
        "perception/rates": [Script("compare_rates", ("--first-seed", str(FIRST_SEED)))],
    }


def _pilots(data: Path) -> Series:
    files = sorted(data.glob("sorties/*.yaml"))
    series: Series = {}
    for each in files:
        series[f"pilots-synthetic/{each.stem}"] = _flights(each, 10, _SYNTHETIC)
        series[f"pilots-pixels/{each.stem}"] = _flights(each, 3)
    return series


def _photographs(data: Path) -> Series:
    """Return three flights over each photograph, no two with one seed. The second of them has a height."""
    series: Series = {}
    for kind, height_m in _HEIGHTS_M.items():
        files = sorted(data.glob(f"photographs/{kind}/*"))
        places = [(each, height) for height in (None, height_m, None) for each in files]
        first_seed = FIRST_SEED + sum(map(len, series.values()))
        series[f"photographs/{kind}"] = [
            Flight(_GPS, seed, {"world.panorama": each, "world.panorama_height_m": height})
            for seed, (each, height) in enumerate(places, first_seed)
        ]
    series["speed/onboard"] = [
        Script("benchmark_onboard", ("--minutes", "1", *_settings([*_AT_720P, f"world.panorama={each}"])))
        for each in sorted(data.glob("photographs/air/*"))[:1]
    ]
    series["gazebo/photograph"] = [
        Flight(_GPS, seed, {"world.panorama": each}, sim="gazebo")
        for seed, each in enumerate(sorted(data.glob("photographs/air/*"))[:3], FIRST_SEED)
    ]
    return series


def _footage(data: Path) -> Series:
    halmstad = (data / "halmstad/videos", data / "halmstad/labels.csv")
    scripts = {
        "perception/simulated": Script("evaluate_perception", (data / "held/builtin", data / "held/gazebo")),
        "perception/pictures": Script("score_detector", ("halmstad", *halmstad)),
        "perception/still": Script("score_sequences", ("halmstad", *halmstad)),
        "perception/town": Script("score_sequences", ("town", data / "videos")),
        "perception/suburb": Script("score_sequences", ("empty", data / "videos/suburb.mp4")),
    }
    return {
        name: [script]
        for name, script in scripts.items()
        if all(each.exists() for each in script.arguments if isinstance(each, Path))
    }


def _settings(overrides: Iterable[str]) -> list[str]:
    return [word for each in overrides for word in ("--set", each)]
