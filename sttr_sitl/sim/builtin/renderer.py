"""Pictures of the built-in world from an ideal pinhole camera."""

import importlib
from collections.abc import Sequence
from dataclasses import replace

import cv2
import mujoco
import numpy as np

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Array, Image
from sttr_sitl.scenario.descriptions import Colour
from sttr_sitl.scenario.scenery import SKY_RADIUS_M
from sttr_sitl.sim.builtin.gl import open_context
from sttr_sitl.sim.builtin.spec import visual_model
from sttr_sitl.sim.scene.backdrop import ANTI_ALIASING_SAMPLES, Backdrop, key_colour
from sttr_sitl.sim.scene.mesh import Part, spheroid
from sttr_sitl.sim.scene.scenery import NEAR_CLIP_M, Scenery

_CAMERA_FROM_GL = np.diag([1.0, -1.0, -1.0])
"""OpenGL's camera looks along -z with y up, and an optical frame along z with y down."""


class Renderer:
    """Draws a scenery and its vehicles with MuJoCo. Use it from the thread that made it."""

    def __init__(self, scenery: Scenery, vehicles: Sequence[Sequence[Part]], pinhole: Camera) -> None:
        self._backdrop: Backdrop | None = None
        self._has_parts = bool(scenery.parts)
        if scenery.place is not None:
            key = key_colour([*scenery.parts, *(part for parts in vehicles for part in parts)])
            self._backdrop = Backdrop(scenery.place, pinhole, key)
            scenery = replace(scenery, parts=[*scenery.parts, _key_screen(key)])
        model = visual_model(scenery, vehicles)
        self.model = model
        model.vis.global_.offwidth = pinhole.width
        model.vis.global_.offheight = pinhole.height
        model.cam_fovy[0] = np.degrees(2 * np.arctan(pinhole.height / 2 / pinhole.fy))
        self._pinhole = pinhole
        if self._backdrop is not None:
            model.vis.quality.offsamples = ANTI_ALIASING_SAMPLES
        self._radii_m = np.array(
            [max(np.linalg.norm(part.mesh.vertices, axis=1).max() for part in parts) for parts in vehicles]
        )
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
        if self._backdrop is not None:
            return self._render_before(self._backdrop, position, world_from_camera)
        mujoco.mjr_render(self._viewport, self._scene, self._context)
        gl = self._opengl
        height, width, _ = self._pixels.shape
        gl.glReadPixels(0, 0, width, height, gl.GL_RGBA, gl.GL_UNSIGNED_BYTE, self._pixels)  # RGB is slower
        image = cv2.cvtColor(self._pixels, cv2.COLOR_RGBA2RGB)
        return np.asarray(cv2.flip(image, 0, image), np.uint8)

    def _render_before(self, backdrop: Backdrop, position: Array, world_from_camera: Array) -> Image:
        """Draw only the window that has something in it, since anti-aliasing is slow, and add the rest."""
        pinhole = self._pinhole
        points = (self.data.mocap_pos - position) @ world_from_camera
        left, top, right, bottom = self._drawn_window(points, backdrop.reach_px)
        if left >= right or top >= bottom:
            return backdrop.picture(position, world_from_camera)
        for eye in self._scene.camera:
            pixel_m = eye.frustum_near / pinhole.fy
            eye.frustum_center = ((left + right) / 2 - pinhole.width / 2) * pixel_m
            eye.frustum_width = (right - left) / 2 * pixel_m
            eye.frustum_top = (pinhole.height / 2 - top) * pixel_m
            eye.frustum_bottom = (pinhole.height / 2 - bottom) * pixel_m
        viewport = mujoco.MjrRect(0, 0, right - left, bottom - top)
        mujoco.mjr_render(viewport, self._scene, self._context)
        drawing = np.empty((bottom - top, right - left, 3), np.uint8)
        mujoco.mjr_readPixels(drawing, None, viewport, self._context)
        return backdrop.picture(position, world_from_camera, drawing[::-1].copy(), corner=(left, top))

    def _drawn_window(self, points: Array, margin_px: int) -> list[int]:
        """Return the left, top, right and bottom of the pixels that hold the scenery and the vehicles.

        `points` (n, 3) are the vehicles' centres in the camera's frame.
        """
        pinhole = self._pinhole
        size = np.array([pinhole.width, pinhole.height])
        if self._has_parts:
            return [0, 0, *size.tolist()]
        lows = [size]
        highs = [np.zeros(2)]
        for point, radius_m in zip(points, self._radii_m, strict=True):
            if point[2] + radius_m > NEAR_CLIP_M:
                depths = np.maximum([point[2] - radius_m, point[2] + radius_m], NEAR_CLIP_M)[:, None]
                low = ((point[:2] - radius_m) / depths).min(axis=0) * pinhole.fy + size / 2 - margin_px
                high = ((point[:2] + radius_m) / depths).max(axis=0) * pinhole.fy + size / 2 + margin_px
                if (low < size).all() and (high > 0).all():
                    lows.append(low)
                    highs.append(high)
        corners = np.clip([np.floor(np.min(lows, axis=0)), np.ceil(np.max(highs, axis=0))], 0, size)
        return list(corners.astype(int).ravel().tolist())

    def close(self) -> None:
        """Free the OpenGL context."""
        self._gl.make_current()
        self._context.free()
        self._gl.free()


def _key_screen(key: Colour) -> Part:
    """Return a sphere of the key colour round the flight. MuJoCo itself only clears a picture to black."""
    sphere = spheroid(SKY_RADIUS_M, SKY_RADIUS_M).inside_out()
    return Part("key", sphere, np.full((1, 1, 3), key, np.uint8), glows=True)
