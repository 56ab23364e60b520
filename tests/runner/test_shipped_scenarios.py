"""Every shipped scenario that synthetic perception can fly. `scripts/fly_all.py` flies all from pixels."""

import pytest

from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.load import load_scenario, shipped_scenarios


@pytest.mark.parametrize("name", sorted(shipped_scenarios().keys() - {"birds"}))
def test_it_passes_its_gates(tmp_path, name):
    summary = fly(
        load_scenario(name, ["perception.kind=synthetic"]), "builtin", tmp_path / "run", record=False
    )
    assert summary.passed, summary.error or [str(gate) for gate in summary.failed_gates]
