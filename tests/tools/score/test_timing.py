"""The team's clocks, the phases and the links of a real flight, from made-up rows."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from sttr_sitl.tools.score.clocks import ClockLine, team_clocks
from sttr_sitl.tools.score.links import latency_range_s, link_logs
from sttr_sitl.tools.score.recordings import _ROW, VehicleLog
from sttr_sitl.tools.score.timing import TimedVehicle, phase_times

TIMES = np.arange(0, 600, 0.1)


def vehicle(name, times=TIMES, offsets_s=None, heard=None, **flags):
    """Each of `flags` gives the time from which that flag of a row is set."""
    rows = np.zeros(len(times), _ROW)
    rows["t"] = times
    rows["frame_age_s"] = 0.04
    for flag, from_t in flags.items():
        rows[flag] = times >= from_t - 1e-9
    radio, camera = SimpleNamespace(wait_s=0.0), SimpleNamespace(rate_hz=10)
    log = SimpleNamespace(
        settings=SimpleNamespace(name=name, radio=radio, camera=camera), path=Path(name, "x")
    )
    return VehicleLog(log, rows, heard or {}, offsets_s or {}, {})


def timed(*vehicles):
    return [TimedVehicle(each.name, each, ClockLine()) for each in vehicles]


def test_drifting_clocks_are_joined_through_a_teammate_and_a_deaf_vehicle_is_left_out():
    """The vehicle c was recording 300 s before the clock of b began, and never heard b."""
    noise = np.random.default_rng(0)
    true = {"b": TIMES, "c": 1000 + TIMES * (1 - 1e-4), "d": 50 + TIMES * (1 + 8e-5)}

    def measured(own, other):
        return {
            other: np.column_stack([true[own], true[other] - true[own] + noise.normal(0, 0.005, len(TIMES))])
        }

    team = [
        vehicle("a"),
        vehicle("b", true["b"], measured("b", "d")),
        vehicle("c", np.append(700.0, true["c"]), measured("c", "d")),
        vehicle("d", true["d"], measured("d", "b")),
    ]
    clocks = team_clocks(team)
    assert set(clocks) == {"b", "c", "d"} and clocks["c"].to_run(700.0) >= 0
    for name in "cd":
        assert clocks[name].to_run(true[name]) == pytest.approx(clocks["b"].to_run(TIMES), abs=0.005)


@pytest.mark.parametrize(
    ("following", "leaving", "pursuit"),
    [
        ((25, 27, 26), (300, 302, 301), (27, 300)),
        ((25, 27, 999), (100, 302, 301), (35, 301)),
        ((999, 999, 999), (300, 300, 999), (32, 599.9)),
    ],
    ids=["called home together", "one never follows and one lands early", "none follows and one stays"],
)
def test_the_pursuit_runs_from_when_the_team_follows_to_when_it_leaves(following, leaving, pursuit):
    team = [
        vehicle(name, is_out=20 + index, following=following[index], leaving=leaving[index])
        for index, name in enumerate("abc")
    ]
    phases = phase_times(timed(*team), acquire_timeout_s=10)
    assert (phases.search_t, phases.pursuit_t, phases.landing_t) == pytest.approx((22, *pursuit), abs=1e-3)


def test_a_slow_link_between_cameras_that_drift_past_each_other_is_timed_to_milliseconds():
    latency_s = 0.237
    own_times = TIMES * 1.001
    sent = np.arange(len(TIMES) - 100)
    arrived = sent[sent % 5 > 0]
    taken_in = np.searchsorted(own_times, TIMES[arrived] + latency_s)
    receiver = vehicle("b", own_times, heard={"a": np.column_stack([TIMES[arrived], taken_in])})
    link, _ = link_logs(timed(vehicle("a", sent=0), receiver))
    assert np.flatnonzero(link.arrived).tolist() == arrived.tolist()
    assert latency_range_s([link]) == pytest.approx((latency_s, latency_s), abs=0.007)
