"""The built-in world's battery: how it drains, what the observers hear of it, and what a flat one does."""

import numpy as np
import pytest

from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.sim.builtin.battery import Battery


@pytest.mark.parametrize(("thrust_n", "lasts_s"), [(10, 80), (40, 10), (90, 10), (2.5, 640)])
def test_it_lasts_as_momentum_theory_says_up_to_the_most_thrust(thrust_n, lasts_s):
    battery = Battery(endurance_s=80, weight_n=10, max_thrust_n=40)
    battery.drain(thrust_n, lasts_s / 2)
    assert battery.remaining == pytest.approx(0.5)
    battery.drain(thrust_n, lasts_s)
    assert battery.empty


def test_observers_hear_whole_percent_and_are_landed_when_it_is_critical_and_fall_when_it_is_flat(tmp_path):
    settings = {"perception.kind": "synthetic", "world.scenery": "open", "observers.endurance_s": 10}
    steps = []
    fly(
        load_scenario("figure-eight", settings),
        "builtin",
        tmp_path,
        record=False,
        one_process=True,
        on_step=steps.append,
    )
    heard = {round(step.t, 1): step.sensors["obs0"] for step in steps}
    assert heard[2.0].battery == heard[3.9].battery == round(heard[2.0].battery, 2)
    assert heard[2.0].battery - heard[4.0].battery == pytest.approx(0.2, abs=0.03)  # a steady climb
    assert not heard[7.0].land and heard[10.0].land
    falling_m_s = np.array([-step.truth["obs0"].velocity[2] for step in steps])
    assert falling_m_s.max() > 6
