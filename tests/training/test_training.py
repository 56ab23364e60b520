"""A few training steps and an export, with torch and ONNX Runtime held against each other."""

import copy
import shutil

import numpy as np
import pytest

from sttr_sitl import load_scenario
from sttr_sitl.autonomy.perception.networks import load_networks, weight_files
from sttr_sitl.autonomy.perception.onnx_model import OnnxModel
from sttr_sitl.autonomy.perception.settings import PerceptionSettings
from sttr_sitl.core.errors import InputError

pytestmark = pytest.mark.torch


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    from scripts.retrain import retrain
    from scripts.training.make_data import make_data

    work = tmp_path_factory.mktemp("training")
    make_data(work / "mine", scenes=1, pairs=1, held_out=True)
    shutil.copy(next((work / "mine/images").iterdir()), work / "mine/images/unlabelled.png")
    retrain(work, [work / "mine"], scenes=1, detector_steps=4, flow_steps=4, gazebo=False)
    return work


def test_the_exported_detector_agrees_with_torch(work):
    import torch

    image = np.random.default_rng(0).random((1, 5, 96, 128), np.float32)
    model = torch.load(work / "detector.pt", weights_only=False)["model"].eval()
    with torch.no_grad():
        expected = model(torch.from_numpy(image))[0].numpy()
    assert OnnxModel(work / "detector.onnx")(image)[0] == pytest.approx(expected, abs=1e-3)


def test_the_exported_flow_agrees_with_torch(work):
    import torch

    from scripts.training.train_flow import SIDE, SmallRaft

    model = SmallRaft().eval()
    model.load_state_dict(torch.load(work / "flow.ckpt")["model"])
    images = np.random.default_rng(0).uniform(-1, 1, (2, 1, 3, SIDE, SIDE)).astype(np.float32)
    with torch.no_grad():
        expected = model(*torch.from_numpy(images)).numpy()
    assert np.abs(expected).max() > 1e-3
    assert OnnxModel(work / "flow.onnx")(*images)[0] == pytest.approx(expected, abs=1e-4)


def test_training_resumes_from_its_checkpoint_and_the_result_loads(work):
    import torch

    from scripts.training.train_flow import train_flow

    before = torch.load(work / "flow.ckpt")
    flow = train_flow([work / "builtin"], work, steps=6)
    after = torch.load(work / "flow.ckpt")
    assert (before["steps"], after["steps"], after["optimiser"]["state"][0]["step"]) == (4, 6, 6)
    assert (
        load_networks(
            PerceptionSettings(detector_weights=work / "detector.onnx", flow_weights=flow)
        ).raft.side
        == 48
    )


def test_training_can_go_on_from_an_exported_detector():
    import torch

    from scripts.training.exported import load_exported
    from scripts.training.train_detector import new_model

    shipped, model = weight_files(PerceptionSettings())["detector"], new_model()
    images = torch.rand(4, 5, 64, 96)
    load_exported(model, shipped, images)
    with torch.no_grad():
        assert model(images)[0].numpy() == pytest.approx(OnnxModel(shipped)(images.numpy())[0], abs=2e-3)


def test_a_detector_with_no_difference_images_gains_them_and_at_first_ignores_them(tmp_path):
    import torch
    from ultralytics.nn.tasks import DetectionModel

    from scripts.training.exported import load_exported
    from scripts.training.train_detector import export, new_model

    model = new_model()
    design = copy.deepcopy(model.yaml) | {"channels": 3}
    design["backbone"][0][3][0] = 16
    old = DetectionModel(design, ch=3, verbose=False).eval()
    old.args = {}
    images = torch.rand(4, 5, 64, 96)
    load_exported(model, path := export(old, tmp_path), images)
    with torch.no_grad():
        assert model(images)[0].numpy() == pytest.approx(OnnxModel(path)(images[:, :3].numpy())[0], abs=2e-3)


