"""What a user's world or model makes Gazebo draw that the flight can do without: shadows and cameras."""

from xml.etree.ElementTree import Element

from sttr_sitl.config.text import printable
from sttr_sitl.scenario.world import WorldSettings
from sttr_sitl.sim.gazebo.user.xml import is_true, put

_CAMERA_TYPES = frozenset(
    {
        "camera",
        "depth",
        "depth_camera",
        "rgbd",
        "rgbd_camera",
        "thermal",
        "thermal_camera",
        "segmentation",
        "segmentation_camera",
        "boundingbox",
        "boundingbox_camera",
        "wideanglecamera",
        "wide_angle_camera",
    }
)
"""The types of sensor that draw a picture. PX4 reads none of them, though it may read a lidar."""
_NAMES_SHOWN = 5
"""How many sensors a message names."""


def lighten(element: Element, settings: WorldSettings, read: Element | None = None) -> tuple[str, ...]:
    """Change a resolved world or model as the scenario's `world` asks, and return a clause for each change.

    `read` is the camera that the flight reads, if it has that.
    """
    changes = []
    if element.tag == "world" and settings.shadows is not None:
        if settings.shadows != has_shadows(element):
            changes.append(f"shadows were {'on' if settings.shadows else 'off'}, as world.shadows asks")
        _set_shadows(element, settings.shadows)
    if not settings.keep_unread_sensors and (names := _remove_cameras(element, read)):
        listed = printable(", ".join(names[:_NAMES_SHOWN]))
        more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
        changes.append(f"unread cameras were left out ({listed}{more}). world.keep_unread_sensors keeps them")
    return tuple(changes)


def has_shadows(world: Element) -> bool:
    """Return whether Gazebo draws shadows in a world. Its cameras go by the lights, and not by `<scene>`."""
    return any(is_true(light, "cast_shadows") for light in world.iter("light"))


def _set_shadows(world: Element, on: bool) -> None:
    """Switch every light's shadows off, or those of the sun on."""
    put(world, "scene/shadows", str(on).lower())
    for light in world.iter("light"):
        if not on or light.get("type") == "directional":
            put(light, "cast_shadows", str(on).lower())


def _remove_cameras(element: Element, read: Element | None) -> list[str]:
    """Remove the cameras that nothing reads, and return their names."""
    names = []
    for link in element.iter("link"):
        sensors = link.findall("sensor")
        if any(sensor.get("type") == "custom" for sensor in sensors):
            continue  # such as PX4's optical flow, which reads the camera beside it
        for sensor in sensors:
            if sensor.get("type") in _CAMERA_TYPES and sensor is not read and sensor.find("plugin") is None:
                link.remove(sensor)
                names.append(sensor.get("name", ""))
    return names
