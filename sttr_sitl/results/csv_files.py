"""A run's CSV files, written as it flies."""

import csv
import math
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from sttr_sitl.core.geometry.frames import heading
from sttr_sitl.core.stamped import Odometry
from sttr_sitl.formats.logs import EstimateWriter, MeasurementWriter, Miss, TruthWriter
from sttr_sitl.recording.folder import ESTIMATES, MEASUREMENTS, TRUTH, VEHICLES
from sttr_sitl.results.step import CAMERAS_ON, Step
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.truth import TARGET, TrueState

_HEADER = "t,vehicle,px,py,pz,yaw_deg,nav_px,nav_py,nav_pz,nav_yaw_deg,own_px,own_py,own_pz"


class CsvFiles:
    """Writes the measurements, the estimates, the target's truth and every vehicle's pose."""

    def __init__(self, folder: Path, scenario: Scenario) -> None:
        self._offset = np.array(scenario.camera.offset_m)
        self._open = ExitStack()
        self._measurements = self._open.enter_context(MeasurementWriter(folder / MEASUREMENTS))
        self._estimates = self._open.enter_context(EstimateWriter(folder / ESTIMATES))
        self._truth = self._open.enter_context(TruthWriter(folder / TRUTH))
        self._vehicles = self._open.enter_context(closing(VehicleWriter(folder / VEHICLES)))

    def add(self, step: Step) -> None:
        if _is_known(target := step.truth[TARGET]):
            self._truth.write(step.t, target.position, target.velocity)
        self._vehicles.write(step)
        for name, output in step.outputs.items():
            if output.measurement is not None:
                self._measurements.write(output.measurement)
            elif step.phase in CAMERAS_ON:
                own = step.sensors[name].odometry
                position = own.at(step.t).position if output.position is None else output.position
                position = position + own.world_from_body @ self._offset
                self._measurements.write(Miss(step.t, name, position, own.velocity))
            if output.estimate is not None:
                self._estimates.write(name, output.estimate)

    def flush(self) -> None:
        """Leave whole rows on disk."""
        for writer in (self._measurements, self._estimates, self._truth, self._vehicles):
            writer.flush()

    def close(self) -> None:
        self._open.close()


class VehicleWriter:
    """Writes a row for each vehicle and step. Cells that do not apply are empty."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("x", encoding="utf-8", newline="")
        self._rows = csv.writer(self._file, lineterminator="\n")
        self._rows.writerow(_HEADER.split(","))

    def write(self, step: Step) -> None:
        for name, truth in step.truth.items():
            own = step.outputs[name].position if name in step.outputs else None
            cells = [None] * 3 if own is None else own.tolist()
            self._rows.writerow([float(step.t), name, *_pose(truth), *_pose(step.reported(name)), *cells])

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        self._file.close()


def _pose(state: TrueState | Odometry | None) -> list[float | None]:
    if state is None or not _is_known(state):
        return [None] * 4
    return [*state.position.tolist(), math.degrees(heading(state.world_from_body))]


def _is_known(state: TrueState | Odometry) -> bool:
    """A real flight has steps at which nothing recorded a vehicle."""
    return not math.isnan(state.position[0])
