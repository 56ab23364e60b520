"""The errors that one vehicle draws for its navigation and its camera. Onboard code never sees them."""

from dataclasses import replace

import numpy as np

from sttr_sitl.autonomy.self_calibration.data_sheet import HEADING_MEMORY_S, TILT_MEMORY_S
from sttr_sitl.core.geometry.frames import from_euler, from_rotvec, heading
from sttr_sitl.core.stamped import Array, Odometry
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.gauss_markov import GaussMarkov
from sttr_sitl.sim.seeds import Stream, generator
from sttr_sitl.sim.shutter import CameraErrors
from sttr_sitl.sim.truth import TARGET


class SensorErrors:
    """Every error is drawn whatever its size, so that changing one size leaves the other errors alone."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        sizes, dt = scenario.sensors.sizes, 1 / scenario.camera.rate_hz
        rng = generator(scenario.seed, Stream.SENSORS, (TARGET, *scenario.observers.names).index(name))
        mount = from_rotvec(np.radians(sizes.mount_sigma_deg) * rng.standard_normal(3))
        focal_scale = 1 + sizes.focal_sigma * rng.standard_normal()
        self.camera = CameraErrors(mount, focal_scale, sizes.exposure_s, sizes.readout_s)
        self.clock_s = sizes.clock_sigma_s * rng.standard_normal()
        """The autopilot's clock minus the camera's."""
        self._position = GaussMarkov(sizes.position_sigmas_m, sizes.position_memory_s, dt, rng)
        angles = np.radians([sizes.tilt_sigma_deg, sizes.tilt_sigma_deg, sizes.heading_sigma_deg])
        self._attitude = GaussMarkov(angles, [TILT_MEMORY_S, TILT_MEMORY_S, HEADING_MEMORY_S], dt, rng)

    @property
    def position(self) -> Array:
        """What the GPS reports less the truth, in m."""
        return self._position.value

    @property
    def heading(self) -> float:
        """The reported heading less the true one, in rad."""
        return float(self._attitude.value[2])

    @property
    def has_attitude_error(self) -> bool:
        return bool(self._attitude.value.any())

    def step(self) -> None:
        """Let the errors wander for one camera period."""
        self._position.step()
        self._attitude.step()

    def misreport(self, odometry: Odometry) -> Odometry:
        """The autopilot's odometry with the errors of roll, pitch and heading added."""
        if not self.has_attitude_error:
            return odometry
        (roll, pitch, yaw), facing = self._attitude.value.tolist(), heading(odometry.world_from_body)
        turn = from_euler(roll, pitch, facing + yaw) @ from_euler(0, 0, -facing)
        return replace(odometry, world_from_body=turn @ odometry.world_from_body)
