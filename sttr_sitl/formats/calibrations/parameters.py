"""A lens as a file states it, before it is checked against the images."""

from dataclasses import dataclass

from sttr_sitl.formats.calibration_file import Entries

Size = tuple[int, int]
"""Width and height in pixels."""


@dataclass(frozen=True)
class Parameters:
    """The fields mean what they mean in `Camera`, except that a unified model is not yet normalised."""

    intrinsics: tuple[float, float, float, float]
    """fx, fy, cx, cy in pixels."""
    size: Size | None
    distortion: tuple[float, ...] = ()
    fisheye: bool = False
    xi: float = 0.0
    stretched: Size | None = None
    """A size of another shape to which the file says that its images are resized."""
    sensor: "Parameters | None" = None
    """The whole sensor's parameters, if these are for a binned or cropped part of it."""


def image_size(entries: Entries, width: str | None, height: str | None) -> Size | None:
    """The size in the entries `width` and `height`, or in `width` alone if the two are one entry."""
    if width is None or height is None:
        return None
    sides = (
        entries.numbers(width, 2)
        if width == height
        else entries.numbers(width, 1) + entries.numbers(height, 1)
    )
    if not all(side >= 1 and side.is_integer() for side in sides):
        raise entries.error(width, f"{sides[0]:g} × {sides[1]:g} is not an image size")
    return int(sides[0]), int(sides[1])


def stated_size(entries: Entries) -> Size | None:
    """The image size, under any of its usual names."""
    width, height = entries.find("image_width", "width", "w"), entries.find("image_height", "height", "h")
    both = entries.find("resolution", "image_size", "camera_resolution")
    return image_size(entries, width, height) or image_size(entries, both, both)
