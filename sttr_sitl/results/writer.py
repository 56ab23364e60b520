"""Everything that a run leaves behind, written from its steps."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from sttr_sitl.core.errors import SimulatorError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Array
from sttr_sitl.recording.folder import FLUSH_PERIOD_S, LOGS, RECORDING, claim
from sttr_sitl.results.csv_files import CsvFiles
from sttr_sitl.results.field_flight import FieldFlight
from sttr_sitl.results.junit import write_junit
from sttr_sitl.results.metrics import Metrics
from sttr_sitl.results.report.timeline import States
from sttr_sitl.results.step import Step
from sttr_sitl.results.summary import GateResult, Provenance, Summary, write_summary
from sttr_sitl.results.trace import TraceBuilder
from sttr_sitl.results.verdict import Ending, judge
from sttr_sitl.scenario.load import dump_scenario
from sttr_sitl.scenario.model import Scenario


class RunWriter:
    """Claims a folder, takes every step, and writes the results.

    With `record=False` there are no CSV files, no recording and no report. With `light`, the recording
    has no frames, and so the report has no video.
    """

    def __init__(
        self,
        folder: Path,
        scenario: Scenario,
        sim: str,
        camera: Camera,
        *,
        record: bool = True,
        light: bool = False,
    ) -> None:
        scenario_text = dump_scenario(scenario)
        claim(folder, scenario_text)
        self.folder = folder
        self.logs = folder / LOGS
        self.logs.mkdir(exist_ok=True)
        self._scenario = scenario
        self._camera = camera
        self._origin = Provenance(sim)
        self._trace = TraceBuilder(scenario)
        self._started = time.perf_counter()
        self._flushed_t = -math.inf
        self._summary: Summary | None = None
        self.warnings: list[str] = []
        """For the summary, besides those that judging finds."""
        self.stored_collisions: GateResult | None = None
        """As in `Ending`."""
        self._csv = self._recorder = None
        self._states = States()
        self._light = light
        self._has_frames = False
        if record:
            from sttr_sitl.results.run_recording import Recorder

            self._csv = CsvFiles(folder, scenario)
            self._recorder = Recorder(folder / RECORDING, scenario, scenario_text, sim, camera, light)
        self.note_versions({"sttr-sitl": version("sttr-sitl")})

    def note_versions(self, versions: Mapping[str, object]) -> None:
        """Keep the versions of what flew: weights, Gazebo, PX4."""
        texts = {name: str(value) for name, value in versions.items()}
        self._origin = replace(self._origin, versions=self._origin.versions | texts)
        if self._recorder:
            self._recorder.note_versions(texts)

    def note_cue(self, cue: Array) -> None:
        """Keep the observers' cue, so that a replay does not need the target's track file."""
        if self._recorder:
            self._recorder.note_cue(cue)

    def note_replay(self, source: str) -> None:
        """Mark the results as an open-loop replay of the run of this name."""
        self._origin = replace(self._origin, replay_of=source)
        if self._recorder:
            self._recorder.note_replay(source)

    def note_field_flight(self, flight: FieldFlight) -> None:
        """Mark the results as those of a real flight, whose steps lack what nothing recorded."""
        self._origin = replace(self._origin, field_flight=flight)
        if self._recorder:
            self._recorder.note_field_flight(flight)

    def add(self, step: Step, wall_s: float | None = None) -> None:
        """Write a step. `wall_s` is when it was flown, if that is not now."""
        wall_s = time.perf_counter() - self._started if wall_s is None else wall_s
        self._trace.add(step, wall_s)
        if self._csv and self._recorder:
            self._csv.add(step)
            self._recorder.add(step, wall_s)
            self._states.add(step)
            self._has_frames |= not self._light and any(each.frame for each in step.sensors.values())
            if step.t - self._flushed_t >= FLUSH_PERIOD_S:
                self._flushed_t = step.t
                self._recorder.flush()
                self._csv.flush()

    @contextmanager
    def finishing(self) -> Iterator[None]:
        """Write the results so far if the block raises. A failed simulator or disk ends there."""
        try:
            yield
        except (SimulatorError, OSError) as error:
            self.finish(str(error))
        except BaseException as error:
            interrupted = isinstance(error, KeyboardInterrupt)
            self.finish("interrupted" if interrupted else f"{type(error).__name__}: {error}")
            raise

    def finish(self, error: str | None = None) -> Summary:
        """Write the results so far. `error` says why the run stopped early, and keeps it from passing.

        A file that cannot be written does not stop the others. Its OSError is raised at the end, unless
        there already is an `error`, which it would hide.
        """
        if self._summary is not None:
            return self._summary
        failures: list[OSError] = []

        def attempt(write: Callable[[], object]) -> None:
            try:
                write()
            except OSError as failure:
                failures.append(failure)

        def ending() -> Ending:
            cause = f"the results could not be written: {failures[0]}" if failures else None
            return Ending(cause if error is None else error, tuple(self.warnings), self.stored_collisions)

        if self._csv and (recorder := self._recorder):
            attempt(self._csv.close)
            attempt(lambda: recorder.close(ending()))
        metrics = Metrics(self._trace.finish(), self._scenario, self._camera, self._origin.field_flight)
        judged = judge(metrics, self._scenario, self._origin, ending(), self._trace.collisions)
        summary = replace(judged, folder=self.folder)
        self._summary = summary
        attempt(lambda: write_summary(summary))
        attempt(lambda: write_junit(summary, time.perf_counter() - self._started))
        if self._recorder:
            from sttr_sitl.results.report.page import write_report

            # Only the frames have to be read back. After a failed write, the page shows what the file holds.
            flown = None if self._has_frames or failures or error else (metrics, self._states)
            attempt(lambda: write_report(self.folder, summary, flown))
        if failures and error is None:
            raise failures[0]
        return summary
