"""Settings that must cost a flight what they would cost a real one."""

import math

import numpy as np
import pytest

import sttr_sitl
from sttr_sitl.autonomy.estimation.node import Node
from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.autonomy.messages import decode
from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.load import load_scenario


def flown(folder, *overrides, record=False, on_step=lambda _: None):
    scenario = load_scenario("figure-eight", ["perception.kind=synthetic", "duration_s=4", *overrides])
    return fly(scenario, "builtin", folder, record=record, on_step=on_step, one_process=True)


def same_flight(tmp_path, first, second):
    folders = [
        flown(tmp_path / name, *each, record=True).folder for name, each in (("a", first), ("b", second))
    ]
    a, b = (
        np.genfromtxt(each / "estimates.csv", delimiter=",", skip_header=1, usecols=range(2, 8))
        for each in folders
    )
    return a.shape == b.shape and np.abs(a - b).max() < 1e-4


def test_waiting_for_the_radio_makes_it_follow_worse(tmp_path):
    prompt = flown(tmp_path / "prompt", "duration_s=20")
    waiting = flown(tmp_path / "waiting", "duration_s=20", "network.latency_s=0.9", "network.wait_s=1")
    assert waiting.error is None and waiting.metrics["estimated_fraction"] > 0.9
    assert waiting.metrics["standoff_rmse_m"] > 1.5 * prompt.metrics["standoff_rmse_m"]


def test_nothing_is_sent_on_before_the_wait_in_which_it_came_is_over():
    listener, speaker = (Node(name, ["a", "b"], EstimatorSettings(), wait_s=0.35) for name in "ab")
    relayed = []
    for step in range(8):
        t, place = step / 10, np.zeros(3)
        relayed.append(
            [round(mate.t, 6) for mate in decode(listener.outgoing(t, place, place, None), 2).mates[1:]]
        )
        listener.update(t, [speaker.outgoing(t, place, place, None)])
    assert relayed == [[], [], [], [], [0.0], [0.1], [0.2], [0.3]]


def test_check_and_estimate_say_what_the_wait_costs(tmp_path, cli):
    forecast = sttr_sitl.check(overrides=["duration_s=3", "network.wait_s=1"])
    (radio,) = (each for each in forecast.findings if each.topic == "radio")
    assert "1.1 s after its frame" in radio.evidence and "network.wait_s" in radio.advice
    run = flown(tmp_path / "run", record=True).folder
    files = run / "measurements.csv", "--truth", run / "truth.csv", "--out", tmp_path / "out.csv"
    status, said = cli("estimate", *files, "--set", "network.wait_s=1")
    assert status == 0 and "ready only 1 s after" in said and "after the wait" in said


def test_a_slow_computer_is_also_late(tmp_path):
    def lift_off_t(name, *overrides):
        times = []
        flown(
            tmp_path / name,
            "duration_s=0.1",
            *overrides,
            on_step=lambda s: times.extend([s.t] * int(s.truth["obs0"].position[2] > 0.14)),
        )
        return times[0]

    slow = lift_off_t("slow", "faults=[{kind: computer-slow, every: 4, start_s: -1}]")
    assert slow >= 0.4 * 2 + 0.5 - 1e-9 > lift_off_t("quick")  # its second result is its first to climb


def test_a_believed_size_does_not_shrink_the_target(tmp_path):
    assert flown(tmp_path, "duration_s=15", "perception.target_size_m=0.12").metrics["tracked_fraction"] > 0.9


def test_a_clock_offset_that_only_the_observer_states_flies_as_if_calibrated(tmp_path):
    assert same_flight(tmp_path, [], ["camera.clock_offset_s=0.05"])


@pytest.mark.parametrize(("true_s", "believed_s"), [(0.04, 0), (0, 0.04)])
def test_a_clock_offset_that_is_misjudged_hurts(tmp_path, true_s, believed_s):
    wrong = flown(
        tmp_path / "wrong", f"sensors.clock_offset_s={true_s}", f"camera.clock_offset_s={believed_s}"
    )
    assert (
        wrong.metrics["median_rate_error_deg_s"]
        > 1.5 * flown(tmp_path / "right").metrics["median_rate_error_deg_s"]
    )


@pytest.mark.parametrize(
    ("kind", "first", "second", "whole"),
    [
        ("heading-bias", "angle_deg: 2", "angle_deg: 2", "angle_deg: 4"),
        ("camera-misaligned", "angle_deg: 3", "angle_deg: -1", "angle_deg: 2"),
        ("gyro-bias", "bias_deg_s: [1, 0, 1]", "bias_deg_s: [0, 0, 2]", "bias_deg_s: [1, 0, 3]"),
        ("gps-jump", "offset_m: [1, 0, 0]", "offset_m: [0, 0.5, 0]", "offset_m: [1, 0.5, 0]"),
        ("computer-slow", "every: 3", "every: 2", "every: 3"),
    ],
)
def test_overlapping_faults_act_as_one(tmp_path, kind, first, second, whole):
    def faults(*sizes):
        return [
            "duration_s=1",
            f"faults=[{', '.join(f'{{kind: {kind}, observers: [obs0], {size}}}' for size in sizes)}]",
        ]

    assert same_flight(tmp_path, faults(first, second), faults(whole))


def test_corrupted_packets_are_counted_and_change_no_estimate(tmp_path):
    metrics = flown(tmp_path, "network.corruption=0.2", "duration_s=10").metrics
    assert math.isclose(metrics["rejected_packet_fraction"], 0.2, abs_tol=0.05)
    assert metrics["position_rmse_m"] < 0.3
