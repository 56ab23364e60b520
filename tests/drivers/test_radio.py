"""The UDP radio on loopback, with a test standing between its two ends."""

import math
import random
import socket
from contextlib import ExitStack, closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sttr_sitl.autonomy.estimation.node import Node
from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.autonomy.messages import Mate, Message, decode, encode
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Measurement
from sttr_sitl.drivers.radio import envelope
from sttr_sitl.drivers.radio.envelope import PeerSession
from sttr_sitl.drivers.radio.settings import read_key
from sttr_sitl.drivers.radio.team_radio import TeamRadio, open_port
from tests.onboard.kit import KEY, SetClock, free_port, settings_of, until

TEAM = "a", "b"


class End:
    """One observer's radio. What it sends goes to the test."""

    def __init__(self, stack, folder, name, key, t, **changes):
        self.name, self.clock, self._port = name, SetClock(t), free_port()
        self._tap = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        self._tap.bind(("127.0.0.1", 0))
        self._tap.settimeout(30)
        peers = {TEAM[name == "a"]: f"127.0.0.1:{self._tap.getsockname()[1]}"}
        config = settings_of(folder, name=name, radio={"port": self._port, "peers": peers}, **changes)
        self.radio = stack.enter_context(
            closing(TeamRadio(open_port(config.radio), config.membership, key.encode(), self.clock))
        )

    def says(self, payload=None):
        t, index = self.clock.t, TEAM.index(self.name)
        self.radio.send({"": payload or encode(Message(t, index, (), (Mate(index, t, *[0.0] * 6),), ()))})
        return self._tap.recv(65536)

    def hears(self, datagram):
        """The payloads that it lets through."""
        before, heard = sum(self.radio.rejects().values()), []
        self._tap.sendto(datagram, ("127.0.0.1", self._port))

        def handled():
            heard.extend(self.radio.receive(math.inf)[""])
            return heard or sum(self.radio.rejects().values()) > before

        until(handled)
        return heard


@pytest.fixture
def end(tmp_path):
    with ExitStack() as stack:
        yield lambda name, key=KEY, t=0.0, **changes: End(stack, tmp_path, name, key, t, **changes)


def exchange(a, b, rounds=2, delay_s=0.02):
    """They speak by turns. Returns what b said."""
    said = []
    for sender, receiver in [(a, b), (b, a)] * rounds:
        datagram = sender.says()
        said += [datagram] * (sender is b)
        a.clock.t, b.clock.t = a.clock.t + delay_s, b.clock.t + delay_s
        receiver.hears(datagram)
        a.clock.t, b.clock.t = a.clock.t + 0.03, b.clock.t + 0.03
    return said


def test_a_teammates_message_is_moved_to_the_receivers_clock(end):
    a, b = end("a", t=50.0), end("b", t=8000.25)
    exchange(a, b)
    assert a.radio.offsets_s() == pytest.approx({"b": 7950.25}) and b.radio.offsets_s()["a"] < 0
    (payload,) = a.hears(b.says())
    assert decode(payload, 2).mates[0].t == pytest.approx(a.clock.t, abs=1e-6)


def test_bad_datagrams_change_no_estimate(end):
    target, places = np.array([10.0, 0, 8]), {"a": np.array([0.0, 0, 9]), "b": np.array([10.0, 10, 9])}

    def outgoing(node, name, t, toward=target):
        bearing = (toward - places[name]) / np.linalg.norm(toward - places[name])
        seen = Measurement(t, name, places[name], np.zeros(3), bearing)
        return node.outgoing(t, places[name], np.zeros(3), seen)

    def fly(attacked):
        a, b, intruder, rng = end("a"), end("b"), end("b", key="another team's secret"), random.Random(1)
        nodes = {name: Node(name[0], TEAM, EstimatorSettings()) for name in ("a", "b", "b's double")}
        said, estimates = exchange(a, b), []
        for step in range(10, 25):
            t = a.clock.t = b.clock.t = intruder.clock.t = step / 10
            b.hears(a.says(outgoing(nodes["a"], "a", t)))
            heard = a.hears(good := b.says(outgoing(nodes["b"], "b", t)))
            said.append(good)
            flipped = bytearray(good)
            flipped[rng.randrange(len(good))] ^= 1 << rng.randrange(8)
            forged = intruder.says(outgoing(nodes["b's double"], "b", t, target + 5))
            bad = (
                forged,
                good,
                rng.choice(said),
                good[: rng.randrange(len(good))],
                flipped,
                rng.randbytes(9000),
            )
            heard += [payload for datagram in bad * attacked for payload in a.hears(datagram)]
            estimates.append(nodes["a"].update(t, heard).position.tolist())
        return estimates, a.radio.rejects()

    (clean, none), (attacked, rejects) = fly(False), fly(True)
    assert attacked == clean and clean[-1] == pytest.approx(target, abs=0.1) and not none
    assert rejects == {"damaged or wrong key": 60, "replayed or not yet answered": 30}


