import itertools

import numpy as np
import pytest
from pydantic import ValidationError

from sttr_sitl.autonomy.messages import Message, decode, encode
from sttr_sitl.core.errors import InputError
from sttr_sitl.scenario.network import NetworkSettings
from sttr_sitl.sim.radio import RadioMedium

PLACES = {name: np.array([x, 0.0, 0]) for name, x in zip("abcd", (0, 1, 3, 10), strict=True)}
ALL = {a + b for a, b in itertools.permutations(PLACES, 2)}


def radio(seed=0, **settings):
    return RadioMedium(NetworkSettings(**settings), list(PLACES), seed)


def working(medium, t=0.0, mute=()):
    """The links that deliver, as sender + receiver."""
    packets = [p for name in PLACES if name not in mute for p in medium.send(t, name, b"x", PLACES, mute)]
    return {p.sender + p.receiver for p in packets if p.arrival_t is not None}


def stream(medium, count, payload=b"x"):
    """When each of a's messages reached b; NaN if never."""
    return np.array(
        [medium.send(k / 10, "a", payload, PLACES)[0].arrival_t for k in range(count)], dtype=float
    )


def test_topologies():
    assert working(radio(neighbours=1)) == {"ba", "ab", "bc", "cd"}
    assert working(radio(neighbours=1), mute={"b"}) == {"ca", "ab", "ac", "cd"}
    assert working(radio(neighbours=0)) == set()
    assert working(radio(links=[("a", "d"), ("d", "a")])) == {"ad", "da"}
    assert working(radio(range_m=2.5)) == {"ab", "ba", "bc", "cb"}


@pytest.mark.parametrize(("burst_s", "run_length"), [(0, 1 / 0.7), (2.0, 20.7)])
def test_losses_have_the_stated_share_and_length(burst_s, run_length):
    lost = np.isnan(stream(radio(loss=0.3, burst_s=burst_s, neighbours=1), 20_000))
    assert lost.mean() == pytest.approx(0.3, abs=0.04)
    assert lost.sum() / (lost[1:] & ~lost[:-1]).sum() == pytest.approx(run_length, rel=0.15)


def test_total_loss_in_bursts():
    assert working(radio(loss=1, burst_s=1)) == set()


def test_losses_follow_the_seed_and_not_the_payload():
    short, long, other = (
        stream(radio(s, loss=0.5), 60, p) for s, p in ((1, b"x"), (1, b"y" * 99), (2, b"x"))
    )
    assert np.array_equal(short, long, equal_nan=True)
    assert not np.array_equal(short, other, equal_nan=True)


def test_a_message_arrives_after_its_latency_and_once():
    medium = radio(latency_s=0.2)
    medium.send(0.1, "a", b"x", PLACES)
    assert [medium.receive(t, "b") for t in (0.29, 0.3, 0.4)] == [[], [b"x"], []]


def test_jitter_reorders_and_late_messages_are_counted():
    medium = radio(latency_s=0.02, jitter_s=0.1, wait_s=0.12, loss=0.1)
    arrivals = stream(medium, 3000)
    delays = arrivals - np.arange(3000) / 10
    assert np.nanmean(delays) == pytest.approx(0.12, rel=0.06)
    assert (np.diff(arrivals) < 0).any()
    counts = medium.counts["a", "b"]
    assert (counts.sent, counts.lost, counts.late) == (3000, np.isnan(delays).sum(), (delays > 0.12).sum())


def test_duplicates():
    medium = radio(duplicates=0.25)
    stream(medium, 2000)
    assert len(medium.receive(1e3, "b")) == pytest.approx(2500, rel=0.03)


def test_a_narrow_channel_delays_up_to_its_queue_and_then_drops():
    arrivals = stream(radio(bandwidth_bit_s=4000, queue=2), 200, b"x" * 100)
    assert arrivals[:3] == pytest.approx([0.2, 0.4, 0.6])
    assert np.isnan(arrivals[20:]).mean() == pytest.approx(0.5)
    assert np.nanmax(arrivals - np.arange(200) / 10) == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("scope", "left"),
    [
        ({}, set()),
        ({"observer": "a"}, {link for link in ALL if "a" not in link}),
        ({"groups": [["a", "b"]]}, {"ab", "ba", "cd", "dc"}),
    ],
)
def test_outages_count_from_the_schedules_start(scope, left):
    medium = radio(outages=[{"start_s": 1, "end_s": 2, **scope}])
    assert working(medium, 1.5) == ALL
    medium.start_schedule(10.0)
    assert [working(medium, t) for t in (10.9, 11.0, 11.9, 12.0)] == [ALL, left, left, ALL]


def test_an_outage_with_a_negative_start_acts_before_the_schedule():
    assert working(radio(outages=[{"start_s": -1, "end_s": 2}])) == set()


def test_clock_offsets_are_constant_and_opposite_on_the_way_back():
    medium = radio(clock_sigma_s=0.05)

    def offset(t, sender, receiver):
        medium.send(t, sender, encode(Message(t, 0, (), (), ())), PLACES)
        return decode(medium.receive(t, receiver)[-1], 4).t - t

    there = offset(0.0, "a", "b")
    assert there != 0
    assert [offset(1.0, "a", "b"), -offset(2.0, "b", "a")] == pytest.approx([there, there])


def test_mistakes_are_named():
    with pytest.raises(InputError, match=r"network.outages.0: there is no observer 'e'. Choose from a, b"):
        radio(outages=[{"start_s": 0, "end_s": 1, "observer": "e"}])
    with pytest.raises(ValidationError, match="later than start_s"):
        radio(outages=[{"start_s": 2, "end_s": 1}])
