"""Render pairs of labelled pictures into a YOLO-format folder."""

from contextlib import closing
from pathlib import Path

import cv2
import mujoco
import numpy as np
import typer
from scipy.spatial.transform import Rotation

from scripts.training.staging import CAMERA, boxes, pose_pair, stage
from sttr_sitl.sim.builtin.renderer import Renderer
from sttr_sitl.sim.builtin.spec import visual_model
from sttr_sitl.stamped import Array


def make_data(
    out: Path, renderer: str = "builtin", scenes: int = 48, pairs: int = 20, held_out: bool = False
) -> None:
    """Write `images/` and `labels/`. Pictures `*_a` and `*_b` list the same drones in the same order."""
    for folder in ("images", "labels"):
        (out / folder).mkdir(parents=True, exist_ok=True)
    # The two renderers train on different scenes, and are tested on the same ones.
    first = 600 if renderer == "gazebo" and not held_out else 0
    for index in range(first, first + scenes):
        if not (out / "labels" / f"{renderer}_{index:03}_{pairs - 1:03}_b.txt").exists():
            _shoot_scene(out, renderer, index, pairs, held_out)
            print(f"{renderer} scene {index}", flush=True)


def _shoot_scene(out: Path, renderer: str, index: int, pairs: int, held_out: bool) -> None:
    scenery, cast = stage(index, held_out)
    rng = np.random.default_rng([index, held_out])
    empty = visual_model(scenery, [])
    data = mujoco.MjData(empty)
    mujoco.mj_forward(empty, data)

    def clear(eye: Array, point: Array) -> bool:
        reach = mujoco.mj_ray(empty, data, eye, point - eye, None, 1, -1, np.zeros(1, np.int32))
        return point[2] > 0.15 and not 0 <= reach < 1.05

    if renderer == "gazebo":
        from scripts.training.gazebo_studio import GazeboStudio as Studio
    else:
        Studio = Renderer
    with closing(Studio(scenery, cast, CAMERA)) as studio:
        for pair in range(pairs):
            large = held_out and pair % 4 == 3
            for letter, shot in zip("ab", pose_pair(rng, not scenery.outdoors, large, clear), strict=True):
                studio.place(shot.positions, Rotation.from_matrix(shot.rotations).as_quat(scalar_first=True))
                image = studio.render(shot.camera_position, shot.world_from_camera)
                name = f"{renderer}_{index:03}_{pair:03}_{letter}"
                cv2.imwrite(str(out / "images" / f"{name}.png"), image[..., ::-1])
                rows = (boxes(shot, cast) + np.array([0.5, 0.5, 0, 0])) / ([CAMERA.width, CAMERA.height] * 2)
                np.savetxt(out / "labels" / f"{name}.txt", rows, fmt="0 %.6f %.6f %.6f %.6f")


if __name__ == "__main__":
    typer.run(make_data)
