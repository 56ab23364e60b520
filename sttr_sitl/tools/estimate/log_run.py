"""A bearing log through the nodes and the radio that fly."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from sttr_sitl.autonomy.estimation.node import Node
from sttr_sitl.autonomy.estimation.registry import check_estimators
from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.config.section import Section
from sttr_sitl.config.settings import Overrides, load_settings
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Estimate, Measurement
from sttr_sitl.formats.logs import BearingLog, Miss, Track, read_truth
from sttr_sitl.results.errors import Accuracy, accuracy
from sttr_sitl.scenario.network import NetworkSettings, network_for
from sttr_sitl.sim.radio import RadioMedium

GONE_AFTER_S = 1.0
"""An observer with no row for this long has left. It still listens, but takes no neighbour's place."""


class LogSettings(Section):
    """The two sections of a scenario that apply to a log."""

    estimator: EstimatorSettings = EstimatorSettings()
    network: NetworkSettings = NetworkSettings()


def log_settings(overrides: Overrides = ()) -> LogSettings:
    settings = load_settings(LogSettings, overrides=overrides)
    check_estimators(settings.estimator)
    for key in ("send_hz", "compact"):
        if getattr(settings.network, key) is not None:
            raise InputError(f"network.{key}: `estimate` sends a full message for each row of the log")
    return settings


def radio_for(log: BearingLog, settings: LogSettings, seed: int = 0) -> RadioMedium:
    """Its clock counts from the log's first row, as `estimate_log` needs."""
    radio = RadioMedium(
        network_for(settings.estimator, settings.network, len(log.observers)), log.observers, seed
    )
    radio.start_schedule(0.0)
    return radio


def estimate_log(
    log: BearingLog, settings: LogSettings, radio: RadioMedium | None = None, *, paper_start: bool = False
) -> Iterator[tuple[str, Estimate]]:
    """Each observer's estimate at every time in the log, from its first row on, once it has one."""
    radio = radio or radio_for(log, settings)
    nodes = {
        name: Node(
            name, log.observers, settings.estimator, paper_start=paper_start, wait_s=settings.network.wait_s
        )
        for name in log.observers
    }
    elapsed = _elapsed(log.times.tolist())
    by_time: defaultdict[float, list[Measurement | Miss]] = defaultdict(list)
    rows: list[Measurement | Miss] = [*log.measurements, *log.misses]
    for row in rows:
        by_time[elapsed[row.t]].append(replace(row, t=elapsed[row.t]))
    latest: dict[str, Measurement | Miss] = {}
    for t, logged_t in {since: logged for logged, since in elapsed.items()}.items():
        latest |= {row.observer: row for row in by_time.get(t, ())}
        joined = {name: latest[name] for name in log.observers if name in latest}
        positions = {
            name: row.position + min(t - row.t, GONE_AFTER_S) * row.velocity for name, row in joined.items()
        }
        gone = {name for name, row in joined.items() if t - row.t > GONE_AFTER_S}
        for name, row in joined.items():
            measurement = row if isinstance(row, Measurement) and row.t == t else None
            payload = nodes[name].outgoing(t, positions[name], row.velocity, measurement)
            if name not in gone:
                radio.send(t, name, payload, positions, gone)
        for name in joined:
            if estimate := nodes[name].update(t, radio.receive(t + settings.network.wait_s, name)):
                yield name, replace(estimate, t=logged_t)


def read_truth_for(log: BearingLog, path: Path) -> Track:
    truth = read_truth(path)
    if not ((log.times >= truth.times[0]) & (log.times <= truth.times[-1])).any():
        spans = [f"{times[0]:.1f} to {times[-1]:.1f} s" for times in (truth.times, log.times)]
        raise InputError(f"{path}: its times, {spans[0]}, cover none of the log's, {spans[1]}")
    return truth


def score(estimates: Iterable[Estimate], truth: Track) -> Accuracy:
    table = np.array([(each.t, *each.position, *each.velocity) for each in estimates]).reshape(-1, 7)
    return accuracy(table[:, 0], table[:, 1:4], table[:, 4:], truth)


def _elapsed(times: list[float]) -> dict[float, float]:
    """Each time less the first, subtracted as the decimals that were written.

    A float holds epoch seconds to only 0.2 µs, but its shortest digits are the file's, down to 1 µs.
    """
    first = Decimal(repr(times[0]))
    return {t: float(Decimal(repr(t)) - first) for t in times}
