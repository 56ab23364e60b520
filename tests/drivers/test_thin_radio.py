"""Compact messages, the rate at which they are sent, and the serial port that carries them."""

import math
import random
from contextlib import ExitStack, closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sttr_sitl.autonomy import messages
from sttr_sitl.autonomy.messages import Mate, Message, Ray, Report, View, decode, encode
from sttr_sitl.core.errors import InputError
from sttr_sitl.drivers.radio.compact import compact_bytes, expand, pack
from sttr_sitl.drivers.radio.framing import Deframer, frame
from sttr_sitl.drivers.radio.sending import Transmitter
from sttr_sitl.drivers.radio.team_radio import TeamRadio, open_port
from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.scenario.network import NetworkSettings
from sttr_sitl.sim.radio import RadioMedium
from tests.drivers.serial_channel import SerialChannel
from tests.onboard.kit import KEY, SetClock, settings_of, until

FUZZ = settings(max_examples=200, derandomize=True, deadline=None, database=None)
THIN = ["camera.rate_hz=30", "network.channel_bit_s=40000", "network.latency_s=0.06"]


def message(t=10.0, sender=1, sees=True, team_size=3):
    others = [index for index in range(team_size) if index != sender]
    camera = 391.237, -2.1, 8.9, 4, -5, 0.3
    rate = 0.1, 0.2, 0.3, 0.01, 0.017
    view = View(sender, round(30 * t), True, t, *camera, 0.6, 0, -0.8, 0.002, 1 / 30, *rate)
    mates = [Mate(sender, t, 391.1, -2.1, 8.95, 4, -5, 0.3, -2.5, leaving=True)]
    mates += [Mate(index, t - 0.2104, index, 2, 0, 0, 0, 0, 3.1, landed=True) for index in others]
    rays = tuple(Ray(subject, (0.28, 0, 0.96), 0.002, 0.05) for subject in (255, *others[:2]))
    report = Report((0.1, 0, -0.05), (3.1, -0.2, 0.1), (0, 0.1, 1), 0.01, 2.25, rays)
    return Message(t, sender, (view,) * sees, tuple(mates), (380.0, 1.0, 7.0, 3.0, 2.0, 0.0), report)


def through(payload, team_size=3):
    return decode(expand(payload), team_size)


def test_a_compact_message_is_half_the_size_and_true_to_a_centimetre():
    sent = message()
    heard = through(pack(sent))
    assert len(pack(sent)) == compact_bytes(views=1, with_rates=True, mates=3, shared=6, rays=3)
    assert len(pack(sent)) < len(encode(sent)) / 2
    np.testing.assert_allclose(heard.views, sent.views, atol=0.0101)
    np.testing.assert_allclose(heard.views[0].bearing, sent.views[0].bearing, atol=1e-4)
    np.testing.assert_allclose(heard.mates, sent.mates, atol=0.013)
    assert heard.mates[1].t <= sent.mates[1].t and heard.shared == pytest.approx(sent.shared, abs=0.01)
    assert heard.report.attitude == pytest.approx(sent.report.attitude, abs=1e-4)
    assert [ray.subject for ray in heard.report.rays] == [255, 0, 2]
    assert through(messages.shift_clock(pack(sent), 5.0)).views[0].t == 15.0


def test_positions_go_first_when_there_is_little_room():
    order = []
    for most_bytes in range(200):
        payload = pack(message(), most_bytes)
        heard = through(payload)
        assert len(payload) <= max(most_bytes, 33) and heard.mates[0].observer == 1
        parts = {"all positions": len(heard.mates) == 3, "bearing": heard.views, "report": heard.report}
        order += [part for part, present in parts.items() if present and part not in order]
    assert order == ["all positions", "bearing", "report"]


def test_a_number_out_of_range_costs_only_its_part():
    sent = message()
    far = sent._replace(
        shared=(1e5, 0, 0, 0, 0, 0), mates=(sent.mates[0]._replace(px=9e3), sent.mates[1]._replace(t=-100.0))
    )
    heard = through(pack(far))
    assert heard.views and not heard.shared and [mate.px for mate in heard.mates] == [pytest.approx(655.34)]


@FUZZ
@given(st.binary(max_size=12), st.integers(0, 170), st.integers(0, 200))
def test_the_compact_parser_takes_any_bytes_even_with_a_good_checksum(noise, at, length):
    good = pack(message())
    body = (good[:at] + noise + good[at + len(noise) : -4] + noise)[:length]
    assert through(body) is None or body == good
    if heard := through(messages.with_checksum(body)):
        assert all(math.isclose(math.hypot(*view.bearing), 1, abs_tol=1e-6) for view in heard.views)
        assert all(mate.observer < 3 and math.isfinite(sum(mate)) for mate in heard.mates)


@FUZZ
@given(
    st.lists(st.lists(st.sampled_from(b"\xc0\xdb\xdc\xdda"), min_size=1).map(bytes)),
    st.binary(),
    st.integers(1, 9),
)
def test_every_datagram_after_any_noise_is_read_whole(datagrams, noise, piece):
    stream = noise + b"".join(map(frame, datagrams))
    deframer = Deframer()
    read = [each for at in range(0, len(stream), piece) for each in deframer.feed(stream[at : at + piece])]
    assert read[len(read) - len(datagrams) :] == datagrams


