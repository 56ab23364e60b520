"""Render pairs of labelled pictures into a YOLO-format folder."""

from contextlib import closing
from pathlib import Path

import mujoco
import numpy as np
import typer
from scipy.spatial.transform import Rotation

from scripts.training.pictures import write_picture
from scripts.training.scenes import CAMERA, DRONES, boxes, pose_pair, random_scene
from sttr_sitl.core.stamped import Array
from sttr_sitl.sim.builtin.renderer import Renderer
from sttr_sitl.sim.builtin.spec import visual_model


def make_data(
    out: Path,
    renderer: str = "builtin",
    scenes: int = 48,
    pairs: int = 20,
    held_out: bool = False,
    model: str | None = None,
) -> None:
    """Write `images/` and `labels/`. Pictures `*_a` and `*_b` list the same drones in the same order.

    In Gazebo, every other training scene has shadows, and every third drone is the SDF `model`, if given.
    That takes the box of the drone it replaces, so it should be 0.6 m wide, with its origin at its centre.
    """
    if model is not None and renderer != "gazebo":
        raise typer.BadParameter("--model needs --renderer gazebo")
    # The two renderers train on different scenes, and are tested on the same ones.
    first = 600 if renderer == "gazebo" and not held_out else 0
    for index in range(first, first + scenes):
        if not (out / "labels" / f"{renderer}_{index:03}_{pairs - 1:03}_b.txt").exists():
            _render_scene(out, renderer, index, pairs, held_out, model)
            print(f"{renderer} scene {index}", flush=True)


def _render_scene(
    out: Path, renderer: str, index: int, pairs: int, held_out: bool, model: str | None
) -> None:
    scenery, models = random_scene(index, held_out)
    rng = np.random.default_rng([index, held_out])
    empty = visual_model(scenery, [])
    data = mujoco.MjData(empty)
    mujoco.mj_forward(empty, data)

    def clear(camera: Array, point: Array) -> bool:
        reach = mujoco.mj_ray(empty, data, camera, point - camera, None, 1, -1, np.zeros(1, np.int32))
        return point[2] > 0.15 and not 0 <= reach < 1.05

    if renderer == "gazebo":
        from scripts.training.gazebo_renderer import GazeboRenderer

        included = dict.fromkeys(range(0, DRONES, 3), model) if model else {}
        scene = GazeboRenderer(scenery, models, CAMERA, included, shadows=not held_out and index % 2 == 1)
    else:
        scene = Renderer(scenery, models, CAMERA)
    with closing(scene):
        for pair in range(pairs):
            large = held_out and pair % 4 == 3
            for letter, view in zip("ab", pose_pair(rng, not scenery.outdoors, large, clear), strict=True):
                scene.place(view.positions, Rotation.from_matrix(view.rotations).as_quat(scalar_first=True))
                image = scene.render(view.camera_position, view.world_from_camera)
                write_picture(
                    out, f"{renderer}_{index:03}_{pair:03}_{letter}.png", image, boxes(view, models)
                )


if __name__ == "__main__":
    typer.run(make_data)
