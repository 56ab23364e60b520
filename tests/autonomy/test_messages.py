import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from sttr_sitl.autonomy.messages import Mate, Message, View, decode, encode, shift_clock, size_bytes
from sttr_sitl.scenario.network import NetworkSettings
from sttr_sitl.sim.radio import RadioMedium

RATED = View(2, 7, True, 9.75, 5e6 + 0.001, 2, 3, 4, 5, 6, 0, 0.5, 0.25, 0.125, 0.5, 1, 2, 3, 0.25, 0.0625)
PLAIN = View(1, 3, False, *RATED[3:15], 0, 0, 0, 0, 0)
MESSAGE = Message(10.0, 2, (RATED, PLAIN), (Mate(2, 9.5, 1, 2, 3, 4, 5, 6),), (0.1, 0.2, 0.3, 0.4, 0.5, 0.6))


def test_a_message_survives_the_trip():
    assert decode(encode(MESSAGE), 3) == MESSAGE
    assert len(encode(MESSAGE._replace(views=(RATED,)))) == size_bytes(1, True, 1, 6)


def test_leaving_and_landed_are_carried_apart():
    mates = tuple(Mate(1, 9.5, *[0.0] * 7, landed, leaving) for landed in (0, 1) for leaving in (0, 1))
    assert decode(encode(MESSAGE._replace(mates=mates)), 3).mates == mates


def test_a_clock_offset_moves_every_time_in_it():
    moved = decode(shift_clock(encode(MESSAGE), 2.0), 3)
    assert (moved.t, moved.views[0].t, moved.mates[0].t) == (12.0, 11.75, 11.5)


def test_strangers_and_non_numbers_are_refused():
    assert decode(encode(MESSAGE), 2) is None
    assert decode(encode(MESSAGE._replace(shared=(float("nan"),))), 3) is None


@settings(derandomize=True, database=None, deadline=None)
@given(st.integers(0, len(encode(MESSAGE)) - 1))
def test_a_cut_message_is_refused(length):
    assert decode(encode(MESSAGE)[:length], 3) is None


def test_no_single_flipped_bit_is_accepted():
    whole = encode(MESSAGE)
    number = int.from_bytes(whole)
    flipped = [(number ^ 1 << bit).to_bytes(len(whole)) for bit in range(8 * len(whole))]
    assert [each for each in flipped if decode(each, 3) is not None] == []


def test_corrupted_packets_are_rejected_and_counted():
    radio = RadioMedium(NetworkSettings(corruption=0.25, clock_sigma_s=0.01), ["a", "b"], seed=1)
    places = {"a": np.zeros(3), "b": np.ones(3)}
    packets = [packet for step in range(1000) for packet in radio.send(step, "a", encode(MESSAGE), places)]
    refused = sum(decode(payload, 3) is None for payload in radio.receive(1000, "b"))
    assert refused == radio.counts["a", "b"].rejected == sum(packet.rejected for packet in packets)
    assert 200 < refused < 300
