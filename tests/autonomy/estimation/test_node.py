import numpy as np
import pytest

from sttr_sitl.autonomy.estimation.node import Node
from sttr_sitl.autonomy.estimation.registry import check_estimators, message_bytes
from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.core.errors import InputError
from sttr_sitl.scenario.network import NetworkSettings
from sttr_sitl.sim.radio import RadioMedium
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
from tests.paths import ROOT


@pytest.mark.parametrize(("count", "steps"), [(6, 4), (15, 40)])
def test_observers_in_a_row_all_learn_where_all_are(count, steps):
    positions = {f"o{index}": np.array([5.0 * index, 0, 0]) for index in range(count)}
    nodes = {name: Node(name, list(positions), EstimatorSettings()) for name in positions}
    radio = RadioMedium(NetworkSettings(neighbours=3), list(positions), 0)
    for t in ticks(steps / 10):
        for name, node in nodes.items():
            payload = node.outgoing(t, positions[name], STILL, None)
            assert len(payload) <= message_bytes(EstimatorSettings(), 6)
            radio.send(t, name, payload, positions)
        for name, node in nodes.items():
            node.update(t, radio.receive(t, name))
    for name, node in nodes.items():
        known = {other: mate.position.tolist() for other, mate in node.teammates.items()}
        assert known == {other: place.tolist() for other, place in positions.items() if other != name}


def test_bearings_are_the_neighbours_newest():
    nodes, held = nodes_for("stt-r"), []
    fly(nodes, ticks(0.5), deliver=lambda t, payloads: held.extend(payloads) or held[::-1])
    assert set(nodes["a"].bearings) == {"b", "c"}
    heard, sent = nodes["a"].bearings["b"], measure(0.5, "b")
    assert heard.t == 0.5
    np.testing.assert_allclose([heard.bearing, heard.rate], [sent.bearing, sent.rate], atol=1e-7)


def test_predict_carries_the_estimate_on_and_changes_nothing():
    nodes = nodes_for("stt-r")
    assert nodes["a"].predict(0.0) is None
    last = fly(nodes, ticks(4))[-1]
    np.testing.assert_allclose(nodes["a"].predict(4.3).position, line(4.3), atol=1e-3)
    assert not nodes["a"].predict(9.0).trusted
    assert nodes["a"].predict(4.0) is last


@pytest.mark.parametrize("looks_at", [lambda o: CAMERAS[o] + [0, 0, 50], lambda o: 2 * CAMERAS[o]])
def test_parallel_or_diverging_bearings_start_nothing(looks_at):
    estimates = fly(nodes_for("stt-r"), ticks(1), lambda t, o: measure(t, o, path=lambda _: looks_at(o)))
    assert estimates == [None] * 10


def test_a_start_leaves_out_a_wrong_bearing():
    def see(t, observer):
        return measure(t, observer, path=(lambda _: np.array([0.0, 0, 40])) if observer == "c" else line)

    assert miss_m(fly(nodes_for("range-aware"), ticks(0.5), see)[-1]) < 0.3


def test_the_example_plug_in_tracks(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    last = fly(nodes_for("my_estimator:AlphaBeta"), ticks(3))[-1]
    np.testing.assert_allclose([last.position, last.velocity], [line(3), VELOCITY], atol=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"name": "sttr"}, "estimator.name: 'sttr' is unknown. Choose from stt-r, stt, .*range-aware"),
        ({"shadows": ("stt", "kf")}, "estimator.shadows: 'kf' is unknown"),
        ({"shadows": ("stt", "stt")}, "listed twice"),
        ({"name": "json:loads"}, "not a subclass"),
        ({"name": "sttr_sitl.autonomy.estimation.kalman:PseudoLinearKalman"}, "does not define step"),
    ],
)
def test_bad_names_are_explained(settings, message):
    with pytest.raises(InputError, match=message):
        check_estimators(EstimatorSettings(**settings))
