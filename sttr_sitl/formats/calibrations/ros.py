"""Reads ROS's CameraInfo: OpenCV's matrix and coefficients, with the binning and the region of interest."""

from dataclasses import replace

from sttr_sitl.formats.calibration_file import Entries
from sttr_sitl.formats.calibrations import opencv
from sttr_sitl.formats.calibrations.parameters import Parameters


def recognises(entries: Entries) -> bool:
    """Whether there is a camera matrix with ROS's binning or region of interest."""
    partial = entries.find("binning_x", "binning_y") or entries.section("roi").find("x_offset")
    return opencv.recognises(entries) and partial is not None


def read(entries: Entries) -> Parameters:
    """The lens of the images that the camera sends. The matrix and the size describe its whole sensor."""
    whole = opencv.read(entries)
    if whole.size is None:
        return whole
    roi = entries.section("roi")
    # Zero stands for no binning, and for the whole sensor.
    across, down = (max(entries.number(name, 0.0), 1.0) for name in ("binning_x", "binning_y"))
    width, height = roi.number("width", 0.0) or whole.size[0], roi.number("height", 0.0) or whole.size[1]
    left, top = roi.number("x_offset", 0.0), roi.number("y_offset", 0.0)
    if min(left, top) < 0 or left + width > whole.size[0] or top + height > whole.size[1]:
        raise entries.error("roi", f"is not within the sensor's {whole.size[0]} × {whole.size[1]}")
    if width < across or height < down:
        raise entries.error("roi", "leaves no pixels after binning")
    if (across, down, width, height) == (1, 1, *whole.size):
        return whole
    fx, fy, cx, cy = whole.intrinsics
    intrinsics = fx / across, fy / down, (cx - left + 0.5) / across - 0.5, (cy - top + 0.5) / down - 0.5
    return replace(
        whole, intrinsics=intrinsics, size=(int(width // across), int(height // down)), sensor=whole
    )
