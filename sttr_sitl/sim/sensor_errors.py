"""The errors that one vehicle draws for its navigation and its camera. Onboard code never sees them."""

import numpy as np

from sttr_sitl.core.geometry.frames import from_euler, from_rotvec, heading
from sttr_sitl.core.stamped import Array, Odometry
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.gauss_markov import GaussMarkov
from sttr_sitl.sim.seeds import Stream, generator
from sttr_sitl.sim.shutter import CameraErrors
from sttr_sitl.sim.truth import TARGET

_COMPASS_MEMORY_S = 300.0
"""The correlation time of the true heading error. A compass's errors change only as the site's field does."""
_LEVEL_MEMORY_S = 60.0
"""The correlation time of the true roll and pitch errors, which follow the accelerometer's drifting bias."""


class SensorErrors:
    """Draws one vehicle's errors from the seed, and lets them wander.

    The scenario gives their sizes. Every error is drawn whatever its size, so that changing one size leaves
    the other errors alone.
    """

    def __init__(self, scenario: Scenario, name: str) -> None:
        sizes = scenario.sensors.sizes
        period_s = 1 / scenario.camera.rate_hz
        rng = generator(scenario.seed, Stream.SENSORS, (TARGET, *scenario.observers.names).index(name))
        self.camera = CameraErrors(
            stated_from_true=from_rotvec(np.radians(sizes.mount_sigma_deg) * rng.standard_normal(3)),
            focal_scale=1 + sizes.focal_sigma * rng.standard_normal(),
            exposure_s=sizes.exposure_s,
            readout_s=sizes.readout_s,
        )
        self.clock_s = sizes.clock_sigma_s * rng.standard_normal()
        """The autopilot's clock minus the camera's."""
        self._position = GaussMarkov(
            sigma=[sizes.position_sigma_m, sizes.position_sigma_m, sizes.height_sigma_m],
            memory_s=sizes.position_memory_s,
            dt=period_s,
            rng=rng,
        )
        self._attitude = GaussMarkov(
            sigma=np.radians([sizes.tilt_sigma_deg, sizes.tilt_sigma_deg, sizes.heading_sigma_deg]),
            memory_s=[_LEVEL_MEMORY_S, _LEVEL_MEMORY_S, _COMPASS_MEMORY_S],
            dt=period_s,
            rng=rng,
        )
        """The errors of roll, pitch and heading, in rad."""

    @property
    def position(self) -> Array:
        """What the GPS reports less the truth, (3,), in m."""
        return self._position.value

    @property
    def heading(self) -> float:
        """The reported heading less the true one, in rad."""
        return float(self._attitude.value[2])

    @property
    def has_attitude_error(self) -> bool:
        """Whether the roll, the pitch or the heading is misreported at all."""
        return any(self._attitude.value.tolist())

    def step(self) -> None:
        """Let the errors wander for one camera period."""
        self._position.step()
        self._attitude.step()

    def misreport(self, odometry: Odometry) -> Odometry:
        """Return the autopilot's odometry with the errors of roll, pitch and heading added."""
        if not self.has_attitude_error:
            return odometry
        roll, pitch, yaw = self._attitude.value.tolist()
        facing = heading(odometry.world_from_body)
        turn = from_euler(roll, pitch, facing + yaw) @ from_euler(0, 0, -facing)
        return Odometry(odometry.t, odometry.position, odometry.velocity, turn @ odometry.world_from_body)
