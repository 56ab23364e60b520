"""Loading the shipped networks, or a user's."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from sttr_sitl.autonomy.perception.detector import Detector, Yolo
from sttr_sitl.autonomy.perception.flow import Raft
from sttr_sitl.autonomy.perception.onnx_model import OnnxModel
from sttr_sitl.autonomy.perception.onnx_yolo import load_onnx_yolo
from sttr_sitl.autonomy.perception.settings import PerceptionSettings
from sttr_sitl.autonomy.perception.verifier import PROPOSAL_SCORE, VerifiedDetector, load_verifier
from sttr_sitl.config.plugins import load_plugin
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.resources import WEIGHTS

STOCK_RAFT_SIDE, STOCK_RAFT_TARGET_PX = 128, 80.0
"""torchvision's own RAFTs take nothing smaller."""


@dataclass(frozen=True)
class Networks:
    """The detector and the flow network. They keep no state between calls, so observers can share them."""

    detector: Detector
    raft: Raft


def weight_files(settings: PerceptionSettings) -> dict[str, Path]:
    """The file of each network, by role. The shipped proposer goes with the shipped detector.

    The shipped verifier judges any proposer's boxes, and the shipped large verifier goes with it.
    """
    shipped = settings.detector == "yolo" and settings.detector_weights is None
    proposer = settings.detector_proposer or (WEIGHTS / "proposer.onnx" if shipped else None)
    verifier = settings.detector_verifier or (WEIGHTS / "verifier.onnx" if proposer else None)
    large = WEIGHTS / "large-verifier.onnx" if proposer and not settings.detector_verifier else None
    files = {
        "detector": settings.detector_weights or WEIGHTS / "detector.onnx",
        "proposer": proposer,
        "verifier": verifier,
        "large verifier": settings.detector_large_verifier or large,
        "flow": settings.flow_weights or WEIGHTS / "flow.onnx",
    }
    return {role: path for role, path in files.items() if path is not None}


def weight_versions(settings: PerceptionSettings) -> dict[str, str]:
    """Each file's name and the start of its SHA-256."""
    return {
        f"{role} weights": f"{path.name} {hashlib.sha256(path.read_bytes()).hexdigest()[:12]}"
        for role, path in weight_files(settings).items()
    }


def load_networks(settings: PerceptionSettings) -> Networks:
    files = weight_files(settings)
    if settings.detector != "yolo":
        detector: Detector = load_plugin("perception.detector", settings.detector, "detectors", ["yolo"])(
            settings
        )
    else:
        detector = _load_yolo(files["detector"], settings)
    if "verifier" in files:
        # The class and the layout in `settings` are those of the user's detector.
        proposer = (
            load_onnx_yolo(files["proposer"], PerceptionSettings()) if "proposer" in files else detector
        )
        if isinstance(proposer, Yolo):
            proposer = proposer.with_min_score(PROPOSAL_SCORE)
        large = load_verifier(files["large verifier"]) if "large verifier" in files else None
        verifier = load_verifier(files["verifier"])
        detector = VerifiedDetector(detector, proposer, verifier, settings.min_score, large)
    return Networks(detector, _load_raft(files["flow"]))


def _load_yolo(path: Path, settings: PerceptionSettings) -> Yolo:
    if path.suffix.lower() != ".onnx":
        from sttr_sitl.autonomy.perception.torch_weights import load_yolo

        return load_yolo(path, settings)
    return load_onnx_yolo(path, settings)


def _load_raft(path: Path) -> Raft:
    if path.suffix.lower() != ".onnx":
        from sttr_sitl.autonomy.perception.torch_weights import load_raft

        return load_raft(path)
    model = OnnxModel(path)
    shapes = model.input_shapes
    if len(shapes) != 2 or len(shapes[0]) != 4 or shapes[0][2] != shapes[0][3]:
        raise InputError(f"{path}: a flow network must take two square images, but this takes {shapes}")
    side = shapes[0][2] or STOCK_RAFT_SIDE
    target_px = float(model.metadata.get("target_px", side * STOCK_RAFT_TARGET_PX / STOCK_RAFT_SIDE))
    return Raft(lambda first, second: model(first, second)[-1], side, target_px)
