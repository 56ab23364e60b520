"""A user's vehicle: what its SDF says about it, and the copies of it that fly."""

import math
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.sim.gazebo.user.camera import ALIGNED, ModelCamera
from sttr_sitl.sim.gazebo.user.geometry import BASE, Frames, collision_points
from sttr_sitl.sim.gazebo.user.xml import is_true, numbers, put, remove

_PX4_SENSORS = {
    "imu_sensor": "imu",
    "magnetometer_sensor": "magnetometer",
    "air_pressure_sensor": "air_pressure",
    "navsat_sensor": "navsat",
}
"""The names that are compiled into PX4, and each one's type."""
_GAZEBO_NAMESPACES = ("gz::sim::systems", "ignition::gazebo::systems")
"""Those of the plug-ins that come with Gazebo, today and under its former name."""
_LIFTING_SYSTEMS = ("MulticopterMotorModel", "LiftDrag", "AdvancedLiftDrag", "Thruster")
"""Those of Gazebo's plug-ins that can hold a vehicle in the air."""
_LEAST_GRAVITY_M_S2 = 9.78
"""The Earth's gravity at the equator, where it is least."""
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
    changes: tuple[str, ...] = ()
    """Each way in which `element` differs from the file, as a clause."""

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
        camera = ModelCamera.choose(frames, source) if observes else None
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
    if is_true(element, "static"):
        raise InputError(f"{source}: it is <static>, so it cannot fly")
    if not any(map(_may_lift, element.iter("plugin"))):
        raise InputError(f"{source}: it has no motors. It needs a MulticopterMotorModel <plugin> for each")
    thrust_n = _greatest_thrust_n(element)
    mass_kg = sum(numbers(link, "inertial/mass", "1")[0] for link in frames.links.values())
    if thrust_n is not None and thrust_n <= mass_kg * _LEAST_GRAVITY_M_S2:
        raise InputError(
            f"{source}: it cannot fly. Its motors lift at most {thrust_n / _LEAST_GRAVITY_M_S2:.3g} kg, "
            f"and its links weigh {mass_kg:.3g} kg"
        )


def _may_lift(plugin: Element) -> bool:
    """Whether a plug-in is one of Gazebo's rotors or wings, or is not Gazebo's and so may be either."""
    namespace, _, name = plugin.get("name", "").rpartition("::")
    return namespace not in _GAZEBO_NAMESPACES or name in _LIFTING_SYSTEMS


def _greatest_thrust_n(model: Element) -> float | None:
    """The thrust of all rotors at full speed, or None unless all that may lift are rotors that state it."""
    thrust_n = 0.0
    for plugin in filter(_may_lift, model.iter("plugin")):
        try:
            constant = float(plugin.findtext("motorConstant", ""))
            speed_rad_s = float(plugin.findtext("maxRotVelocity", ""))
        except ValueError:
            return None
        thrust_n += abs(constant) * speed_rad_s * speed_rad_s
    return thrust_n
