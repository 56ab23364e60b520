"""The world that needs no set-up: MuJoCo's physics and renderer, and a small autopilot for each vehicle."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import mujoco
import numpy as np

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.frames import to_quaternion
from sttr_sitl.core.stamped import Array, Gyro, Image
from sttr_sitl.drivers.vehicle.link import AutopilotLink
from sttr_sitl.sim.builtin.autopilot import Autopilot
from sttr_sitl.sim.builtin.renderer import Renderer
from sttr_sitl.sim.builtin.spec import STEP_S, physics_model
from sttr_sitl.sim.collision import GROUND, Contact
from sttr_sitl.sim.seeds import Stream, generator
from sttr_sitl.sim.truth import TrueState
from sttr_sitl.sim.world import GYRO_SIGMA_RAD_S, Layout, Snapshot

_GYRO_PERIOD_S = 0.004
"""The sample period for which `GYRO_SIGMA_RAD_S` is stated."""
_STEPS_PER_CONTROL = 2
"""The autopilot then runs at 50 Hz or a little more, as PX4's position controller does on hardware."""


class BuiltinWorld:
    """A `World` in this process. The physics of a step is done when `begin_step` returns."""

    def __init__(self, layout: Layout) -> None:
        self.versions = {"mujoco": mujoco.__version__}
        self._layout = layout
        self._periods = 0
        self._steps = _STEPS_PER_CONTROL * math.ceil(round(layout.period_s / STEP_S / _STEPS_PER_CONTROL, 6))
        self._step_s = round(layout.period_s / self._steps, 15)
        self._gyro_sigma = GYRO_SIGMA_RAD_S * math.sqrt(
            _GYRO_PERIOD_S / self._step_s
        )  # the same noise density
        self._model = physics_model(layout.pads, self._step_s)
        self._data = mujoco.MjData(self._model)
        self._rng = generator(layout.seed, Stream.GYRO)
        self._autopilots = {
            pad.name: Autopilot(pad, layout.period_s, generator(layout.seed, Stream.NAVIGATION, index))
            for index, pad in enumerate(layout.pads)
        }
        # It holds the OpenGL context, and draws while the observers think.
        self._render_thread = ThreadPoolExecutor(max_workers=1)
        self._renderer: Renderer | None = None
        if layout.scenery is not None:
            looks = [pad.visuals() for pad in layout.pads] + [other.parts for other in layout.others]
            self._renderer = self._render_thread.submit(
                Renderer, layout.scenery, looks, layout.pinhole
            ).result()
        mujoco.mj_kinematics(self._model, self._data)

    def link(self, name: str) -> AutopilotLink:
        return AutopilotLink("raw://", self._autopilots[name].endpoint.plug_in, lockstep=True)

    def run_while(self, task: Callable[[], None]) -> None:
        task()

    def begin_step(self, cameras: bool) -> None:
        for autopilot in self._autopilots.values():
            autopilot.endpoint.ping()
        for autopilot in self._autopilots.values():
            autopilot.endpoint.await_echo()
            autopilot.plan()
        rates, touching = self._integrate()
        self._periods += 1
        t = self._periods / self._layout.mount.rate_hz
        times = t - self._step_s * np.arange(len(rates))[::-1]
        poses = self._data.qpos.reshape(-1, 7).copy()
        speeds = self._data.qvel.reshape(-1, 6).copy()
        rotations = self._data.xmat[1:].reshape(-1, 3, 3).copy()
        truth = {}
        gyros = {}
        mounts = {}
        for index, pad in enumerate(self._layout.pads):
            state = TrueState(poses[index, :3], speeds[index, :3], rotations[index])
            truth[pad.name] = state
            self._autopilots[pad.name].report(t, state)
            if pad.observes:
                gyros[pad.name] = Gyro(times, rates[:, index])
                mounts[pad.name] = self._layout.mount.body_from_camera(state.world_from_body)
        images: dict[str, Callable[[], Image]] = {}
        if cameras and self._renderer is not None:
            others = (other.pose(t) for other in self._layout.others)
            drawn = np.vstack([poses, *(np.append(at, to_quaternion(turn)) for at, turn in others)])
            for name, mount in mounts.items():
                view = truth[name].camera_pose(self._layout.mount.offset_m, mount)
                images[name] = self._render_thread.submit(self._draw, drawn, view).result
        self._snapshot = Snapshot(
            t=t,
            truth=truth,
            gyros=gyros,
            body_from_camera=mounts,
            images=images,
            contacts=self._contacts(t, touching),
        )

    def finish_step(self) -> Snapshot:
        return self._snapshot

    def set_wind(self, velocity: Array) -> None:
        # Damping drags each body toward rest, and this force moves that rest to the air's velocity.
        self._data.qfrc_applied.reshape(-1, 6)[:, :3] = (
            self._model.dof_damping.reshape(-1, 6)[:, :3] * velocity
        )

    def set_gps(self, name: str, working: bool) -> None:
        self._autopilots[name].navigation.gps = working

    def set_gps_error(self, name: str, offset: Array) -> None:
        self._autopilots[name].navigation.gps_error = np.array(offset, dtype=float)

    def set_failure(self, name: str, kind: str, failed: bool) -> None:
        raise InputError(f"faults: only PX4 can inject a {kind}. Use --sim gazebo")

    def close(self) -> None:
        if self._renderer is not None:
            self._render_thread.submit(self._renderer.close).result()
        self._render_thread.shutdown()

    def _draw(self, poses: Array, view: tuple[Array, Array]) -> Image:
        """Draw one camera's view, in the render thread. `poses` (n, 7) are all positions and quaternions."""
        assert self._renderer is not None
        self._renderer.place(poses[:, :3], poses[:, 3:])
        return self._renderer.render(*view)

    def _contacts(self, t: float, touching: dict[tuple[int, int], Array]) -> tuple[Contact, ...]:
        """Name the pairs of geoms that touched. Geom 0 is the ground, and then come the vehicles in order."""
        names = [GROUND, *(pad.name for pad in self._layout.pads)]
        return tuple(
            Contact(t, names[max(pair)], names[min(pair)], tuple(point.tolist()), bears=min(pair) == 0)
            for pair, point in touching.items()
        )

    def _integrate(self) -> tuple[Array, dict[tuple[int, int], Array]]:
        """Run one camera period. Returns the gyros' rates (steps, vehicles, 3), and where geoms first met."""
        touching: dict[tuple[int, int], Array] = {}
        model = self._model
        data = self._data
        speeds = data.qvel.reshape(-1, 6)
        controls = data.ctrl.reshape(-1, 4)
        rates = np.empty((self._steps, len(speeds), 3))
        for step in range(len(rates)):
            if step % _STEPS_PER_CONTROL == 0:
                states = zip(self._autopilots.values(), speeds.tolist(), data.xmat[1:].tolist(), strict=True)
                controls[:] = [
                    pilot.control(v, rotation, self._step_s * _STEPS_PER_CONTROL)
                    for pilot, v, rotation in states
                ]
            mujoco.mj_step(model, data)
            rates[step] = speeds[:, 3:]
            if data.ncon:
                for index, (first, second) in enumerate(data.contact.geom.tolist()):
                    if (first, second) not in touching:
                        touching[first, second] = data.contact.pos[index].copy()
        mujoco.mj_kinematics(model, data)
        return rates + self._rng.normal(0, self._gyro_sigma, rates.shape), touching
