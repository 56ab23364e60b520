"""What every estimator must do."""

from dataclasses import replace

import numpy as np
import pytest

from sttr_sitl.autonomy.estimation.registry import SHIPPED, message_bytes
from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from tests.autonomy.estimation.scenes import (
    CAMERAS,
    STILL,
    VELOCITY,
    fly,
    line,
    measure,
    miss_m,
    nodes_for,
    ticks,
)

pytestmark = pytest.mark.parametrize("name", SHIPPED)


def assert_converged(estimate):
    assert estimate.trusted
    assert miss_m(estimate) < 0.03
    assert np.linalg.norm(estimate.velocity - VELOCITY) < 0.05


def test_uneven_steps_with_missed_bearings_and_rates(name):
    random = np.random.default_rng(1)

    def see(t, observer):
        fate, measured = random.random(), measure(t, observer, rate_age_s=0.05)
        return None if fate < 0.15 else replace(measured, rate=None) if fate < 0.4 else measured

    times = np.cumsum(random.choice([0.04, 0.1, 0.2], 50)).tolist()
    assert_converged(fly(nodes_for(name), times, see)[-1])


def test_cameras_out_of_step(name):
    def see(t, observer):
        return measure(t - {"a": 0.0, "b": 0.04, "c": 0.08}[observer], observer)

    assert_converged(fly(nodes_for(name), ticks(5), see)[-1])


def test_late_repeated_and_reordered_messages_count_once_at_their_own_time(name):
    def noisy(t, observer):
        error = np.random.default_rng([round(10 * t), ord(observer)]).normal(0, 0.1, 3)
        return measure(t, observer, path=lambda at: line(at) + error)

    # b and c do not listen to a, so that they send the same in both runs.
    def alone(nodes):
        for other in "bc":
            update = nodes[other].update
            nodes[other].update = lambda t, payloads, update=update: update(t, payloads[1:])
        return nodes

    held = []

    def delayed(t, payloads):
        held.extend(payloads if t > 1 else [])
        return payloads if t <= 1 else held[::-1] * 2 if t == 1.4 else []

    prompt = fly(alone(nodes_for(name)), ticks(1.4), noisy)[-1]
    late = fly(alone(nodes_for(name)), ticks(1.4), noisy, delayed)[-1]
    np.testing.assert_allclose([late.position, late.velocity], [prompt.position, prompt.velocity], atol=1e-9)


def test_one_view_gives_no_estimate_and_a_second_starts_it(name):
    estimates = fly(nodes_for(name), ticks(1.2), lambda t, o: measure(t, o) if o == "a" or t > 1 else None)
    assert estimates[:10] == [None] * 10
    assert estimates[10].trusted
    assert miss_m(estimates[10]) < 0.3


def test_it_distrusts_a_single_view_and_recovers_at_once(name):
    def turning(t):
        return line(t) - max(t - 2, 0) * np.array([4.0, 0, 0])

    def see(t, observer):
        return measure(t, observer, path=turning) if observer == "a" or not 2 < t <= 7 else None

    estimates = fly(nodes_for(name), ticks(8), see)
    assert not any(each.trusted for each in estimates[40:70])
    assert estimates[69].observability == 0
    assert all(each.trusted and miss_m(each, turning) < 0.8 for each in estimates[70:])


@pytest.mark.parametrize("pause_s", [30, 1e5])
def test_a_long_pause(name, pause_s):
    def see(t, observer):
        return measure(t, observer, path=lambda at: line(at if at < 5 else at - pause_s))

    last = fly(nodes_for(name), ticks(1) + [pause_s + t for t in ticks(4)], see)[-1]
    assert last.trusted
    assert np.linalg.norm(last.position - line(4)) < 0.05


def test_map_coordinates_and_epoch_times_lose_nothing(name):
    far, epoch = np.array([5e5, 5.2e6, 400]), 1.8e9

    def see(t, observer):
        near = measure(t - epoch, observer)
        return replace(near, t=t, position=near.position + far)

    moved = fly(nodes_for(name), [epoch + t for t in ticks(2)], see)[-1]
    np.testing.assert_allclose(moved.position - far, fly(nodes_for(name), ticks(2))[-1].position, atol=1e-3)


def test_damaged_payloads_and_measurements_are_ignored(name):
    def damaged(t, payloads):
        return [b"", payloads[0][:-3], payloads[0] + b"x", b"\xff" * len(payloads[0]), *payloads]

    def see(bad):
        return lambda t, o: bad(measure(t, o)) if t == 0.5 else measure(t, o)

    clean = fly(nodes_for(name), ticks(1), see(lambda m: None))[-1]
    dirty = fly(nodes_for(name), ticks(1), see(lambda m: replace(m, bearing=m.bearing * np.nan)), damaged)[-1]
    assert dirty.position.tolist() == clean.position.tolist()


def test_the_stated_message_size_is_the_real_one(name):
    nodes = nodes_for(name)
    fly(nodes, ticks(0.3))
    payload = nodes["a"].outgoing(0.4, CAMERAS["a"], STILL, measure(0.4, "a"))
    assert len(payload) == message_bytes(EstimatorSettings(name=name), 3)