def test_retraining_from_the_shipped_proposer_keeps_what_it_knew_and_the_result_loads(work, tmp_path):
    from safetensors.torch import save_file
    from torchvision.models import resnet18

    from scripts.retrain import retrain
    from scripts.training.pictures import read_pictures

    shipped = weight_files(PerceptionSettings())["proposer"]
    save_file(resnet18().state_dict(), backbone := tmp_path / "model.safetensors")
    shutil.copytree(work / "builtin", tmp_path / "builtin")
    retrain(tmp_path, [work / "mine"], 1, 2, 2, False, shipped, backbone, verifier_steps=2)
    image = read_pictures([work / "mine"])[0].image.transpose(2, 0, 1)[None] / 255
    before, after = (OnnxModel(path)(image)[0][0] for path in (shipped, tmp_path / "proposer.onnx"))
    sure = before[4] > 0.8
    assert sure.sum() > 10 and np.median(after[4, sure]) > 0.7
    assert np.median(np.abs(after - before)[:2, sure]) < 0.5
    files = {f"detector_{role}": tmp_path / f"{role}.onnx" for role in ("proposer", "verifier")}
    detector = load_networks(PerceptionSettings(**files)).detector
    assert detector.verifier(np.zeros((3, 3, 64, 64))).shape == (3,)


def test_the_8_bit_verifier_agrees_with_torch(tmp_path):
    import torch

    from scripts.training.backbone import load_backbone
    from scripts.training.quantise import export_quantised
    from scripts.training.search_networks import Verifier

    torch.manual_seed(0)
    model, images = Verifier(load_backbone(None)).eval(), torch.rand(16, 3, 64, 64) * torch.rand(16, 3, 1, 1)
    torch.nn.init.normal_(model.head.weight)
    with torch.no_grad():
        expected = model(images).numpy()
    found = OnnxModel(export_quantised(model, tmp_path / "out.onnx", [images], {0: "count"}))(images.numpy())
    # Rounded weights shift every output alike, in proportion to its size, which a random head makes large.
    error = found[0] - expected
    assert error.std() < 0.1 * expected.std() and abs(error.mean()) < 0.1 * np.abs(expected).mean()


def test_a_retrained_large_verifier_flies_as_printed_and_agrees_with_torch(work, tmp_path, capsys):
    import torch
    from safetensors.torch import save_file
    from timm.models.vision_transformer import vit_small_patch14_dinov2

    from scripts.retrain import retrain
    from scripts.training.large_verifier import LargeVerifier
    from scripts.training.train_large_verifier import _TUNED_SHARE

    save_file(vit_small_patch14_dinov2().state_dict(), backbone := tmp_path / "model.safetensors")
    shutil.copytree(work / "builtin", tmp_path / "builtin")
    retrain(tmp_path, [work / "mine"], 1, 2, 2, False, large_backbone=backbone, large_verifier_steps=2)
    printed = capsys.readouterr().out.splitlines()[-1].split()[1::2]
    exported = load_networks(load_scenario("figure-eight", printed).perception).detector.large_verifier
    model = LargeVerifier(None).eval()
    model.load_state_dict(torch.load(tmp_path / "large-verifier.ckpt")["model"])
    model.blend(LargeVerifier(backbone), _TUNED_SHARE)
    images = torch.rand(8, 3, 64, 64) * torch.rand(8, 3, 1, 1)
    with torch.no_grad():
        expected = model(images).numpy()
    assert np.abs(exported(images.numpy()) - expected).mean() < 0.2 * expected.std()


def test_the_large_verifier_mostly_learns_what_the_verifier_gets_wrong_but_no_hopeless_drone():
    from scripts.training.close_ups import CloseUp
    from scripts.training.train_large_verifier import hard_batch

    class HalfDrones:
        def batch(self, _, count):
            return [CloseUp(np.zeros((64, 64, 3), np.uint8), index % 2 == 0, None) for index in range(count)]

    def share_of_drones(odds):
        rng = np.random.default_rng(0)
        batches = (hard_batch(rng, HalfDrones(), lambda views: np.full(len(views), odds)) for _ in range(20))
        return np.mean([each.is_drone for batch in batches for each in batch])

    assert share_of_drones(-2.5) > 0.58 and share_of_drones(2.5) < 0.42
    assert share_of_drones(-20.0) == 0


@pytest.mark.parametrize(
    ("option", "cause"),
    [("backbone", "not a ResNet-18"), ("start", "not an ONNX file"), ("large_backbone", "not timm's DINOv2")],
)
def test_a_wrong_file_to_start_from_is_refused_before_anything_is_made(tmp_path, option, cause):
    from scripts.retrain import retrain

    (tmp_path / "notes.txt").write_text("not weights")
    with pytest.raises(InputError, match=f"notes.txt: {cause}"):
        retrain(tmp_path / "work", gazebo=False, **{option: tmp_path / "notes.txt"})
    assert not (tmp_path / "work").exists()