def test_a_recording_of_an_earlier_flight_is_rejected(end):
    recorded, restarted = exchange(end("a"), end("b"), rounds=4), end("a")
    for datagram in recorded:
        assert not restarted.hears(datagram)
        restarted.says()


def test_a_teammate_that_restarts_is_heard_again_and_its_old_session_is_not(end):
    a, b = end("a"), end("b")
    exchange(a, b)
    withheld = b.says()
    a.clock.t += 5
    exchange(a, restarted := end("b", t=3.0))
    assert a.radio.offsets_s()["b"] == pytest.approx(restarted.clock.t - a.clock.t)
    assert a.hears(restarted.says()) and not a.hears(withheld) and a.hears(restarted.says())


def test_a_teammate_with_another_origin_is_not_believed(end):
    a = end("a")
    exchange(a, end("b", origin=[47.4, -1.6001, 0]))
    assert a.radio.rejects() == {"other team, origin or estimator": 2}


def test_each_datagram_is_taken_once_in_any_order():
    peer, echo, rng = PeerSession(1), envelope.Echo(0, 7, 0.0, 0.0), random.Random(0)
    counters = [0, *(max(0, n + rng.randint(-40, 40)) for n in range(2000)), 2**63, 2**63]
    admitted = [n for n in counters if peer.admit(envelope.Envelope(1, 0, 0, 9, n, 0.0, (), b""), echo, 0.0)]
    assert admitted == list(dict.fromkeys(counters))


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.binary(max_size=60), st.integers(0, 120), st.integers(0, 130))
def test_the_parser_takes_any_bytes_even_from_a_holder_of_the_key(noise, at, length):
    payload = encode(Message(1.0, 1, (), (Mate(1, 1.0, *[0.0] * 6),), ()))
    good = envelope.seal(
        envelope.Envelope(1, 0, 5, 6, 7, 1.0, (envelope.Echo(0, 1, 0.5, 0.25),), payload), b"k"
    )
    body = (good[:at] + noise + good[at + len(noise) : -16])[:length]
    assert envelope.unseal(body, b"k") is None
    if opened := envelope.unseal(body + envelope._tag(body, b"k"), b"k"):
        assert envelope.seal(opened, b"k")[:-16] == body
        assert opened.payload == payload or decode(opened.payload, 2) is None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_key_is_the_same_however_it_was_saved_and_is_never_shown(tmp_path, encoding):
    (path := tmp_path / "team.key").write_text(f"{KEY}\r\n", encoding)
    assert read_key(path) == KEY.encode()
    path.write_text("hunter2", encoding)
    with pytest.raises(InputError, match="16 to 1000 characters") as error:
        read_key(path)
    assert "hunter2" not in str(error.value)


def test_a_stamp_far_in_the_future_costs_only_its_message(end):
    a, b = end("a"), end("b")
    exchange(a, b, rounds=3)
    t = b.clock.t
    assert not a.hears(b.says(encode(Message(t, 1, (), (Mate(1, t + 1e6, *[0.0] * 6),), ()))))
    b.clock.t = 1e9
    assert not a.hears(b.says())
    b.clock.t = t
    assert not b.hears(a.says())  # it echoes that stamp
    assert a.radio.rejects()["stamped in the future"] == 2
    assert a.hears(b.says()) and b.hears(a.says())
    assert a.radio.offsets_s()["b"] == pytest.approx(0, abs=0.03)
