"""Joins the world's side of a live flight with what each observer recorded of itself."""

import pickle
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from sttr_sitl.onboard.log import Log
from sttr_sitl.onboard.period import Period
from sttr_sitl.recording.folder import is_onboard_folder
from sttr_sitl.results.step import Step


class WorldSteps:
    """Keeps the world's steps in a temporary file until the flight is over, so that memory stays flat."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._count = 0

    def add(self, step: Step, wall_s: float) -> None:
        pickle.dump((step, wall_s), self._file)
        self._count += 1

    def joined(
        self, folder: Path, offsets_s: Mapping[str, float], period_s: float
    ) -> Iterator[tuple[Step, float]]:
        """Each step with its wall time, and with each observer's period that was nearest to it.

        `offsets_s` are the world's clock minus each observer's frames' times.
        """
        logs = {name: _Periods(folder / name) for name in offsets_s}
        self._file.seek(0)
        for _ in range(self._count):
            step, wall_s = pickle.load(self._file)
            last = {name: log.last_by(step.t - offsets_s[name] + period_s / 2) for name, log in logs.items()}
            ran = {name: period for name, period in last.items() if period is not None}
            latencies_s = {name: each.health.latency_s for name, each in ran.items()}
            yield (
                replace(
                    step,
                    sensors={name: each.sensors for name, each in ran.items()},
                    outputs={name: each.output for name, each in ran.items()},
                    latencies_s={name: each for name, each in latencies_s.items() if each is not None},
                ),
                wall_s,
            )

    def close(self) -> None:
        self._file.close()


class _Periods:
    def __init__(self, folder: Path) -> None:
        self._periods = Log(folder).periods(pixels=False) if is_onboard_folder(folder) else iter(())
        self._next = next(self._periods, None)

    def last_by(self, t: float) -> Period | None:
        """Of the periods that have not been passed yet, the last one before `t`."""
        last = None
        while self._next is not None and self._next.sensors.t < t:
            last, self._next = self._next, next(self._periods, None)
        return last
