"""The kinds of measurement behind a figure. Each is taken in a process of its own, and gives plain JSON."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pyulog import ULog

from scripts import random_faults
from scripts.timed_runs import spinning
from sttr_sitl.recording.folder import LOGS
from sttr_sitl.results.step import Phase, Step
from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.load import load_scenario

Result = dict[str, Any]
_METRICS = (
    "on_target_fraction",
    "tracked_fraction",
    "wrong_target_fraction",
    "misleading_fraction",
    "relative_position_rmse_m",
    "velocity_rmse_m_s",
    "min_flight_separation_m",
    "min_obstacle_distance_m",
    "min_fence_distance_m",
    "landing_error_m",
)
"""The metrics of a flight that the page shows, or that it judges by."""


@dataclass(frozen=True)
class Flight:
    """One flight of a scenario, which is shipped or a file."""

    scenario: str | Path
    seed: int
    overrides: Mapping[str, Any] = field(default_factory=dict)
    sim: str = "builtin"
    live: bool = False
    busy_loops: int = 0
    """How many processes spin beside it, to load the machine."""

    def take(self) -> Result:
        """Fly, and return the verdict, the metrics and what a summary does not hold."""
        scenario = load_scenario(self.scenario, {**self.overrides, "seed": self.seed})
        tilts_deg = []

        def note_tilts(step: Step) -> None:
            if step.phase == Phase.PURSUIT:
                uprights = [step.truth[name].world_from_body[2, 2] for name in scenario.observers.names]
                tilts_deg.extend(np.degrees(np.arccos(np.clip(uprights, -1, 1))).tolist())

        with tempfile.TemporaryDirectory() as folder, spinning(self.busy_loops):
            began = time.monotonic()
            summary = fly(
                scenario,
                self.sim,
                Path(folder),
                record=self.live,
                on_step=note_tilts,
                one_process=True,
                light=True,
                live=self.live,
            )
            wall_s = time.monotonic() - began
            load = os.getloadavg()[0]
            imu_gaps = sum(map(_count_imu_gaps, Path(folder, LOGS).glob("*.ulg")))
        return {metric: _rounded(summary.metrics[metric]) for metric in _METRICS} | {
            "seed": self.seed,
            "passed": summary.passed,
            "failures": [summary.error] if summary.error else [str(gate) for gate in summary.failed_gates],
            "causes": summary.causes[:1],
            "mean_tilt_deg": _rounded(float(np.mean(tilts_deg))) if tilts_deg else None,
            "wall_s": round(wall_s),
            "imu_gaps": imu_gaps,
            "load": round(load, 1),
        }


@dataclass(frozen=True)
class RandomSortie:
    """One sortie on a random site, under random faults."""

    seed: int

    def take(self) -> Result:
        """Fly, and return the closest approaches and how they came about."""
        settings = random_faults.draw(self.seed, "gps", sortie=True)
        outcome = random_faults.fly_one(self.seed, "gps", sortie=True)
        faults = [each["kind"] for each in settings["faults"]] + ["radio outage"] * len(
            settings["network.outages"]
        )
        return {
            "seed": self.seed,
            "faults": faults,
            "error": outcome.error,
            "collisions": outcome.collisions[:1],
            "closest": {
                kind: (_rounded(gap_m), moment if gap_m < random_faults.CLOSE_M else "")
                for kind, (gap_m, moment) in outcome.closest.items()
            },
        }


@dataclass(frozen=True)
class Script:
    """A run of one of the scripts, which prints its figures as Markdown."""

    module: str
    arguments: tuple[str | Path, ...] = ()

    def take(self) -> Result:
        """Run it, and return what it printed."""
        command = [sys.executable, "-m", f"scripts.{self.module}", *map(str, self.arguments)]
        return {"text": subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()}


Measurement = Flight | RandomSortie | Script


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 5)


def _count_imu_gaps(ulog: Path) -> int:
    """Return how often PX4's estimator waited longer than usual for an IMU sample."""
    imu = ULog(str(ulog), ["sensor_combined"]).get_dataset("sensor_combined").data
    intervals = np.diff(imu["timestamp"])
    return int((intervals > np.median(intervals)).sum())
