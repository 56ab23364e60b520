"""Each of YOLO's ONNX layouts, written here from its definition, must give the same box."""

import numpy as np
import pytest

from sttr_sitl.autonomy.perception.networks import load_networks
from sttr_sitl.autonomy.perception.onnx_model import OnnxModel
from sttr_sitl.autonomy.perception.settings import PerceptionSettings
from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.logs import read_measurements
from tests.autonomy.perception.onnx_file import write_constant_model
from tests.paths import SHARED

CASES = SHARED / "cases"
DRONE, OTHER = (100.5, 60.5, 30, 20), (200.5, 250.5, 40, 16)


def table(layout, classes, rows=None):
    """Faint boxes all over, a drone of the last class at 0.72, and a surer box of any first class."""
    rng = np.random.default_rng(classes)
    rows = rows or {"yolov5": 6300, "end-to-end": 300}.get(layout, 2100)
    boxes = np.hstack([rng.uniform(0, 320, (rows, 2)), rng.uniform(4, 60, (rows, 2))])
    labels, scores = rng.integers(classes, size=rows), rng.uniform(0, 0.01, rows)
    boxes[7], labels[7], scores[7] = DRONE, classes - 1, 0.72
    if classes > 1:
        boxes[3], labels[3], scores[3] = OTHER, 0, 0.85
    if layout == "end-to-end":
        return np.column_stack(
            [boxes[:, :2] - boxes[:, 2:] / 2, boxes[:, :2] + boxes[:, 2:] / 2, scores, labels]
        )
    chosen = np.eye(classes)[labels] + 1e-4
    if layout == "yolov5":
        return np.column_stack([boxes, scores / 0.9, chosen * 0.9])
    by_row = np.column_stack([boxes, chosen * scores[:, None]])
    return by_row.T if layout == "yolov8" else by_row


def names(classes):
    return {
        "names": {index: "drone" if index == classes - 1 else f"thing{index}" for index in range(classes)}
    }


@pytest.fixture
def found(tmp_path):
    def run(output, metadata, takes=(1, 3, 320, 320), **settings):
        path = write_constant_model(tmp_path / "mine.onnx", output[None], metadata, takes)
        detector = load_networks(PerceptionSettings(detector_weights=path, **settings)).detector
        boxes = detector.detect(np.zeros((320, 320, 3), np.uint8))
        return [(box.u, box.v, box.width, box.height, box.score) for box in boxes]

    return run


THE_DRONE = [pytest.approx((100, 60, 30, 20, 0.72), abs=1e-3)]


@pytest.mark.parametrize("classes", [1, 2, 3, 80])
@pytest.mark.parametrize("layout", ["yolov8", "yolov8 transposed", "yolov5", "end-to-end"])
def test_a_layout_is_told_from_the_class_names_and_the_values(found, layout, classes):
    assert found(table(layout, classes), names(classes), detector_class="drone") == THE_DRONE


@pytest.mark.parametrize("classes", [1, 2, 80])
@pytest.mark.parametrize("layout", ["yolov8", "yolov5", "end-to-end"])
def test_a_file_with_no_metadata_has_numbered_classes(found, layout, classes):
    assert found(table(layout, classes), {}, detector_class=classes - 1 if classes > 1 else None) == THE_DRONE
    if classes > 1:
        with pytest.raises(InputError, match=r"Set perception\.detector_class to one of 0, 1"):
            found(table(layout, classes), {})


@pytest.mark.parametrize("metadata", [{}, {"names": ["drone"], "stride": 32}], ids=["bare", "listed names"])
def test_a_yolov5_whose_class_score_is_exactly_one_is_not_read_as_class_one(found, metadata):
    output = table("yolov5", 1)
    output[:, 4], output[:, 5] = output[:, 4] * 0.9, 1
    assert found(output, metadata) == THE_DRONE


def test_an_export_with_nms_may_be_all_zeros(found):
    assert found(np.zeros((300, 6)), names(2), detector_class="drone") == []


def test_a_network_of_any_size_is_told_too(found):
    assert found(table("yolov5", 1, rows=2268), {}, takes=("n", 3, "height", "width")) == THE_DRONE


def test_an_ambiguous_file_asks_for_the_setting_which_then_decides(found):
    output = table("yolov8 transposed", 2)
    with pytest.raises(
        InputError, match=r"could be yolov8 or yolov5 or yolox\. Set perception\.detector_layout"
    ):
        found(output, {})
    assert found(output, {}, detector_layout="yolov8", detector_class=1) == THE_DRONE


