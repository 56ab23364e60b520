"""ArduPilot's logs, written byte by byte from the format's definition."""

import struct

import numpy as np
import pytest

from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.tracks.registry import read_any_track
from tests.formats.flights import HOME, TIMES, fixes, flight

BOOT_S = 40
FORMS = {
    "FMT": (128, "BBnNZ", "<BB4s16s64s", "Type,Length,Name,Format,Columns"),
    "POS": (7, "QLLfff", "<Qiifff", "TimeUS,Lat,Lng,Alt,RelHomeAlt,RelOriginAlt"),
    "GPS": (8, "QBBLLe", "<QBBiii", "TimeUS,I,Status,Lat,Lng,Alt"),
    "BAT": (9, "Qf", "<Qf", "TimeUS,Volt"),
}


def messages(kinds, times=TIMES):
    for name, (number, letters, packing, columns) in FORMS.items():
        yield "FMT", number, 3 + struct.calcsize(packing), name, letters, columns
    yield "GPS", 1, 0, 1, 5.0, 5.0, 0.0  # before the fix
    for t, (lat, lon, alt) in zip(times, fixes(flight(times)).tolist(), strict=True):
        us = round((BOOT_S + t) * 1e6)
        rows = [
            ("POS", us, lat, lon, alt, alt - HOME[2], 3.0),
            ("BAT", us, 16.0),
            ("GPS", us + 1, 1, 3, lat + 1e-3, lon, alt),  # a second receiver
            ("GPS", us, 0, 3, lat, lon, alt),
        ]
        yield from (row for row in rows if row[0] in kinds)


def binary(rows):
    def stored(letter, value):
        if letter in "Le":
            return round(value * {"L": 1e7, "e": 100}[letter])
        return value.encode() if isinstance(value, str) else value

    def packed(name, *values):
        number, letters, packing, _ = FORMS[name]
        return bytes([0xA3, 0x95, number]) + struct.pack(packing, *map(stored, letters, values))

    return b"".join(packed(*row) for row in rows)


def text(rows):
    return "".join(", ".join(map(str, row)) + "\r\n" for row in rows).encode()


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "flown").write_bytes(content)
        return read_any_track(tmp_path / "flown")

    return read


@pytest.mark.parametrize("write", [binary, text])
@pytest.mark.parametrize("kinds", [("POS", "BAT", "GPS"), ("BAT", "GPS")])
def test_the_estimate_or_else_the_first_receiver_gives_the_flight(read, caplog, write, kinds):
    track = read(write(messages(kinds)))
    assert track.times == pytest.approx(BOOT_S + TIMES)
    assert track.positions == pytest.approx(flight(TIMES), abs=0.02)
    assert ("GPS receiver" in caplog.text) == ("POS" not in kinds) and "damaged" not in caplog.text


def test_a_log_that_starts_in_the_air_keeps_its_height_above_home(read):
    assert read(binary(messages(["POS"], TIMES[40:]))).positions[:, 2] == pytest.approx(10)


def test_damage_costs_only_its_own_messages(read, caplog, capfd):
    data = binary(messages(["POS", "BAT"]))
    empty_definition = binary([("FMT", 77, 0, "BAD", "", "")]) + b"\xa3\x95\x4d"
    middle = data.index(b"\xa3\x95\x07", len(data) // 2)
    track = read(data[:middle] + empty_definition + b"\xa3\x95\xf0" + bytes(600) + data[middle:-20])
    assert track.positions == pytest.approx(flight(TIMES[:-1]), abs=0.02)
    assert "damaged in places" in caplog.text and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("write", [binary, text])
def test_any_damage_gives_a_sound_track_or_an_input_error(read, write):
    rng = np.random.default_rng(0)
    for _ in range(150):
        data = np.frombuffer(write(messages(["POS", "BAT", "GPS"], TIMES[::10])), np.uint8).copy()
        data[rng.integers(12, len(data), 6)] = rng.choice([0, 1, 44, 128, 255], 6)
        try:
            track = read(data.tobytes())
        except InputError as error:
            assert "flown" in str(error)
        else:
            assert (np.diff(track.times) > 0).all() and np.abs(track.positions).max() < 2000


def test_a_log_with_no_fix_says_so(read):
    with pytest.raises(InputError, match="flown: this ArduPilot log has no position fix"):
        read(binary(messages(["BAT"])))
