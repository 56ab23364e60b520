"""Each observer's true errors of position and pointing, to set beside those that it estimated."""

import numpy as np

from sttr_sitl.core.stamped import Array
from sttr_sitl.results.trace import Trace


def true_pose_errors(trace: Trace) -> Array:
    """(steps, observers, 5), as in `PoseError`: east, north and up in m, then azimuth and elevation in rad.

    Positions are less the team's mean error. The angles are NaN while the cameras are off.
    """
    position = trace["nav"] - trace["position"]
    pointing = _angles(trace["nav_axis"]) - _angles(trace["world_from_camera"][..., 2])
    wrapped = (pointing + np.pi) % (2 * np.pi) - np.pi
    return np.concatenate([position - position.mean(axis=1, keepdims=True), wrapped], axis=-1)


def _angles(axes: Array) -> Array:
    east, north, up = np.moveaxis(axes, -1, 0)
    return np.stack([np.arctan2(north, east), np.arctan2(up, np.hypot(east, north))], axis=-1)
