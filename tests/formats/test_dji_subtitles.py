"""One flight, in the subtitles of each generation of DJI's drones."""

import numpy as np
import pytest

from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.tracks.registry import read_any_track
from tests.formats.flights import HOME, TIMES, fixes, flight

CUES = {
    "Mini 3": '<font size="28">FrameCnt: 1, DiffTime: 33ms\n2024-05-04 10:00:00.000\n[iso: 100] '
    "[latitude: {lat:.7f}] [longitude: {lon:.7f}] [rel_alt: {up:.3f} abs_alt: {alt:.3f}] </font>",
    "Mavic 2": "[iso : 100] [latitude : {lat:.7f}] [longtitude : {lon:.7f}] [altitude: {alt:.6f}] </font>",
    "Phantom 4": "F/5.6, SS 400, GPS ({lon:.7f}, {lat:.7f}, 15), HOME (1.0, 2.0, -57.98m), D 9.70m, "
    "H {up:.2f}m, H.S 2.88m/s, V.S 0.00m/s",
    "Mavic Pro": "HOME(1.0,2.0) 2017.08.05 14:11:51\nGPS({lon:.7f},{lat:.7f},16) BAROMETER:{up:.2f}\nISO:100",
    "Matrice": "2022.06.21 16:06:17\nGPS({lat:.7f},{lon:.7f},0.0M) BAROMETER:{up:.2f}M",
}


@pytest.fixture
def read(tmp_path):
    def read(cue, times=TIMES, places=None, edit=str):
        text = ""
        for index, (lat, lon, alt) in enumerate(fixes(flight(times)) if places is None else places):
            start = f"00:00:{times[index]:06.3f}".replace(".", ",")
            said = cue.format(lat=lat, lon=lon, alt=alt, up=alt - HOME[2])
            text += f"{index + 1}\n{start} --> {start}\n{said}\n\n"
        (tmp_path / "flown").write_text(edit(text), encoding="utf-8-sig", newline="\r\n")
        return read_any_track(tmp_path / "flown")

    return read


@pytest.mark.parametrize("drone", CUES)
def test_every_form_gives_the_flight(read, drone):
    track = read(CUES[drone])
    assert track.times == pytest.approx(TIMES) and not track.warnings
    assert track.positions == pytest.approx(flight(TIMES), abs=0.02)


def test_a_video_that_starts_in_the_air_keeps_its_height(read):
    assert read(CUES["Mini 3"], TIMES[40:]).positions[:, 2] == pytest.approx(10)


def test_a_fix_that_is_repeated_for_several_frames_makes_no_stairs(read):
    times = np.arange(240, 481) / 30
    track = read(CUES["Mini 3"], times, fixes(flight(np.arange(240, 481) // 6 / 5)))
    assert np.linalg.norm(track.velocities, axis=1) == pytest.approx(2.5, abs=0.1)


def test_a_number_that_is_cut_off_is_not_used(read):
    track = read(CUES["Mini 3"], edit=lambda text: text[: text.rindex("rel_alt: 1") + len("rel_alt: 1")])
    assert track.positions[-1] == pytest.approx(flight(TIMES[-2]), abs=0.02)


def test_coarse_degrees_get_a_warning(read):
    assert "only 4 decimals" in read(CUES["Mavic Pro"].replace(".7f", ".4f")).warnings[0]


@pytest.mark.parametrize(
    ("cue", "edit", "cause"),
    [
        ("[iso : 100] [shutter : 1/240.0]", str, "no two cues with a time and a GPS position"),
        ("[latitude: {lat}] [longitude: {lon}]", str, "no height"),
        (CUES["Mavic 2"], lambda text: text * 2, "line 406: its time goes back"),
    ],
)
def test_a_mistake_is_named(read, cue, edit, cause):
    with pytest.raises(InputError, match=f"flown.*{cause}"):
        read(cue, edit=edit)
