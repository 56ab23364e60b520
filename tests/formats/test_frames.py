"""Each frame is a flat grey that tells its number, so a frame under the wrong number or time shows."""

import tracemalloc

import av
import cv2
import numpy as np
import pytest

from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.frames import numbered_frames, read_frames, read_pictures

COUNT = 10
INTRA, B_FRAMES = {"g": "1"}, {"x264-params": "bframes=2:b-adapt=0:b-pyramid=0:scenecut=0"}


def grey(index, size=(48, 64)):
    return np.full((*size, 3), 20 + 20 * (index % 12), np.uint8)


def number(image):
    return round((image.mean() - 20) / 20)


def write_video(path, codec="libx264", options=INTRA, damaged=(), count=COUNT, format=None):
    with av.open(str(path), "w", format=format) as container:
        stream = container.add_stream(codec, 10, options)
        stream.width, stream.height, stream.pix_fmt = 64, 48, "yuvj420p" if codec == "mjpeg" else "yuv420p"
        for index in [*range(count), None]:
            frame = None if index is None else av.VideoFrame.from_ndarray(grey(index), format="rgb24")
            container.mux(stream.encode(frame))
    if not damaged:
        return path
    data = bytearray(path.read_bytes())
    with av.open(str(path)) as container:
        packets = [(p.pts, bytes(p), p.pos) for p in container.demux(video=0) if p.size]
    for index in damaged:
        _, content, near = sorted(packets)[index]
        start = data.index(content, near)
        data[start : start + len(content)] = b"\xee" * len(content)
    path.write_bytes(data)
    return path


@pytest.mark.parametrize(
    ("name", "codec", "options", "damaged"),
    [
        ("a.mp4", "libx264", INTRA, [4]),
        ("a.mp4", "libx264", INTRA, [0, 9]),
        ("a.mp4", "libx264", B_FRAMES, [4]),
        ("a.mkv", "libx264", INTRA, [3, 4]),
        ("a.avi", "mjpeg", {}, [4]),
    ],
)
def test_a_damaged_frame_of_a_video_costs_that_frame_alone(tmp_path, caplog, name, codec, options, damaged):
    video = write_video(tmp_path / name, codec, options, damaged)
    kept = [index for index in range(COUNT) if index not in damaged]
    for fps in (None, 10):
        found = [
            (i, number(frame.image), round(frame.t * 10, 6)) for i, frame in numbered_frames(video, None, fps)
        ]
        assert found == [(index, index, index) for index in kept]
    assert all(f"frame {index} is damaged" in caplog.text for index in damaged)


@pytest.mark.parametrize("suffix", [".png", ".jpg"])
def test_a_picture_that_is_cut_off_costs_that_picture_alone(tmp_path, caplog, suffix):
    noise = np.random.default_rng(0).integers(0, 5, (48, 64, 3), np.uint8)
    for index in range(4):
        cv2.imwrite(str(tmp_path / f"{index}{suffix}"), grey(index) + noise)
    cut = tmp_path / f"2{suffix}"
    cut.write_bytes(cut.read_bytes()[: cut.stat().st_size * 3 // 4])
    (tmp_path / "times.csv").write_text("t\n5\n6\n7\n8\n")
    frames = list(read_frames(tmp_path, tmp_path / "times.csv", None))
    assert [(frame.t, number(frame.image)) for frame in frames] == [(5, 0), (6, 1), (8, 3)]
    assert f"frame 2 (2{suffix}) is damaged" in caplog.text


def test_many_damaged_frames_are_counted(tmp_path, caplog):
    video = write_video(tmp_path / "a.mp4", damaged=range(1, 9))
    assert [picture.index for picture in read_pictures(video)] == [0, 9]
    assert len(caplog.records) == 6 and "8 of its 10 frames are damaged" in caplog.text


@pytest.mark.parametrize(("format", "codec"), [("mjpeg", "mjpeg"), ("mpjpeg", "mjpeg"), ("h264", "libx264")])
def test_no_frame_rate_is_assumed_for_a_bare_stream(tmp_path, format, codec):
    video = write_video(tmp_path / f"a.{format}", codec, {}, format=format)
    with pytest.raises(InputError, match=r"no time of its own\. Give --times or --fps"):
        list(read_frames(video, None, None))
    assert [frame.t for frame in read_frames(video, None, 5)] == pytest.approx(np.arange(COUNT) / 5)


def test_pictures_need_neither_one_size_nor_a_rate(tmp_path):
    for name, size in [("10.png", (8, 9)), ("9.png", (30, 20))]:
        cv2.imwrite(str(tmp_path / name), grey(0, size))
    found = [(each.index, each.t, each.file.name, each.image.shape) for each in read_pictures(tmp_path)]
    assert found == [(0, None, "9.png", (30, 20, 3)), (1, None, "10.png", (8, 9, 3))]


def test_a_long_video_is_streamed(tmp_path):
    video = write_video(tmp_path / "a.mp4", options={"preset": "ultrafast"}, count=300)
    tracemalloc.start()
    count = sum(1 for _ in read_frames(video, None, None))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 300 and peak < 30 * grey(0).nbytes
