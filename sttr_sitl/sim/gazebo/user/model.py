"""A user's vehicle: what its SDF says about it, and the copies of it that fly."""

import math
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Array
from sttr_sitl.sim.gazebo.user.camera import ALIGNED, ModelCamera
from sttr_sitl.sim.gazebo.user.geometry import Frames, collision_points
from sttr_sitl.sim.gazebo.user.xml import numbers, put, remove

BASE = "base_link"
_PX4_SENSORS = {
    "imu_sensor": "imu",
    "magnetometer_sensor": "magnetometer",
    "air_pressure_sensor": "air_pressure",
    "navsat_sensor": "navsat",
}
"""The names that are compiled into PX4, and each one's type."""
_WIDTHS_M = (0.05, 20.0)
"""Outside these, the model is in the wrong unit."""


@dataclass(frozen=True)
class UserModel:
    """A resolved model. The vehicle's body frame is its `base_link`."""

    source: Path
    element: Element
    version: str
    base_m: Array
    """Where `base_link` is in the model's frame, to which it is parallel."""
    width_m: float
    """The longer side of the level box round its collisions and its rotors' discs."""
    leg_m: float
    """The height of `base_link` when it stands on the ground."""
    compass_sigma_gauss: tuple[float, ...]
    camera: ModelCamera | None
    """None unless it observes."""

    @classmethod
    def read(cls, element: Element, version: str, source: Path, observes: bool) -> "UserModel":
        try:
            return cls._measure(element, version, source, observes)
        except KeyError as error:
            raise InputError(
                f"{source}: it has no link, joint or frame {error} where one is needed"
            ) from None
        except RecursionError:
            raise InputError(f"{source}: its poses are relative to each other in a circle") from None

    @classmethod
    def _measure(cls, element: Element, version: str, source: Path, observes: bool) -> "UserModel":
        frames = Frames(element)
        _check_flyable(element, frames, source)
        model_from_base = frames.model_from(BASE)
        rotors = {each.findtext("linkName", "").strip() for each in element.findall("plugin")}
        points = collision_points(frames, rotors, source) - model_from_base[:3, 3]
        if not len(points):
            raise InputError(f"{source}: it has no <collision>, so it would fall through the ground")
        width_m = float(np.ptp(points[:, :2], axis=0).max())
        if not _WIDTHS_M[0] <= width_m <= _WIDTHS_M[1]:
            raise InputError(f"{source}: its collisions are {width_m:.3g} m wide. SDF is in metres")
        camera = None
        if observes:
            if (found := _first_camera(frames)) is None:
                raise InputError(f'{source}: an observer needs a <sensor type="camera">, and it has none')
            link, sensor = found
            if any(joint.get("type") != "fixed" for joint in frames.joints_between(link, BASE)):
                raise InputError(f"{source}: its camera is on a moving joint. It must be fixed to {BASE}")
            mount = np.linalg.inv(model_from_base) @ frames.model_from_part(link, sensor)
            camera = ModelCamera.read(sensor, mount, source)
        compass = "sensor[@name='magnetometer_sensor']/magnetometer"
        sigma = tuple(numbers(frames.links[BASE], f"{compass}/{axis}/noise/stddev")[0] for axis in "xyz")
        return cls(
            source=source,
            element=element,
            version=version,
            base_m=model_from_base[:3, 3],
            width_m=width_m,
            leg_m=-points[:, 2].min(),
            compass_sigma_gauss=sigma,
            camera=camera,
        )

    def placed(self, name: str, position: Array, yaw: float, altitude_m: float) -> Element:
        """A copy whose `base_link` is at that place, with the topics that PX4 and the bridge expect."""
        model = deepcopy(self.element)
        model.attrib = {"name": name, "canonical_link": BASE}
        cos = math.cos(yaw)
        sin = math.sin(yaw)
        x, y, z = self.base_m
        origin = position - (cos * x - sin * y, sin * x + cos * y, z)
        remove(model, "pose")
        put(model, "pose", " ".join(map(str, [*origin.tolist(), 0, 0, yaw])))
        for plugin in model.findall("plugin"):
            if plugin.get("name", "").endswith("::PosePublisher"):
                model.remove(plugin)
            elif plugin.find("robotNamespace") is not None:
                put(plugin, "robotNamespace", name)
        base = Frames(model).links[BASE]
        sensors = {sensor.get("name"): sensor for sensor in base.findall("sensor")}
        base.remove(sensors["magnetometer_sensor"])  # a relay makes its readings
        put(sensors["navsat_sensor"], "topic", f"/{name}/navsat")
        put(sensors["imu_sensor"], "update_rate", 0)  # every physics step
        put(sensors["air_pressure_sensor"], "air_pressure/reference_altitude", altitude_m)
        remove(sensors["imu_sensor"], "topic")
        remove(sensors["air_pressure_sensor"], "topic")
        return model


def connect_camera(model: Element, pinhole: Camera, rate_hz: float) -> None:
    """Make a placed model's camera send that ideal picture to the bridge. Any lens is applied afterwards."""
    found = _first_camera(Frames(model))
    assert found is not None
    _, sensor = found
    name = model.get("name")
    put(sensor, "topic", f"/{name}/image")
    put(sensor, "update_rate", rate_hz)
    for camera in sensor.findall("camera"):
        for tag in ("lens", "distortion", "triggered", "trigger_topic", "save"):
            remove(camera, tag)
        put(camera, "camera_info_topic", f"/{name}/camera_info")
        put(camera, "horizontal_fov", 2 * math.atan(pinhole.width / 2 / pinhole.fx))
        put(camera, "image/width", pinhole.width)
        put(camera, "image/height", pinhole.height)
        put(camera, "image/format", "R8G8B8")


def _first_camera(frames: Frames) -> tuple[str, Element] | None:
    cameras = (
        (name, each) for name, link in frames.links.items() for each in link.findall("sensor[@type='camera']")
    )
    return next(cameras, None)


def _check_flyable(element: Element, frames: Frames, source: Path) -> None:
    if BASE not in frames.links:
        raise InputError(f"{source}: PX4 reads its sensors from a link named {BASE}, and it has none")
    for name, kind in _PX4_SENSORS.items():
        if frames.links[BASE].find(f"sensor[@name='{name}'][@type='{kind}']") is None:
            raise InputError(f'{source}: PX4 needs <sensor name="{name}" type="{kind}"> in {BASE}')
    imu = frames.links[BASE].findall("sensor[@name='imu_sensor']")[0]
    for what, pose in ((BASE, frames.model_from(BASE)), ("imu_sensor", frames.model_from_part(BASE, imu))):
        if np.abs(pose[:3, :3] - np.eye(3)).max() > ALIGNED:
            raise InputError(f"{source}: {what} is turned against the model. Both need x forward and z up")
    if element.find("plugin") is None:
        raise InputError(f"{source}: it has no motors. It needs a MulticopterMotorModel <plugin> for each")
