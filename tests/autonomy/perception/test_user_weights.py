"""Users' weights, as the real libraries write them. They are random, so answers come from those libraries."""

import argparse
import copy
import os
import re
import sys
from functools import partial

import cv2
import numpy as np
import pytest

from sttr_sitl.autonomy.perception.networks import load_networks, weight_files
from sttr_sitl.autonomy.perception.settings import PerceptionSettings
from sttr_sitl.core.errors import InputError, SimulatorError

os.environ.update(YOLO_OFFLINE="true", YOLO_AUTOINSTALL="false")

NAMES = {0: "bird", 1: "drone", 2: "kite"}
HEIGHT, WIDTH = 128, 160


def picture(height=HEIGHT, width=WIDTH):
    coarse = np.random.default_rng(0).integers(0, 256, (height // 8, width // 8, 3), np.uint8)
    return cv2.resize(coarse, (width, height), interpolation=cv2.INTER_CUBIC)


def detector(path, wanted="drone", min_score=0.3):
    settings = PerceptionSettings(detector_weights=path, detector_class=wanted, min_score=min_score)
    return load_networks(settings).detector


def raft(path):
    return load_networks(PerceptionSettings(flow_weights=path)).raft


def batch(image):
    return pytest.importorskip("torch").from_numpy(image).permute(2, 0, 1)[None]


def cap_scores(scorer, _, logits, stride_index):
    scorer.bias -= logits.amax(dim=(0, 2, 3)) + 3 * stride_index


@pytest.fixture(scope="module", params=["yolo11n", "yolo26n"])
def checkpoint(request, tmp_path_factory):
    """Its batch norm and class scores are fitted to a picture, so that one cell of each class stands out."""
    torch, ultralytics = pytest.importorskip("torch"), pytest.importorskip("ultralytics")
    torch.manual_seed(0)
    yolo = ultralytics.YOLO(f"{request.param}.yaml")
    model = yolo.model = ultralytics.nn.DetectionModel(f"{request.param}.yaml", nc=len(NAMES), verbose=False)
    model.names, model.args = NAMES, {"task": "detect"}
    for module in model.modules():
        if isinstance(module, torch.nn.BatchNorm2d):
            module.momentum = 1.0
            module.weight.data *= 0.3
    with torch.no_grad():
        model.train()(batch(picture(256, 256)) / 255)
        model.half().float()  # as it will be saved
        for name, scorer in model.eval().named_modules():
            if re.search(r"cv3\.\d\.2$", name):
                scorer.weight *= 256
                hook = scorer.register_forward_hook(
                    partial(cap_scores, stride_index=int(name.split(".")[-2]))
                )
                model(batch(picture()) / 255)
                hook.remove()
    path = tmp_path_factory.mktemp("weights") / f"{request.param}-random.pt"
    yolo.ckpt = {"epoch": -1}
    yolo.save(path)
    return path


@pytest.fixture
def full_precision(monkeypatch):
    """Keeps a GPU from rounding convolutions to TF32, which random weights would magnify."""
    monkeypatch.setattr(pytest.importorskip("torch").backends.cudnn, "allow_tf32", False)


def assert_agrees_with_ultralytics(path):
    """On the library's best drone. The threshold is so near it that no weaker neighbour is averaged in."""
    import ultralytics

    image = picture()
    # Random weights magnify rounding, so both sides must add in one order: the same layout in memory.
    options = {"imgsz": (HEIGHT, WIDTH), "channels_last": False, "verbose": False}
    found = ultralytics.YOLO(path, task="detect").predict(
        image[..., ::-1].copy(), conf=1e-4, iou=1.0, classes=[1], **options
    )[0]
    left, top, right, bottom, score, _ = found.boxes.data[0].tolist()
    best = detector(path, min_score=score * 0.999).detect(image)[0]
    corners = (
        np.array([best.u, best.v] * 2) + 0.5 + np.array([-1, -1, 1, 1]) * ([best.width, best.height] * 2) / 2
    )
    assert best.score == pytest.approx(score, rel=1e-3)
    assert np.clip(corners, 0, [WIDTH, HEIGHT] * 2) == pytest.approx([left, top, right, bottom], abs=0.05)


@pytest.mark.torch
def test_a_pt_detector_agrees_with_ultralytics(checkpoint, full_precision):
    assert_agrees_with_ultralytics(checkpoint)


@pytest.mark.torch
@pytest.mark.parametrize("dynamic", [False, True], ids=["fixed", "dynamic"])
def test_an_onnx_detector_agrees_with_ultralytics(checkpoint, dynamic):
    import ultralytics

    end_to_end = checkpoint.name.startswith("yolo26")
    options = {"imgsz": (HEIGHT, WIDTH), "dynamic": dynamic, "simplify": False}
    path = ultralytics.YOLO(checkpoint).export(
        format="onnx", **options, **({"nms": False} if end_to_end else {})
    )
    assert_agrees_with_ultralytics(path)
    assert detector(path).layout == ("end-to-end" if end_to_end else "yolov8")
    anything = detector(path, min_score=1e-4)
    assert anything.detect(picture(96, 96)) and anything.detect(picture(200, 328))


@pytest.mark.torch
def test_a_class_is_chosen_by_name_or_number_and_never_guessed(checkpoint):
    bird, drone, second = (
        detector(checkpoint, each, 1e-3).detect(picture()) for each in ("bird", "drone", 1)
    )
    assert drone == second != bird
    for wanted in (None, "plane"):
        with pytest.raises(InputError, match="one of bird, drone, kite"):
            detector(checkpoint, wanted)


@pytest.mark.torch
def test_a_name_that_ultralytics_would_download_is_read_from_disk(checkpoint, tmp_path, monkeypatch):
    for name in ("get_github_assets", "safe_download"):
        monkeypatch.setattr(
            f"ultralytics.utils.downloads.{name}", lambda *_, **__: pytest.fail("it went online")
        )
    (path := tmp_path / "pilot's yolov5n.pt").write_bytes(checkpoint.read_bytes())
    assert detector(path, min_score=1e-3).detect(picture())


@pytest.mark.torch
@pytest.mark.parametrize("size", ["small", "large"])
def test_a_raft_checkpoint_agrees_with_torchvision(tmp_path, size, full_precision):
    torch, flow = pytest.importorskip("torch"), pytest.importorskip("torchvision.models.optical_flow")
    torch.manual_seed(0)
    model = getattr(flow, f"raft_{size}")(weights=None).eval()
    parallel = torch.nn.DataParallel(copy.deepcopy(model))  # which moves its model to a GPU, if there is one
    trained = {"model": parallel.state_dict(), "args": argparse.Namespace(lr=0.1)}
    torch.save(model.state_dict() if size == "small" else trained, tmp_path / "raft.pth")
    first, second = picture(128, 128), np.roll(picture(128, 128), 3, axis=1)
    with torch.no_grad():
        field = model(*flow.Raft_Small_Weights.DEFAULT.transforms()(batch(first), batch(second)))[-1]
    expected = field[0, :, 54:74, 54:74].mean(dim=(1, 2)).numpy()
    assert raft(tmp_path / "raft.pth").shift(first, second) == pytest.approx(expected, abs=1e-3)


@pytest.mark.torch
def test_a_flow_checkpoint_cannot_run_code_and_wrong_files_are_named(tmp_path):
    torch = pytest.importorskip("torch")

    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    torch.save({"model": Trap()}, tmp_path / "trap.pth")
    torch.save(torch.nn.Linear(2, 2).state_dict(), tmp_path / "other.pt")
    (tmp_path / "cut.pt").write_bytes((tmp_path / "other.pt").read_bytes()[:300])
    for load, name, cause in [
        (raft, "trap.pth", "holds more than tensors"),
        (raft, "other.pt", "not the weights of torchvision's raft_small or raft_large"),
        (detector, "other.pt", "not an Ultralytics checkpoint"),
        (detector, "cut.pt", "not an Ultralytics checkpoint"),
    ]:
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            load(tmp_path / name)
    assert not (tmp_path / "ran").exists()


@pytest.mark.torch
def test_a_checkpoint_that_could_not_run_is_refused_before_the_flight(tmp_path):
    torch, tasks = pytest.importorskip("torch"), pytest.importorskip("ultralytics.nn.tasks")
    for model, cause in [
        (torch.nn.Linear(2, 2), "a Linear, and not a YOLO detection model"),
        (tasks.DetectionModel("yolo11n.yaml", ch=1, nc=1, verbose=False), "1-channel images"),
    ]:
        torch.save({"model": model}, tmp_path / "mine.pt")
        with pytest.raises(InputError, match=cause):
            detector(tmp_path / "mine.pt", wanted=None)


@pytest.mark.parametrize("load", [detector, raft])
def test_a_missing_extra_gives_the_line_that_installs_it(tmp_path, monkeypatch, load):
    monkeypatch.setitem(sys.modules, "torch", None)
    (tmp_path / "mine.pt").touch()
    with pytest.raises(SimulatorError, match=r'pip install "\.\[torch\]"'):
        load(tmp_path / "mine.pt")


@pytest.mark.parametrize("load", [detector, raft])
def test_files_that_are_missing_or_no_network_are_named(tmp_path, load):
    (tmp_path / "text.onnx").write_text("hello")
    for name, cause in [("no.pt", "no such file"), ("no.onnx", "no such file"), ("text.onnx", "not an ONNX")]:
        with pytest.raises(InputError, match=f"{name}: {cause}"):
            load(tmp_path / name)


def test_a_detector_and_a_flow_network_cannot_be_swapped():
    files = weight_files(PerceptionSettings())
    with pytest.raises(InputError, match="not a detection model"):
        detector(files["flow"])
    with pytest.raises(InputError, match="must take two square images"):
        raft(files["detector"])
