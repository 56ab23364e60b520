"""Pictures of the built-in world from an ideal pinhole camera."""

import importlib
from collections.abc import Sequence

import cv2
import mujoco
import numpy as np

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Array, Image
from sttr_sitl.sim.builtin.gl import open_context
from sttr_sitl.sim.builtin.spec import visual_model
from sttr_sitl.sim.scene.mesh import Part
from sttr_sitl.sim.scene.scenery import Scenery

_CAMERA_FROM_GL = np.diag([1.0, -1.0, -1.0])
"""OpenGL's camera looks along -z with y up, and an optical frame along z with y down."""


class Renderer:
    """Draws a scenery and its vehicles with MuJoCo. Use it from the thread that made it."""

    def __init__(self, scenery: Scenery, vehicles: Sequence[Sequence[Part]], pinhole: Camera) -> None:
        model = visual_model(scenery, vehicles)
        self.model = model
        model.vis.global_.offwidth = pinhole.width
        model.vis.global_.offheight = pinhole.height
        model.cam_fovy[0] = np.degrees(2 * np.arctan(pinhole.height / 2 / pinhole.fy))
        self.data = mujoco.MjData(model)
        self._gl = open_context(pinhole.width, pinhole.height)
        self._context = mujoco.MjrContext(model, mujoco.mjtFontScale.mjFONTSCALE_50)
        mujoco.mjr_setBuffer(mujoco.mjtFramebuffer.mjFB_OFFSCREEN, self._context)
        self._scene = mujoco.MjvScene(model, maxgeom=model.ngeom + 1)
        for flag in (mujoco.mjtRndFlag.mjRND_SHADOW, mujoco.mjtRndFlag.mjRND_REFLECTION):
            self._scene.flags[flag] = 0
        self._options = mujoco.MjvOption()
        self._camera = mujoco.MjvCamera()
        self._camera.type = mujoco.mjtCamera.mjCAMERA_FIXED
        self._camera.fixedcamid = 0
        self._viewport = mujoco.MjrRect(0, 0, pinhole.width, pinhole.height)
        self._pixels = np.empty((pinhole.height, pinhole.width, 4), np.uint8)
        gl = importlib.import_module("OpenGL.GL")  # the context has chosen its library by now
        self._opengl = gl
        for index, texture in enumerate(self._context.texture[: model.ntex].tolist()):
            # Without a GPU, blending two mipmaps is a fifth of the cost. The sky is only ever magnified.
            dome = model.texture(index).name == "sky" and scenery.outdoors
            gl.glBindTexture(gl.GL_TEXTURE_2D, texture)
            gl.glTexParameteri(
                gl.GL_TEXTURE_2D,
                gl.GL_TEXTURE_MIN_FILTER,
                gl.GL_LINEAR if dome else gl.GL_LINEAR_MIPMAP_NEAREST,
            )

    def place(self, positions: Array, quaternions: Array) -> None:
        """Put the vehicles at positions (n, 3), turned by quaternions (n, 4) with w first."""
        self.data.mocap_pos[:] = positions
        self.data.mocap_quat[:] = quaternions
        mujoco.mj_kinematics(self.model, self.data)
        mujoco.mj_camlight(self.model, self.data)

    def render(self, position: Array, world_from_camera: Array) -> Image:
        """Draw the RGB picture (height, width, 3) from an optical frame at that pose."""
        self.data.cam_xpos[0] = position
        self.data.cam_xmat[0] = (world_from_camera @ _CAMERA_FROM_GL).ravel()
        everything = mujoco.mjtCatBit.mjCAT_ALL
        mujoco.mjv_updateScene(
            self.model, self.data, self._options, None, self._camera, everything, self._scene
        )
        self._gl.make_current()
        mujoco.mjr_render(self._viewport, self._scene, self._context)
        gl = self._opengl
        height, width, _ = self._pixels.shape
        gl.glReadPixels(0, 0, width, height, gl.GL_RGBA, gl.GL_UNSIGNED_BYTE, self._pixels)  # RGB is slower
        image = cv2.cvtColor(self._pixels, cv2.COLOR_RGBA2RGB)
        return np.asarray(cv2.flip(image, 0, image), np.uint8)

    def close(self) -> None:
        """Free the OpenGL context."""
        self._gl.make_current()
        self._context.free()
        self._gl.free()
