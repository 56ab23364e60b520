"""Each of YOLO's ONNX layouts, written here from its definition, must give the same box."""

import numpy as np
import pytest

from sttr_sitl.autonomy.perception.networks import load_networks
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
    with pytest.raises(InputError, match=r"could be yolov8 or yolov5\. Set perception\.detector_layout"):
        found(output, {})
    assert found(output, {}, detector_layout="yolov8", detector_class=1) == THE_DRONE


@pytest.mark.parametrize(
    ("output", "metadata", "settings", "cause"),
    [
        (table("yolov8", 1), names(1), {"detector_layout": "yolov5"}, "is not in the yolov5 layout"),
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
