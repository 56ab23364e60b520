"""Draw the README's animation from a run folder: every camera, with the box that perception chose."""

from pathlib import Path

import cv2
import numpy as np
import typer

from sttr_sitl.core.stamped import Image
from sttr_sitl.results.run_recording import Recording
from sttr_sitl.results.step import Phase, Step
from sttr_sitl.scenario.load import load_resolved
from sttr_sitl.sim.truth import TARGET

_TILE, _INSET_PX, _ZOOMED_PX = (320, 240), 84, 42
_GREEN, _WHITE = (60, 255, 90), (255, 255, 255)


def _tile(step: Step, name: str) -> Image:
    """The camera's picture at half size, with the target enlarged in a corner."""
    image, output = step.sensors[name].frame.image, step.outputs[name]
    tile = cv2.resize(image, _TILE, interpolation=cv2.INTER_AREA)
    if output.sighting is not None:
        box, scale = output.sighting.box, _TILE[0] / image.shape[1]
        corners = (
            np.array([box.u, box.v]) + np.outer([-1, 1], [box.width / 2 + 4, box.height / 2 + 4])
        ) * scale
        cv2.rectangle(tile, *corners.round().astype(int).tolist(), _GREEN)
        zoomed = cv2.getRectSubPix(image, (_ZOOMED_PX, _ZOOMED_PX), (box.u, box.v))
        tile[-_INSET_PX:, -_INSET_PX:] = cv2.resize(zoomed, (_INSET_PX, _INSET_PX))
        cv2.rectangle(
            tile, (_TILE[0] - _INSET_PX, _TILE[1] - _INSET_PX), (_TILE[0] - 1, _TILE[1] - 1), _GREEN
        )
    error_m = np.linalg.norm(output.estimate.position - step.truth[TARGET].position)
    tile[-20:, :-_INSET_PX] //= 3
    cv2.putText(
        tile, f"{name}   estimate {error_m:.2f} m off", (6, _TILE[1] - 6), 0, 0.42, _WHITE, 1, cv2.LINE_AA
    )
    return tile


def main(run: Path, out: Path, start_s: float = 6, seconds: float = 6) -> None:
    """`start_s` counts from the start of the pursuit. `out` is a WebP file."""
    scenario = load_resolved(run / "scenario.yaml")
    names, rate_hz = scenario.observers.names, scenario.camera.rate_hz
    pursuit = (each.step for each in Recording(run).steps(names) if each.step.phase == Phase.PURSUIT)
    animation = cv2.Animation()
    animation.frames = [
        np.hstack([_tile(step, name) for name in names])[..., ::-1].copy()
        for index, step in enumerate(pursuit)
        if start_s <= index / rate_hz < start_s + seconds
    ]
    animation.durations = [1000 // rate_hz] * len(animation.frames)
    cv2.imwriteanimation(str(out), animation, [cv2.IMWRITE_WEBP_QUALITY, 78])


if __name__ == "__main__":
    typer.run(main)
