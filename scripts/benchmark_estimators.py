"""Measure what `sttr-sitl paper` does not: the estimators on bad links, in a pursuit, and their cost.

python scripts/benchmark_estimators.py [speed] [length] [links] [pursuit]
"""

import sys
import time
import tracemalloc
from collections.abc import Callable

import numpy as np

from sttr_sitl.autonomy.estimation.registry import SHIPPED
from sttr_sitl.config.settings import load_settings
from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.logs import BearingLog
from sttr_sitl.tools.estimate.draws import Draws
from sttr_sitl.tools.estimate.log_run import LogSettings, estimate_log, radio_for, score
from sttr_sitl.tools.estimate.point_mass import APPROACH_S, pursuit_draws
from sttr_sitl.tools.paper.setting import PATHS, paper_draws
from sttr_sitl.tools.paper.study import SETTLING_S

SEED = 0
BAD_LINKS = ("network.loss=0.3", "network.latency_s=0.2")
FLIGHT = ("network.loss=0.02", "estimator.bearing_sigma_deg=1", "estimator.rate_sigma_deg_s=0.2")


def configured(name: str, *overrides: str) -> LogSettings:
    return load_settings(LogSettings, overrides=[f"estimator.name={name}", *overrides])


def step_ms(log: BearingLog, settings: LogSettings) -> float:
    """CPU time for one observer's step, its share of the radio included."""
    start = time.process_time()
    steps = sum(1 for _ in estimate_log(log, settings))
    return 1e3 * (time.process_time() - start) / steps


def errors(draws: Draws, settings: LogSettings, settled_s: float) -> Array:
    """Position and velocity RMSE over all runs."""
    found = []
    for run in range(len(draws.truth)):
        log = draws.log(run)
        estimates = estimate_log(log, settings, radio_for(log, settings, run))
        accuracy = score((each for _, each in estimates if each.t >= settled_s), draws.track(run))
        found.append((accuracy.position_rmse_m, accuracy.velocity_rmse_m_s))
    return np.sqrt(np.square(np.array(found, dtype=float)).mean(0))


def speed() -> None:
    small, large = (paper_draws("eight", 1, SEED, count, s).log() for count, s in ((6, 40), (60, 6)))
    for name in SHIPPED:
        settings = configured(name)
        print(
            f"{name}: {step_ms(small, settings):.2f} ms among 6, {step_ms(large, settings):.2f} ms among 60"
        )


def length() -> None:
    for name in ("stt-r", "range-aware"):
        for duration_s in (30, 300):
            log = pursuit_draws(1, SEED, duration_s=duration_s).log()
            each_ms = step_ms(log, configured(name))
            tracemalloc.start()
            step_ms(log, configured(name))
            peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(f"{name}, {duration_s} s: {each_ms:.2f} ms a step, {peak_mb:.1f} MB beside the log")


def links() -> None:
    for path in PATHS:
        draws = paper_draws(path, 8, SEED)
        for name, overrides in (("stt-r", ()), ("stt-r", BAD_LINKS), ("range-aware", BAD_LINKS)):
            position, velocity = errors(draws, configured(name, *overrides), SETTLING_S)
            print(path, name, *overrides, f"{position:.2f} m, {velocity:.2f} m/s")


def pursuit() -> None:
    draws = pursuit_draws(20, SEED)
    for name, *overrides in (
        ("stt",),
        ("stt-r",),
        ("stt-r", "estimator.forgetting=0.3"),
        ("range-aware",),
        ("range-aware", "estimator.heading_sigma_deg=0"),
    ):
        position, velocity = errors(draws, configured(name, *FLIGHT, *overrides), APPROACH_S)
        print(name, *overrides, f"{position:.3f} m, {velocity:.3f} m/s")


BENCHMARKS: dict[str, Callable[[], None]] = {each.__name__: each for each in (speed, length, links, pursuit)}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(__doc__)
    for chosen in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[chosen]()
