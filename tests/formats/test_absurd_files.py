"""Files that would hang a reader or fill the memory are refused unread, with their name and the limit."""

import os
import struct
import threading
import tracemalloc
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np
import pytest

from sttr_sitl.config.text import MAX_LINE_BYTES, open_text, read_text
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.images import decode_jpeg
from sttr_sitl.formats.calibration import read_calibration
from sttr_sitl.formats.frames import read_pictures
from sttr_sitl.formats.logs import read_measurements
from sttr_sitl.formats.tracks.registry import read_any_track

BLACK = np.zeros((16, 16, 3), np.uint8)


def pictures(source):
    return list(read_pictures(source))


def calibration(path):
    return read_calibration(path, (640, 480))


def claiming(suffix, width, height):
    """A small picture whose header states this size."""
    data = bytearray(cv2.imencode(suffix, BLACK)[1])
    if suffix == ".jpg":
        struct.pack_into(">HH", data, data.index(b"\xff\xc0") + 5, height, width)
    else:
        struct.pack_into("<ii", data, 18, width, height)
    return bytes(data)


@pytest.mark.parametrize(
    ("name", "read"),
    [
        *((f"a{suffix}", read_any_track) for suffix in ("", ".csv", ".gpx", ".ulg", ".bin", ".srt")),
        ("a.csv", read_measurements),
        ("a.yaml", calibration),
        ("a.npz", calibration),
        ("a.mp4", pictures),
        ("a.png", lambda path: pictures(path.parent)),
    ],
)
def test_a_pipe_is_refused_unopened(tmp_path, name, read):
    os.mkfifo(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}: this is a pipe"):
        read(tmp_path / name)


@pytest.mark.parametrize(("name", "given"), [("a.bag", "a.bag"), ("a.db3", "")])
def test_a_pipe_in_place_of_a_bag_s_file_is_refused(tmp_path, name, given):
    pytest.importorskip("rosbags", reason="needs the ros extra")
    os.mkfifo(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}: this is a pipe"):
        read_any_track(tmp_path / given)


def test_a_device_is_refused():
    with pytest.raises(InputError, match="this is a device"):
        read_text(Path(os.devnull), 100)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_long_line_is_refused_without_being_held(tmp_path, ending):
    with (tmp_path / "a.csv").open("w", newline="") as file:
        file.write(f"t,px,py,pz{ending}0,0,0,0{ending}")
        file.truncate(80_000_000)  # sparse
    tracemalloc.start()
    with pytest.raises(InputError, match=r"a\.csv, line 3: longer than the limit of 1 MB"):
        read_any_track(tmp_path / "a.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000_000


def test_lines_at_the_limit_are_read(tmp_path):
    (tmp_path / "a.txt").write_text("a\n" + ("b" * MAX_LINE_BYTES + "\n") * 2)
    assert len(open_text(tmp_path / "a.txt", 10**7).readlines()) == 3


def test_deeply_nested_gpx_is_refused(tmp_path):
    (tmp_path / "a.gpx").write_text("<gpx>" + "<a>" * 1000)
    with pytest.raises(InputError, match="deeper than the limit of 50"):
        read_any_track(tmp_path / "a.gpx")


@pytest.mark.parametrize("suffix", [".jpg", ".bmp"])
@pytest.mark.parametrize("size", [(8000, 5000), (12_000, 10_000), (30_000, 30_000)])
def test_a_huge_picture_is_refused_by_its_header(tmp_path, monkeypatch, suffix, size):
    (tmp_path / f"a{suffix}").write_bytes(claiming(suffix, *size))
    monkeypatch.delattr(cv2, "imdecode")
    for source in (tmp_path, tmp_path / f"a{suffix}"):
        with pytest.raises(InputError, match=rf"a\{suffix}: .* past the limit of 33.6 megapixels"):
            pictures(source)


def test_a_huge_frame_in_a_video_of_a_small_size_is_refused(tmp_path):
    with av.open(str(tmp_path / "a.avi"), "w") as container:
        stream = container.add_stream("mjpeg", 10)
        stream.width, stream.height, stream.pix_fmt = 16, 16, "yuvj420p"
        for index, side in enumerate((16, 16, 16_000)):
            packet = av.Packet(claiming(".jpg", side, side))
            packet.stream, packet.pts, packet.dts, packet.time_base = stream, index, index, Fraction(1, 10)
            container.mux(packet)
    with pytest.raises(InputError, match=r"a\.avi: .* past the limit of 33.6 megapixels"):
        pictures(tmp_path / "a.avi")


def test_a_pipe_that_is_written_to_is_read_to_its_end_and_its_limit():
    for text, limit in (("t,x\n1,2\n" * 20_000, 1_000_000), ("x" * 101, 100)):
        reading, writing = os.pipe()

        def write_late(text=text, writing=writing):
            with os.fdopen(writing, "w") as file:
                file.write(text)

        threading.Timer(0.6, write_late).start()
        if len(text) <= limit:
            assert open_text(Path(f"/dev/fd/{reading}"), limit).read() == text
        else:
            with pytest.raises(InputError, match="larger than the limit"):
                read_text(Path(f"/dev/fd/{reading}"), limit)
        os.close(reading)


def test_a_recorded_frame_that_claims_to_be_huge_is_not_decoded():
    with pytest.raises(ValueError, match="not a picture"):
        decode_jpeg(claiming(".jpg", 8000, 8000))
