"""Writes the world as SDF, with its meshes and textures beside it, and chooses its physics step."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import cv2
import jinja2
from markupsafe import Markup

from sttr_sitl.autonomy.perception.settings import CameraMount
from sttr_sitl.core.geometry.frames import to_quaternion
from sttr_sitl.core.resources import MODELS, SITL, WORLDS
from sttr_sitl.drivers.vehicle.link import HOME
from sttr_sitl.scenario.descriptions import Colour
from sttr_sitl.sim.gazebo.bridge.relays import px4_topic
from sttr_sitl.sim.gazebo.px4_parameters import FULL_ROTOR_RAD_S
from sttr_sitl.sim.gazebo.relays import earth_field, relay_settings
from sttr_sitl.sim.gazebo.user.geometry import Frames
from sttr_sitl.sim.gazebo.user.xml import parse_xml, put
from sttr_sitl.sim.others import Other
from sttr_sitl.sim.scene.airframe import ROTOR_SIGNS
from sttr_sitl.sim.scene.backdrop import ANTI_ALIASING_SAMPLES, key_colour
from sttr_sitl.sim.scene.mesh import Part, to_obj
from sttr_sitl.sim.scene.scenery import FAR_CLIP_M, NEAR_CLIP_M
from sttr_sitl.sim.world import GYRO_SIGMA_RAD_S, Layout, Pad

STEP_NS = 4_000_000
"""The longest physics step: that of PX4's own worlds, which gives its IMU 250 Hz."""
_LONGEST_POSE_PERIOD_NS = 20_000_000
"""True velocity is the slope of the poses. At 50 Hz it is good to 2 cm/s in a turn."""
WORLD = "sttr"
"""The name of every world that is flown. It is part of PX4's topics."""
_SDF_VERSION = "1.9"
"""That of the shipped templates, which every supported release reads."""
_BEFORE_THE_MOTORS = -1
"""The lockstep system's priority. Lower ones run sooner, and the motors have 0."""


