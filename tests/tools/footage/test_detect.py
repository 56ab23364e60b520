"""`sttr-sitl detect`, with a plug-in detector of white squares, whose places are known."""

import csv

import av
import cv2
import numpy as np
import pytest

from sttr_sitl.core.stamped import Detection

SETTINGS = "--set", f"perception.detector={__name__}:Squares"


class Squares:
    """The brighter the square, the higher its score."""

    def __init__(self, _):
        pass

    def detect(self, image):
        _, patches, extents, centres = cv2.connectedComponentsWithStats((image[..., 0] > 60).astype(np.uint8))
        return [
            Detection(*centres[n].tolist(), *extents[n, 2:4].tolist(), image[patches == n].max() / 255)
            for n in range(1, len(centres))
        ]


def picture(width, height, *squares):
    image = np.zeros((height, width, 3), np.uint8)
    for u, v, level in squares:
        image[v - 5 : v + 6, u - 5 : u + 6] = level
    return image


def rows(out):
    with (out / "detections.csv").open() as file:
        header, *body = csv.reader(file)
    assert header == ["frame", "u", "v", "width", "height", "score"]
    return np.array(body, float).reshape(-1, 6)


def green_centre(image):
    """Of the outline, which is the lowest 18 rows of green. The score is written above it."""
    green = image[..., 1].astype(int) - image[..., 0] > 40
    top = np.flatnonzero(green.any(axis=1))[-1] - 17
    v, u = np.nonzero(green[top:])
    return u.mean(), top + v.mean()


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "pictures").mkdir()
    cv2.imwrite(str(folder / "a.png"), picture(200, 100, (50, 40, 204), (150, 70, 255)))
    cv2.imwrite(str(folder / "a.bmp"), picture(1, 1))
    cv2.imwrite(str(folder / "b.png"), picture(91, 301, (30, 200, 255)))
    (folder / "c.png").write_bytes(b"cut off")
    cv2.imwrite(str(folder / "d.png"), picture(64, 64, (20, 20, 100), (45, 45, 153)))
    return folder


def test_a_folder_of_mixed_sizes_gives_the_accepted_boxes_and_a_picture_each(cli, folder, tmp_path):
    status, said = cli("detect", folder, "--out", out := tmp_path / "out", *SETTINGS)
    assert status == 0 and "4 boxes in 3 of 4 frames" in said
    assert rows(out).tolist() == [
        [1, 150, 70, 11, 11, 1.0],
        [1, 50, 40, 11, 11, 0.8],
        [2, 30, 200, 11, 11, 1.0],
        [4, 45, 45, 11, 11, 0.6],
    ]
    files = sorted(file.name for file in (out / "annotated").iterdir())
    assert files == ["000000-a.jpg", "000001-a.jpg", "000002-b.jpg", "000004-d.jpg"]
    drawn = cv2.imread(str(out / "annotated" / files[2]), cv2.IMREAD_COLOR_RGB)
    assert drawn.shape == (301, 91, 3) and green_centre(drawn) == pytest.approx((30, 200), abs=1.5)


def test_a_video_gives_a_row_a_box_and_a_video_with_its_own_timing(cli, tmp_path):
    with av.open(str(path := tmp_path / "clip.avi"), "w") as video:
        stream = video.add_stream("png", rate=5)
        stream.width, stream.height, stream.pix_fmt = 161, 121, "rgb24"
        for squares in ([(40, 60, 255)], [], [(80, 60, 255)]):
            video.mux(stream.encode(av.VideoFrame.from_ndarray(picture(161, 121, *squares))))
        video.mux(stream.encode())
    out = tmp_path / "out"
    assert cli("detect", path, "--out", out, *SETTINGS)[0] == 0
    assert rows(out)[:, :3].tolist() == [[0, 40, 60], [2, 80, 60]]
    with av.open(str(out / "annotated.mp4")) as video:
        frames = list(video.decode(video=0))
    assert [frame.time for frame in frames] == pytest.approx([0, 0.2, 0.4])
    assert green_centre(frames[2].to_ndarray(format="rgb24")) == pytest.approx((80, 60), abs=2)


def test_the_shipped_detector_says_so_when_there_is_no_drone(cli, tmp_path):
    cv2.imwrite(str(tmp_path / "sky.png"), np.full((240, 320, 3), (230, 180, 130), np.uint8))
    status, said = cli("detect", tmp_path, "--out", tmp_path / "out")
    assert status == 0 and "No drone" in said and not len(rows(tmp_path / "out"))


@pytest.mark.parametrize("name", ["detections.csv", "annotated"])
def test_nothing_is_overwritten_or_left_half_written(cli, folder, tmp_path, name):
    (out := tmp_path / "out").mkdir()
    (out / name).write_text("mine")
    status, said = cli("detect", folder, "--out", out, *SETTINGS)
    assert status == 2 and "already exists" in said
    assert [(file.name, file.read_text()) for file in out.iterdir()] == [(name, "mine")]


def test_footage_that_cannot_be_read_is_named_and_makes_no_folder(cli, tmp_path):
    (tmp_path / "notes.mp4").write_text("no video")
    for name in ("notes.mp4", "absent.mp4"):
        status, said = cli("detect", tmp_path / name, "--out", tmp_path / "out")
        assert status == 2 and name in said and not (tmp_path / "out").exists()


def test_a_sequence_reports_a_drone_from_its_second_frame_and_never_a_glint(cli, tmp_path):
    (folder := tmp_path / "pictures").mkdir()
    for frame in range(5):
        glint = [(150, 20, 255)] * (frame == 2)
        cv2.imwrite(str(folder / f"{frame}.png"), picture(200, 100, (40 + 4 * frame, 60, 255), *glint))
    cv2.imwrite(str(folder / "5.png"), picture(1, 1))
    cv2.imwrite(str(folder / "6.png"), picture(90, 120, (60, 60, 255)))
    status, said = cli("detect", folder, "--sequence", "--out", tmp_path / "out", *SETTINGS)
    assert status == 0 and "1 thread" in said
    assert rows(tmp_path / "out")[:, :3].tolist() == [[frame, 40 + 4 * frame, 60] for frame in range(1, 5)]


def test_a_frame_rate_without_a_sequence_is_refused(cli, folder, tmp_path):
    status, said = cli("detect", folder, "--fps=30", "--out", tmp_path / "out")
    assert status == 2 and "--sequence" in said
