"""From pixels to a bearing and a bearing rate in the world frame."""

import math

import numpy as np

from sttr_sitl.autonomy.perception.egomotion import CameraPose
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Measurement, Sighting


def measure(
    observer: str,
    camera: Camera,
    pose: CameraPose,
    sighting: Sighting,
    rate_from: str,
    before: Measurement | None,
) -> Measurement:
    """g = R ray(u, v), and h = R (ray(u, v) − ΔRᵀ ray((u, v) − flow)) / Δt, where the gyro gives ΔR.

    That h is the mean rate since the previous frame, so it is square to the bearing at the interval's middle,
    and not to g. `before` is that frame's measurement, if it had one.
    """
    pixel = np.array([sighting.box.u, sighting.box.v])
    earlier = pixel if sighting.flow is None else pixel - sighting.flow
    now, then = camera.rays(np.array([pixel, earlier]))
    now, then = pose.unskew(now, pixel[1], camera), pose.unskew(then, earlier[1], camera, before=True)
    bearing, sigma, step = pose.world_from_camera @ now, sighting.sigma_px / camera.fx, pose.step
    if step is not None and rate_from == "boxes" and before is not None:
        change, change_sigma = bearing - before.bearing, math.sqrt(2) * sigma
    elif step is not None and rate_from.startswith("flow") and sighting.flow is not None:
        then = then @ step.before_from_now if rate_from == "flow" else then
        change, change_sigma = (
            pose.world_from_camera @ (now - then),
            (sighting.flow_sigma_px or 0.0) / camera.fx,
        )
    else:
        return Measurement(
            pose.t, observer, pose.position, pose.velocity, bearing, bearing_sigma=sigma or None
        )
    rate = change / step.dt
    sigmas = sigma or None, change_sigma / step.dt or None
    return Measurement(pose.t, observer, pose.position, step.velocity, bearing, rate, step.dt / 2, *sigmas)
