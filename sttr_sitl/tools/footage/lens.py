"""The footage's lens: from a calibration file, from a field of view, or from a bag's CameraInfo."""

import math

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.formats.calibration import read_calibration
from sttr_sitl.formats.ros.bag import Bag, is_bag
from sttr_sitl.formats.ros.camera import bag_camera
from sttr_sitl.tools.footage.bag_images import image_topic
from sttr_sitl.tools.footage.settings import Footage


def footage_camera(footage: Footage, size: tuple[int, int]) -> Camera:
    """The camera for frames of `size` (width, height)."""
    if footage.fov_deg is not None:
        return Camera.ideal(*size, math.radians(footage.fov_deg))
    if footage.calibration is not None and not is_bag(footage.calibration):
        return read_calibration(footage.calibration, size, recorded=True)
    with Bag(footage.calibration or footage.source, footage.topics) as bag:
        return bag_camera(bag, "" if footage.calibration else image_topic(bag), size)