@dataclass(frozen=True)
class Timing:
    """How a camera period is divided into pose periods and physics steps.

    Each divides the one before it, so a frame, a pose and an IMU sample end every camera period.
    """

    period_ns: int
    pose_period_ns: int
    step_ns: int

    @property
    def camera_rate_hz(self) -> float:
        """The rate to write in SDF. Gazebo cuts its inverse down, so the quarter guards against rounding."""
        return 1e9 / (self.period_ns + 0.25)

    @classmethod
    def for_rate(cls, rate_hz: float) -> "Timing":
        """A Gazebo camera counts whole milliseconds, so the period is rounded up: 34 ms for 30 Hz."""
        period_us = 1000 * math.ceil(1000 / rate_hz)  # PX4's clock counts microseconds
        step_us = next(us for us in range(STEP_NS // 1000, 0, -1) if period_us % us == 0)
        longest_us = min(_LONGEST_POSE_PERIOD_NS // 1000, period_us // 2)
        pose_us = max(us for us in range(step_us, longest_us + 1, step_us) if period_us % us == 0)
        return cls(period_ns=1000 * period_us, pose_period_ns=1000 * pose_us, step_ns=1000 * step_us)


def templates() -> jinja2.Environment:
    """The shipped SDF templates, with the values that all worlds share."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([WORLDS, MODELS, SITL / "gazebo"]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {
        "world": WORLD,
        "home": HOME,
        "step_ns": STEP_NS,
        "sdf_version": _SDF_VERSION,
        "user_world": None,
        "lockstep": None,
        "shadows": False,
        "key_colour": None,
        "samples_a_pixel": 1,
        "user_systems": (),
        "clip_m": (NEAR_CLIP_M, FAR_CLIP_M),
        "gyro_sigma": GYRO_SIGMA_RAD_S,
        "full_rotor_rad_s": FULL_ROTOR_RAD_S,
        "rotor_signs": ROTOR_SIGNS,
        "math": math,
    }
    return environment


def write_parts(folder: Path, parts: Iterable[Part]) -> None:
    """Write each part as NAME.obj and NAME.png."""
    folder.mkdir(parents=True, exist_ok=True)
    for part in parts:
        (folder / f"{part.name}.obj").write_text(to_obj(part.mesh))
        (folder / f"{part.name}.png").write_bytes(cv2.imencode(".png", part.texture[..., ::-1])[1].tobytes())


def write_world(folder: Path, layout: Layout, system: Path | None = None) -> Path:
    """Write the world that is flown, and return its file.

    It refers to the shipped meshes by relative paths, and to the user's by absolute ones, so the folder
    can be moved and opened in Gazebo. `system` is the library of the lockstep system, if there is one.
    """
    timing = Timing.for_rate(layout.mount.rate_hz)
    environment = templates()
    world = layout.world
    environment.globals |= asdict(timing) | {
        "home": layout.origin,
        "layout": layout,
        "camera_rate_hz": timing.camera_rate_hz,
    }
    if layout.scenery is not None:
        environment.globals["shadows"] = layout.scenery.shadows
    if (key := backdrop_key(layout)) is not None:
        environment.globals |= {"key_colour": key, "samples_a_pixel": ANTI_ALIASING_SAMPLES}
    write_parts(folder, layout.scenery.parts if layout.scenery else [])
    vehicles = []
    for pad in layout.pads:
        model = _vehicle(folder, environment, layout, pad, timing)
        _report_pose(model, timing, links=pad.observes and layout.mount.mount == CameraMount.GIMBAL)
        _report_contacts(model)
        vehicles.append(_markup([model]))
    vehicles += [_other(folder, environment, other) for other in layout.others]
    values: dict[str, object] = {"vehicles": vehicles, "scenery": layout.scenery, "renders": layout.renders}
    if system is not None:
        values["lockstep"] = _markup([_lockstep_plugin(system, layout, timing)])
    if world is not None:
        values |= {"user_world": _markup(world.contents), "user_systems": world.systems}
    for resolved in filter(None, (world, *(pad.model for pad in layout.pads))):
        values["sdf_version"] = resolved.version  # `gz sdf` gives all of them its own
    path = folder / "world.sdf"
    path.write_text(environment.get_template("world.sdf.jinja").render(values), encoding="utf-8")
    return path


def backdrop_key(layout: Layout) -> Colour | None:
    """The colour that the cameras draw on, which a photograph then replaces, or None if there is none."""
    if layout.scenery is None or layout.scenery.place is None:
        return None
    vehicles = [pad.visuals() for pad in layout.pads] + [other.parts for other in layout.others]
    return key_colour([*layout.scenery.parts, *(part for parts in vehicles for part in parts)])


def _vehicle(
    folder: Path, environment: jinja2.Environment, layout: Layout, pad: Pad, timing: Timing
) -> Element:
    """The model on its pad: a copy of the user's, or a shipped airframe."""
    if pad.model is None:
        write_parts(folder, visuals := pad.visuals())
        template = environment.get_template("quadcopter.sdf.jinja")
        return parse_xml(template.render(pad=pad, visuals=visuals), "quadcopter.sdf.jinja")
    model = pad.model.placed(pad.name, pad.position, pad.yaw, layout.origin[2])
    if pad.model.camera is not None:
        keyed = environment.globals["key_colour"] is not None
        pad.model.camera.connect(model, layout.pinhole, timing.camera_rate_hz, keyed=keyed)
    return model


def _other(folder: Path, environment: jinja2.Environment, other: Other) -> Markup:
    """The model of a bird or a stranger, where it is when the world starts."""
    write_parts(folder, other.parts)
    position, attitude = other.pose(0.0)
    w, *xyz = to_quaternion(attitude).tolist()
    template = environment.get_template("other.sdf.jinja")
    return Markup(template.render(other=other, pose=[*position.tolist(), *xyz, w]))


def _lockstep_plugin(system: Path, layout: Layout, timing: Timing) -> Element:
    """The element that loads the lockstep system, with the settings that `system/lockstep.cc` reads."""
    plugin = Element("plugin", filename=str(system), name="sttr::Lockstep")
    put(plugin, "gz:system_priority", _BEFORE_THE_MOTORS)
    put(plugin, "attitude_period_ns", timing.pose_period_ns)
    put(plugin, "field_gauss", " ".join(map(str, earth_field(layout.origin))))
    for relays in relay_settings(layout):
        name = relays.vehicle
        vehicle = SubElement(plugin, "vehicle")
        put(vehicle, "name", name)
        put(vehicle, "gps_topic", px4_topic(WORLD, name, "navsat_sensor", "navsat"))
        put(vehicle, "compass_topic", px4_topic(WORLD, name, "magnetometer_sensor", "magnetometer"))
        put(vehicle, "compass_sigma_gauss", " ".join(map(str, relays.compass_sigma_gauss)))
        put(vehicle, "seed", relays.seed)
        if relays.gimbal_pitch_down is not None:
            put(vehicle, "gimbal_pitch_down", relays.gimbal_pitch_down)
    return plugin


def _report_pose(model: Element, timing: Timing, links: bool) -> None:
    """Make it publish its true pose on `/model/NAME/pose`, and those of its links if `links`."""
    plugin = SubElement(
        model, "plugin", filename="gz-sim-pose-publisher-system", name="gz::sim::systems::PosePublisher"
    )
    for switch in ("publish_model_pose", "publish_nested_model_pose", "use_pose_vector_msg"):
        put(plugin, switch, "true")
    put(plugin, "publish_link_pose", str(links).lower())
    # It publishes at the first step after its period has passed, so half a step less keeps the beat.
    put(plugin, "update_frequency", 1e9 / (timing.pose_period_ns - timing.step_ns / 2))


def _report_contacts(model: Element) -> None:
    """Make it publish on `/NAME/contacts` whatever any of its links touches."""
    for link in Frames(model).links.values():
        if collisions := link.findall("collision"):
            contact = SubElement(SubElement(link, "sensor", name="sttr_contacts", type="contact"), "contact")
            put(contact, "topic", f"/{model.get('name')}/contacts")
            for collision in collisions:
                SubElement(contact, "collision").text = collision.get("name")


def _markup(elements: Iterable[Element]) -> Markup:
    """The elements as XML that a template inserts as it is. Their text is already escaped."""
    return Markup("".join(tostring(element, "unicode") for element in elements))
