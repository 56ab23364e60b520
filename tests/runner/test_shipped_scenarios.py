"""Every shipped scenario that synthetic perception can fly. `scripts/fly_all.py` flies all from pixels."""

import numpy as np
import pytest

from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.load import load_scenario, shipped_scenarios
from sttr_sitl.sim.paths import target_path

SHORTENED = {"sortie": ["duration_s=12"]}
"""The whole sortie would take as long as five other flights."""


@pytest.mark.parametrize("name", sorted(shipped_scenarios().keys() - {"birds"}))
def test_it_passes_its_gates(tmp_path, name):
    summary = fly(
        load_scenario(name, ["perception.kind=synthetic", *SHORTENED.get(name, [])]),
        "builtin",
        tmp_path / "run",
        record=False,
    )
    assert summary.passed, summary.error or [str(gate) for gate in summary.failed_gates]


def test_the_sortie_is_long_and_fast_and_passes_close_to_obstacles():
    sortie = load_scenario("sortie")
    path = target_path(sortie.target, sortie.seed).positions(np.arange(0, sortie.duration_s))
    speeds = np.linalg.norm(np.diff(path, axis=0), axis=1)
    passes_m = np.array([obstacle.volume.distances(path).min() for obstacle in sortie.world.obstacles])
    assert sortie.duration_s >= 120 and speeds.max() >= 6 and (speeds < 0.5).sum() >= 10
    assert len(passes_m) == 10 and passes_m.min() > 5 and (passes_m < sortie.pursuit.standoff_m).sum() >= 7