def test_endless_noise_takes_no_memory():
    deframer = Deframer()
    for _ in range(100):
        deframer.feed(bytes(10_000))
    noise, datagram = deframer.feed(frame(b"after"))
    assert len(noise) < 30_000 and datagram == b"after"


@pytest.mark.parametrize(("count", "channel_bit_s"), [(3, 40_000), (6, 64_000), (3, 12_000)])
def test_a_team_keeps_within_its_channel_and_everyone_is_passed_on(count, channel_bit_s):
    overrides = [*THIN, f"observers.count={count}", f"network.channel_bit_s={channel_bit_s}"]
    scenario = load_scenario("figure-eight-gps", overrides)
    plan = scenario.network.send_plan(scenario, count)
    transmitter = Transmitter(plan, 1, count)
    offered = [encode(message(step / 30, team_size=count)) for step in range(300)]
    sent = list(filter(None, map(transmitter.outgoing, offered)))
    load = count * 8 * sum(len(each) + plan.wrapping_bytes for each in sent) / 10 / channel_bit_s
    assert 0.6 < load < 0.83 and len(sent) >= 30
    assert scenario.network.channel_load(scenario, count) == pytest.approx(0.8, abs=0.01)
    assert {mate.observer for each in sent[:3] for mate in through(each, count).mates} == set(range(count))


def test_a_radio_with_room_carries_each_frames_message_untouched():
    scenario = load_scenario("figure-eight-gps", ["network.channel_bit_s=1e6"])
    payload = encode(message())
    assert Transmitter(scenario.network.send_plan(scenario, 3), 1, 3).outgoing(payload) is payload


def test_the_newest_bearing_stands_in_for_a_missed_one():
    scenario = load_scenario("figure-eight-gps", ["camera.rate_hz=30", "network.send_hz=5"])
    transmitter = Transmitter(scenario.network.send_plan(scenario, 3), 0, 3)
    offered = [encode(message(step / 30, sender=0, sees=step < 5)) for step in range(13)]
    first, second, third = (through(each) for each in map(transmitter.outgoing, offered) if each)
    assert (first.t, second.t, third.t) == (0, 0.2, 0.4) and not third.views
    assert (second.views[0].t, second.views[0].span_s) == pytest.approx((4 / 30, 4 / 30))


def test_senders_take_turns_on_a_shared_channel():
    places = {name: np.zeros(3) for name in "abc"}
    radio = RadioMedium(NetworkSettings(channel_bit_s=8000, latency_s=0.06), "abc", 0, wrapping_bytes=40)
    arrivals = [radio.send(0.0, name, bytes(60), places)[0].arrival_t for name in "abc"]
    assert arrivals == pytest.approx([0.16, 0.26, 0.36])


def test_a_team_follows_over_one_thin_channel(tmp_path):
    overrides = [*THIN, "camera.rate_hz=15", "duration_s=4", "perception.kind=synthetic"]
    sizes = []
    summary = fly(
        load_scenario("figure-eight-gps", overrides),
        "builtin",
        tmp_path,
        record=False,
        one_process=True,
        on_step=lambda step: sizes.extend(each.size_bytes for each in step.packets),
    )
    assert summary.metrics["on_target_fraction"] >= 0.9 and max(sizes) <= 172


def test_three_radios_talk_over_pseudo_terminals_through_noise(tmp_path):
    (tmp_path / "team.key").write_text(KEY)
    clock = SetClock()
    rng = random.Random(0)
    with ExitStack() as stack:
        channel = stack.enter_context(closing(SerialChannel(3)))
        radios = []
        for name, device in zip("abc", channel.devices, strict=True):
            radio = {"serial": device, "peers": dict.fromkeys(set("abc") - {name}), "key_file": "team.key"}
            config = settings_of(tmp_path, name=name, radio=radio)
            assert config.send_plan.compact
            end = TeamRadio(open_port(config.radio), config.membership, KEY.encode(), clock, config.send_plan)
            radios.append(stack.enter_context(closing(end)))
        with pytest.raises(InputError, match="another program has it open"):
            open_port(config.radio)
        links = set()

        def everyone_hears_everyone():
            clock.t += 0.1
            channel.inject(rng.randbytes(50))
            for index, radio in enumerate(radios):
                radio.send({"": encode(message(clock.t, index))})
                links.update((decode(each, 3).sender, index) for each in radio.receive(math.inf)[""])
            return len(links) == 6

        until(everyone_hears_everyone)
        assert radios[0].rejects()["damaged or wrong key"] > 0


@pytest.mark.parametrize(
    ("radio", "cause"),
    [
        ({"serial": "/dev/null", "peers": {"b": None}}, "needs the team's key"),
        ({"serial": "/dev/null", "peers": {"b": "127.0.0.1:9"}, "key_file": "k"}, "has no addresses"),
        ({"peers": {"b": None}}, "give b's ADDRESS:PORT"),
        ({"serial": "absent", "peers": {"b": None}, "key_file": "k"}, "cannot open .*absent: No such file"),
        ({"serial": "a.yaml", "peers": {"b": None}, "key_file": "k"}, "cannot open .*a.yaml"),
    ],
)
def test_a_wrong_serial_radio_is_named(tmp_path, radio, cause):
    with pytest.raises(InputError, match=cause):
        open_port(settings_of(tmp_path, radio=radio).radio)
