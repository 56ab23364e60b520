"""Chooses and loads the weights of the detector and the flow network: the shipped ones, or a user's."""

import hashlib
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from pathlib import Path

from sttr_sitl.autonomy.perception import torch_weights
from sttr_sitl.autonomy.perception.detector import (
    CLOSE_UP_PX,
    PROPOSAL_SCORE,
    Detector,
    VerifiedDetector,
    Verifier,
    Yolo,
)
from sttr_sitl.autonomy.perception.flow import STOCK_RAFT_SIDE, STOCK_RAFT_TARGET_PX, Raft
from sttr_sitl.autonomy.perception.onnx_model import OnnxModel
from sttr_sitl.autonomy.perception.onnx_yolo import load_onnx_yolo
from sttr_sitl.autonomy.perception.settings import BUILT_IN_DETECTOR, PerceptionSettings
from sttr_sitl.config.plugins import load_plugin
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.resources import WEIGHTS


class NetworkRole(StrEnum):
    """The job that a file of weights does."""

    DETECTOR = "detector"
    PROPOSER = "proposer"
    VERIFIER = "verifier"
    LARGE_VERIFIER = "large verifier"
    FLOW = "flow"


@dataclass(frozen=True)
class Networks:
    """The detector and the flow network. They keep no state between calls, so observers can share them."""

    detector: Detector
    raft: Raft


def weight_files(settings: PerceptionSettings) -> dict[NetworkRole, Path]:
    """Return the file of each network that these settings use.

    A shipped stage of the cascade is used only after the stage that it was trained to follow: the proposer
    with the shipped detector, the verifier after any proposer, and the large verifier after the shipped one.
    """
    proposer = settings.detector_proposer
    verifier = settings.detector_verifier
    large_verifier = settings.detector_large_verifier
    if proposer is None and settings.uses_shipped_detector:
        proposer = WEIGHTS / "proposer.onnx"
    if verifier is None and proposer is not None:
        verifier = WEIGHTS / "verifier.onnx"
        large_verifier = large_verifier or WEIGHTS / "large-verifier.onnx"
    files = {
        NetworkRole.DETECTOR: settings.detector_weights or WEIGHTS / "detector.onnx",
        NetworkRole.PROPOSER: proposer,
        NetworkRole.VERIFIER: verifier,
        NetworkRole.LARGE_VERIFIER: large_verifier,
        NetworkRole.FLOW: settings.flow_weights or WEIGHTS / "flow.onnx",
    }
    return {role: path for role, path in files.items() if path is not None}


def weight_versions(settings: PerceptionSettings) -> dict[str, str]:
    """Return each file's name and the start of its SHA-256, for a run's record of what it used."""
    return {
        f"{role} weights": f"{path.name} {hashlib.sha256(path.read_bytes()).hexdigest()[:12]}"
        for role, path in weight_files(settings).items()
    }


def describe_runtime(settings: PerceptionSettings) -> str:
    """Return a sentence that says what runs the networks. It tries the provider, and raises InputError."""
    provider = OnnxModel(WEIGHTS / "detector.onnx", settings).provider
    threads = "1 thread" if settings.threads == 1 else f"{settings.threads} threads"
    said = f"ONNX networks run on the {provider} provider, with {threads}."
    by_torch = [path.name for path in weight_files(settings).values() if not _is_onnx(path)]
    return f"{said} PyTorch runs {' and '.join(by_torch)}." if by_torch else said


def load_networks(settings: PerceptionSettings) -> Networks:
    """Load the detector, with its cascade if it has one, and the flow network. Raises InputError."""
    files = weight_files(settings)
    detector = _load_detector(files[NetworkRole.DETECTOR], settings)
    if NetworkRole.VERIFIER in files:
        detector = _with_cascade(detector, files, settings)
    return Networks(detector, _load_raft(files[NetworkRole.FLOW], settings))


def _load_detector(path: Path, settings: PerceptionSettings) -> Detector:
    if settings.detector != BUILT_IN_DETECTOR:
        plugin = load_plugin("perception.detector", settings.detector, "detectors", [BUILT_IN_DETECTOR])
        return plugin(settings)
    return load_onnx_yolo(path, settings) if _is_onnx(path) else torch_weights.load_yolo(path, settings)


def _with_cascade(
    detector: Detector, files: dict[NetworkRole, Path], settings: PerceptionSettings
) -> VerifiedDetector:
    """Add the cascade for single pictures to a detector. With no proposer's file, the detector proposes."""
    proposer = detector
    if NetworkRole.PROPOSER in files:
        # It takes the default settings, since the user's class and layout are those of the user's detector.
        plain = PerceptionSettings(threads=settings.threads, provider=settings.provider)
        proposer = load_onnx_yolo(files[NetworkRole.PROPOSER], plain)
    if isinstance(proposer, Yolo):
        proposer = proposer.with_min_score(PROPOSAL_SCORE)
    large_verifier = None
    if NetworkRole.LARGE_VERIFIER in files:
        load = _load_verifier if settings.detector_large_verifier else _load_verifier_when_used
        large_verifier = load(files[NetworkRole.LARGE_VERIFIER], settings)
    return VerifiedDetector(
        window_detector=detector,
        proposer=proposer,
        verifier=_load_verifier(files[NetworkRole.VERIFIER], settings),
        min_score=settings.min_score,
        large_verifier=large_verifier,
    )


def _load_verifier(path: Path, settings: PerceptionSettings) -> Verifier:
    model = OnnxModel(path, settings)
    if model.input_shapes != [[None, 3, CLOSE_UP_PX, CLOSE_UP_PX]]:
        raise InputError(
            f"{path}: a verifier takes any number of {CLOSE_UP_PX} px images, not {model.input_shapes}"
        )
    return lambda close_ups: model(close_ups)[0]


def _load_verifier_when_used(path: Path, settings: PerceptionSettings) -> Verifier:
    """Return a verifier that loads at its first call. The large one loads slowly, and no flight calls it."""
    load = cache(lambda: _load_verifier(path, settings))
    return lambda close_ups: load()(close_ups)


def _load_raft(path: Path, settings: PerceptionSettings) -> Raft:
    if not _is_onnx(path):
        return torch_weights.load_raft(path)
    model = OnnxModel(path, settings)
    shapes = model.input_shapes
    if len(shapes) != 2 or len(shapes[0]) != 4 or shapes[0][2] != shapes[0][3]:
        raise InputError(f"{path}: a flow network must take two square images, but this takes {shapes}")
    side = shapes[0][2] or STOCK_RAFT_SIDE
    target_px = float(model.metadata.get("target_px", side * STOCK_RAFT_TARGET_PX / STOCK_RAFT_SIDE))
    # RAFT gives the flow after each of its iterations, and the last is the best.
    return Raft(lambda first, second: model(first, second)[-1], side=side, target_px=target_px)


def _is_onnx(path: Path) -> bool:
    return path.suffix.lower() == ".onnx"
