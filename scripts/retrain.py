"""Make the data, train the networks and export them: `python -m scripts.retrain --help`.

This is how the shipped weights were trained. A simulated count is of pairs, from MuJoCo and from Gazebo.

- The flow learnt from 2,880 and 750 pairs. So did the detector at first. It then had 4,750 steps with real
  backgrounds and 15,000 with difference images too, on 864 and 192 pairs.
- The proposer had 14,750 steps of a schedule of 27,000, the verifier 8,000 of 20,000, and the large verifier
  2,800. The verifier's false boxes came from the proposer as it was after 3,250 steps.
- Those three had 720 and 144 pairs. Each source in docs/weights.md was one more `--data` folder, shrunk to
  900 pixels, but CID22, CLIC and Caliterra shared one. `scripts.training.halmstad` makes Halmstad's folder.
"""

import math
from pathlib import Path
from typing import Annotated

import typer

from scripts.training.backbone import load_backbone
from scripts.training.exported import fits_network, read_convolutions
from scripts.training.large_verifier import LargeVerifier
from scripts.training.make_data import make_data
from scripts.training.search_networks import Proposer
from scripts.training.train_detector import train_detector
from scripts.training.train_flow import train_flow
from scripts.training.train_large_verifier import train_large_verifier
from scripts.training.train_proposer import train_proposer
from scripts.training.train_verifier import train_verifier
from sttr_sitl.core.errors import InputError, SimulatorError
from sttr_sitl.core.resources import WEIGHTS
from sttr_sitl.sim.gazebo.install import find_gazebo


def retrain(
    work: Annotated[Path, typer.Option(help="Data, checkpoints and weights go here.")] = Path("training"),
    data: Annotated[
        list[Path] | None, typer.Option(help="A YOLO-format folder of real pictures. Repeatable.")
    ] = None,
    scenes: Annotated[int, typer.Option(min=1, help="MuJoCo scenes. Gazebo renders a fifth as many.")] = 72,
    detector_steps: Annotated[int, typer.Option(min=1)] = 16_000,
    flow_steps: Annotated[int, typer.Option(min=1)] = 14_000,
    gazebo: Annotated[bool, typer.Option(help="Also train on Gazebo's pictures.")] = True,
    start: Annotated[
        Path | None, typer.Option(help="A detector.onnx or a proposer.onnx to go on from.")
    ] = None,
    backbone: Annotated[
        Path | None,
        typer.Option(
            help="A ResNet-18's model.safetensors. With it, a proposer and a verifier are trained too."
        ),
    ] = None,
    verifier_steps: Annotated[int, typer.Option(min=1)] = 3_000,
    proposer_steps: Annotated[int | None, typer.Option(min=1, help="By default, --detector-steps.")] = None,
    large_backbone: Annotated[
        Path | None,
        typer.Option(help="DINOv2 ViT-S/14's model.safetensors. With it, a large verifier is trained too."),
    ] = None,
    large_verifier_steps: Annotated[int, typer.Option(min=1)] = 2_800,
) -> None:
    """Render pictures and train on them and on yours. The same command resumes where it was stopped."""
    from_proposer = start is not None and fits_network(
        Proposer(load_backbone(None)), read_convolutions(start)
    )
    load_backbone(backbone)  # a wrong file is refused before the long work
    if large_backbone is not None:
        LargeVerifier(large_backbone)
    folders = [work / "builtin"]
    if gazebo:
        find_gazebo()
        make_data(work / "gazebo", "gazebo", math.ceil(scenes / 5), pairs=25)
        folders += [work / "gazebo"] * 2  # slow to make, so each picture counts twice
    make_data(folders[0], "builtin", scenes)
    detector_start = WEIGHTS / "detector.onnx" if from_proposer else start
    detector = train_detector(folders, work, detector_steps, data, detector_start)
    weights = {"detector_weights": detector, "flow_weights": train_flow(folders, work, flow_steps)}
    if backbone is not None or from_proposer:
        proposer = weights["detector_proposer"] = train_proposer(
            folders, backbone, work, proposer_steps or detector_steps, data, start if from_proposer else None
        )
    if backbone is not None:
        weights["detector_verifier"] = train_verifier(folders, proposer, backbone, work, verifier_steps, data)
    if large_backbone is not None:
        stages = (
            weights.setdefault("detector_proposer", WEIGHTS / "proposer.onnx"),
            weights.get("detector_verifier"),
        )
        weights["detector_large_verifier"] = train_large_verifier(
            folders, large_backbone, work, large_verifier_steps, data, *stages
        )
    print(*(f"--set perception.{key}={path}" for key, path in weights.items()))


if __name__ == "__main__":
    try:
        typer.run(retrain)
    except (InputError, SimulatorError) as error:
        raise SystemExit(f"error: {error}") from error
