"""A run's CSV files, written as it flies."""

from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from sttr_sitl.formats.logs import EstimateWriter, MeasurementWriter, Miss, TruthWriter
from sttr_sitl.recording.folder import ESTIMATES, MEASUREMENTS, TRUTH, VEHICLES
from sttr_sitl.results.step import Step
from sttr_sitl.results.vehicles_csv import VehicleWriter
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.truth import TARGET

_CAMERAS_ON = ("search", "pursuit")


class CsvFiles:
    def __init__(self, folder: Path, scenario: Scenario) -> None:
        self._offset = np.array(scenario.camera.offset_m)
        self._open = ExitStack()
        self._measurements = self._open.enter_context(MeasurementWriter(folder / MEASUREMENTS))
        self._estimates = self._open.enter_context(EstimateWriter(folder / ESTIMATES))
        self._truth = self._open.enter_context(TruthWriter(folder / TRUTH))
        self._vehicles = self._open.enter_context(closing(VehicleWriter(folder / VEHICLES)))

    def add(self, step: Step) -> None:
        self._truth.write(step.t, step.truth[TARGET].position, step.truth[TARGET].velocity)
        self._vehicles.write(step)
        for name, output in step.outputs.items():
            if output.measurement is not None:
                self._measurements.write(output.measurement)
            elif step.phase in _CAMERAS_ON:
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
