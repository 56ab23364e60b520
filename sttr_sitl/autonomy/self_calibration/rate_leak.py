"""The share of a camera's own turn that errors in its mount and focal length leave in a bearing's rate.

Perception takes the gyro's turn out of the flow through the stated mount and focal length. If the mount is
1.5° off, 2.6% of the turn stays in, which at 15 m and 1 rad/s reads as a target that moves at 0.4 m/s. An
observer that tilts to follow that motion turns its camera again, and can rock without end.
"""

from dataclasses import replace

import numpy as np

from sttr_sitl.autonomy.perception.egomotion import CameraPose
from sttr_sitl.autonomy.self_calibration.belief import Belief
from sttr_sitl.autonomy.self_calibration.states import FOCAL, MOUNT
from sttr_sitl.core.geometry.frames import cross_product
from sttr_sitl.core.stamped import Measurement


def without_leak(measurement: Measurement, pose: CameraPose, belief: Belief) -> Measurement:
    """Return a measurement with the leak of the estimated errors taken out of its rate.

    With g the bearing, h its rate, ω the camera's mean angular velocity since the previous frame, m the
    mount's correction as a rotation vector and f the focal length's, the rate becomes

        h − (m × ω) × g + f (h − ω × g)
    """
    if measurement.rate is None or pose.step is None:
        return measurement
    x, y, z = pose.step.before_from_now.tolist()
    # The sine of so small a turn stands in for its angle.
    spin = np.array([z[1] - y[2], x[2] - z[0], y[0] - x[1]]) / (2 * pose.step.dt)
    focal = float(belief.own[FOCAL])
    leaked_spin = pose.world_from_camera @ (cross_product(belief.own[MOUNT], spin) + focal * spin)
    leak = cross_product(leaked_spin, measurement.bearing)
    return replace(measurement, rate=(1 + focal) * measurement.rate - leak)
