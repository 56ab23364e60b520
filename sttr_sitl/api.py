"""What the command line does, as functions. Use these through the package: `sttr_sitl.run(...)`."""

import os
from pathlib import Path

from sttr_sitl.config.settings import Overrides
from sttr_sitl.core.stamped import Estimate
from sttr_sitl.formats.logs import read_measurements
from sttr_sitl.results.summary import Summary
from sttr_sitl.scenario import load
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.tools.estimate.log_run import estimate_log, log_settings, radio_for
from sttr_sitl.tools.finding import Forecast

PathLike = str | os.PathLike[str]


def load_scenario(source: Scenario | PathLike = load.DEFAULT, overrides: Overrides = ()) -> Scenario:
    """A shipped scenario's name, a YAML file or a scenario, with the overrides applied."""
    if isinstance(source, Scenario):
        return load.apply_overrides(source, overrides)
    return load.load_scenario(source if isinstance(source, str) else Path(source), overrides)


def check(
    scenario: Scenario | PathLike = load.DEFAULT, *, overrides: Overrides = (), sim: str = "builtin"
) -> Forecast:
    """Whether the scenario can work in the world `sim`, with no flight."""
    from sttr_sitl.tools.check import check

    return check.check(load_scenario(scenario, overrides), sim)


def run(
    scenario: Scenario | PathLike,
    out: PathLike,
    *,
    overrides: Overrides = (),
    sim: str = "builtin",
    px4: PathLike | None = None,
    record: bool = True,
    light: bool = False,
    live: bool = False,
) -> Summary:
    """Fly, and write the results to the new folder `out`. A failed gate raises nothing: see `passed`.

    With `record=False` there are no CSV files, no recording and no report.
    `light` and `live` are the command's flags.
    """
    from sttr_sitl.runner.run import fly

    loaded = load_scenario(scenario, overrides)
    return fly(
        loaded, sim, Path(out), px4=None if px4 is None else Path(px4), record=record, light=light, live=live
    )


def replay(run_dir: PathLike, out: PathLike, *, overrides: Overrides = (), trust: bool = False) -> Summary:
    """Run the onboard code again on a recording, in open loop. `trust` loads any code that it names."""
    from sttr_sitl.runner import replay

    return replay.replay(Path(run_dir), Path(out), overrides, trust=trust)


def read_summary(run_dir: PathLike) -> Summary:
    """The verdict and figures of a finished run."""
    from sttr_sitl.results import summary

    return summary.read_summary(Path(run_dir))


def estimate(log: PathLike, *, overrides: Overrides = (), seed: int = 0) -> dict[str, list[Estimate]]:
    """Each observer's estimates over a bearing log. The overrides are `estimator` and `network` keys."""
    settings = log_settings(overrides)
    bearings = read_measurements(Path(log))
    estimates: dict[str, list[Estimate]] = {observer: [] for observer in bearings.observers}
    for observer, each in estimate_log(bearings, settings, radio_for(bearings, settings, seed)):
        estimates[observer].append(each)
    return estimates