def yolox_table(classes, size=(320, 320), strides=(8, 16, 32)):
    """Faint boxes relative to their cells, and the drone in column 6, row 3 of the grid of stride 16."""
    rng = np.random.default_rng(classes)
    cells = [(size[0] // stride) * (size[1] // stride) for stride in strides]
    boxes = np.hstack([rng.normal(0.5, 1, (sum(cells), 2)), rng.uniform(-1, 3, (sum(cells), 2))])
    output = np.hstack([boxes, rng.uniform(0, 0.01, (sum(cells), 1 + classes))])
    drone = output[cells[0] + 3 * (size[1] // 16) + 6]
    drone[:5] = 100.5 / 16 - 6, 60.5 / 16 - 3, np.log(30 / 16), np.log(20 / 16), 0.8
    drone[-1] = 0.9
    return output


@pytest.mark.parametrize("layout", [None, "yolox"])
@pytest.mark.parametrize(
    ("classes", "size", "strides"),
    [(1, (320, 320), (8, 16, 32)), (80, (320, 416), (8, 16, 32)), (2, (384, 320), (8, 16, 32, 64))],
)
def test_a_yolox_export_is_read_through_its_grids(found, classes, size, strides, layout):
    output = yolox_table(classes, size, strides)
    settings = {"detector_class": classes - 1, "detector_layout": layout}
    assert found(output, {}, takes=(1, 3, *size), **settings) == THE_DRONE


def test_a_yolox_that_decodes_its_own_boxes_is_read_once_it_is_named(found):
    output = table("yolov5", 1, rows=2100)
    with pytest.raises(InputError, match="or yolox"):
        found(output, {})
    assert found(output, {}, detector_layout="yolox") == THE_DRONE
    assert found(output, names(1)) == THE_DRONE  # with class names it is a YOLOv6, laid out as YOLOv5


def test_a_yolox_is_given_bgr_up_to_255_and_padded_with_grey(tmp_path, monkeypatch):
    path = write_constant_model(tmp_path / "mine.onnx", yolox_table(1)[None], {})
    detector = load_networks(PerceptionSettings(detector_weights=path)).detector
    given = []
    run = OnnxModel.__call__
    monkeypatch.setattr(OnnxModel, "__call__", lambda model, image: given.append(image) or run(model, image))
    detector.detect(np.full((96, 96, 3), (250, 120, 10), np.uint8))
    assert given[0][0, :, 0, 0] == pytest.approx([10, 120, 250], abs=1e-3)
    assert given[0][0, :, -1, -1] == pytest.approx([114] * 3, abs=1e-3)


@pytest.mark.parametrize(
    ("output", "metadata", "settings", "cause"),
    [
        (table("yolov8", 1), names(1), {"detector_layout": "yolov5"}, "is not in the yolov5 layout"),
        (yolox_table(1), {}, {"detector_layout": "yolov5"}, "this is a YOLOX export"),
        (yolox_table(1), {}, {"detector_layout": "yolov8"}, "this is a YOLOX export"),
        (table("yolov5", 1), {}, {"detector_layout": "yolox"}, "is not in the yolox layout"),
        (table("yolov8 transposed", 2) / 320, {}, {}, "in none of YOLO's layouts"),
        (table("yolov8", 33), names(1), {}, "37 × 2100 for 1 class is in none of YOLO's layouts"),
        (table("yolov8 transposed", 1) / 320, names(1), {}, "in none of YOLO's layouts"),
        (table("yolov8", 1), {"task": "segment"}, {}, "not a detection model"),
        (np.zeros(1000), {}, {}, r"not a detection model: it gives \[1, 1000\]"),
        (table("yolov8", 1), {"stride": "wide"}, {}, "its stride of 'wide'"),
    ],
)
def test_what_is_no_yolo_is_refused_by_name(found, output, metadata, settings, cause):
    with pytest.raises(InputError, match=f"mine.onnx: .*{cause}"):
        found(output, metadata, **settings)


@pytest.mark.skipif(not CASES.is_dir(), reason="the shared cases are absent")
@pytest.mark.parametrize(
    "weights", ["control/red", "yolov5-refused/red", "yolov10-layout/red", "yolov10-layout/labelled"]
)
def test_each_detector_of_the_red_square_gives_its_true_bearings(cli, tmp_path, weights):
    clean = CASES / "control"
    files = "--calibration", clean / "cal.yaml", "--log", clean / "still.csv", "--out", tmp_path
    setting = f"perception.detector_weights={CASES / weights}.onnx"
    assert cli("perceive", clean / "clip.mp4", *files, "--set", setting)[0] == 0
    truth = np.genfromtxt(clean / "bearings.csv", delimiter=",", names=True)
    measured = read_measurements(tmp_path / "measurements.csv").measurements
    assert len(measured) == 9
    for each, row in zip(measured, truth[1:], strict=True):
        assert np.degrees(np.linalg.norm(each.bearing - [row["gx"], row["gy"], row["gz"]])) < 0.15
