"""What an observer makes of an operator's orders."""

import numpy as np
import pytest

from sttr_sitl.autonomy.observer import MAIN, Observer
from sttr_sitl.autonomy.pursuit.orders import OPERATOR_HOLD, Order, OrderKind
from sttr_sitl.core.stamped import Gyro, Odometry, Sensors
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.scenario.load import load_scenario


@pytest.mark.parametrize(
    ("orders", "state"),
    [
        ("hold", "hold"),
        ("hold resume", "search"),
        ("hold return", "return"),
        ("return hold", "hold"),
        ("return hold resume", "return"),
        ("land hold resume", "land"),
    ],
)
def test_the_orders_so_far_decide_the_state(orders, state):
    config = onboard_config(load_scenario("figure-eight", ["perception.kind=synthetic"]))
    observer = Observer("obs0", config, None)
    for step, kind in enumerate(["resume", *orders.split()]):
        t = step / 10
        observer.obey(Order(OrderKind(kind)))
        odometry = Odometry(t, np.array([10.0, 0.0, 14.0]), np.zeros(3), np.eye(3))
        observer.sense(Sensors(t, odometry, Gyro(np.array([t]), np.zeros((1, 3))), np.eye(3)))
        output = observer.act({MAIN: []})
    assert output.state == state
    assert (output.reason == OPERATOR_HOLD) == (state == "hold")
