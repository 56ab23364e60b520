"""Finds the keys of a scenario that cannot act, given its other keys. No plug-in is imported."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

from sttr_sitl.config.settings import flatten
from sttr_sitl.scenario.faults import FaultKind
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.site import SiteMap

IdleKey = tuple[str, str]
"""A dotted key, and the reason that it cannot act as a clause to follow "because"."""

_PATHS_THAT_READ = {
    "height_m": ("eight", "square", "random", "hover", "route"),
    "height_swing_m": ("eight", "random"),
    "size_m": ("eight", "square", "random"),
    "speed_m_s": ("eight", "square", "random", "waypoints", "route"),
    "acceleration_m_s2": ("eight", "square", "random", "waypoints", "route", "track"),
    "waypoints": ("waypoints",),
    "route": ("route",),
    "track_origin_deg": ("track",),
    "file": ("track",),
    "topic": ("track",),
}
"""For each key of `target` that only some kinds of path read, those kinds."""
_ESTIMATORS_THAT_READ = {
    "rate_sigma_deg_s": ("stt-r", "ckf", "range-aware"),
    "self_weight": ("stt-r", "stt", "cikf", "cmkf"),
    "forgetting": ("stt-r", "stt"),
    "process_noise_scale": ("ckf", "cikf", "cmkf", "range-aware"),
    "heading_sigma_deg": ("range-aware",),
}
"""For each key of `estimator` that only some shipped estimators read, those. A plug-in may read any."""
_SHIPPED_ESTIMATORS = {name for names in _ESTIMATORS_THAT_READ.values() for name in names}
_BARE_SCENERIES = ("open", "hall")
"""The shipped sceneries that have no trees or buildings to survey."""
_PANORAMA_KEYS = ("world.panorama_height_m", "world.panorama_heading_deg")
_NEED_PICTURES = (
    "world.panorama",
    *_PANORAMA_KEYS,
    "world.shadows",
    "camera.noise",
    "camera.jpeg_quality",
    "sensors.exposure_s",
    "perception.detector",
    "perception.options",
    "perception.detector_weights",
    "perception.detector_class",
    "perception.detector_layout",
    "perception.detector_proposer",
    "perception.detector_verifier",
    "perception.detector_large_verifier",
    "perception.flow_weights",
    "perception.threads",
    "perception.provider",
    "perception.min_score",
)
_CAMERA_FAULTS = (FaultKind.CAMERA_BLACK, FaultKind.CAMERA_FROZEN, FaultKind.CAMERA_MISALIGNED)
"""The cameras are off during the landing, so these cannot act then."""
_TRUE_ANYWAY = {"target.height_swing_m": 0.0}
"""Values that ask for nothing: a path that has no swing does what a swing of 0 says."""


def scenario_warnings(scenario: Scenario) -> list[str]:
    """Return a sentence for each key that is set but cannot act, and for each fault that comes too late.

    A key counts as set if it has neither its own default nor the default scenario's value.
    """
    changed = [key for key, value in flatten(scenario).items() if _is_set(key, value)]
    idle = dict(_idle_settings(scenario))
    warnings = [
        f"{key} has no effect, because {reason}." for key in changed if (reason := _reason_for(key, idle))
    ]
    return warnings + list(_late_warnings(scenario))


def why_idle(scenario: Scenario, key: str) -> str | None:
    """Return the reason that no value of the dotted `key` can change the pursuit, or None if one can."""
    return _reason_for(key, dict([*_idle_settings(scenario), *_idle_events(scenario)]))


def _reason_for(key: str, idle: dict[str, str]) -> str | None:
    """Look up a key, or else the section or list that holds it."""
    parts = key.split(".")
    holders = (".".join(parts[:count]) for count in range(1, len(parts) + 1))
    return next((idle[holder] for holder in holders if holder in idle), None)


def _is_set(key: str, value: object) -> bool:
    return all(key not in defaults or value != defaults[key] for defaults in _defaults())


@cache
def _defaults() -> tuple[dict[str, Any], ...]:
    return flatten(Scenario()), flatten(load_scenario()), _TRUE_ANYWAY


def _idle_settings(scenario: Scenario) -> Iterator[IdleKey]:
    for section in (_world, _target, _perception, _sensors, _estimator, _pursuit, _network):
        yield from section(scenario)


def _all_because(keys: Iterable[str], reason: str) -> Iterator[IdleKey]:
    return ((key, reason) for key in keys)


def _world(scenario: Scenario) -> Iterator[IdleKey]:
    world = scenario.world
    if world.file is not None:
        yield from _all_because(("world.scenery", "world.scenery_seed"), "world.file replaces the scenery")
    if world.panorama is None:
        yield from _all_because(_PANORAMA_KEYS, "there is no world.panorama")
    if world.file is None:
        yield "world.obstacles_from_file", "there is no world.file"
    if (world.file, scenario.observers.model, scenario.target.model) == (None, None, None):
        yield "world.keep_unread_sensors", "there is no world.file and no model"
    if not world.obstacles and world.file is None and world.scenery in _BARE_SCENERIES:
        yield from _all_because(("safety.map", "world.survey_sigma_m"), "world.obstacles is empty")
    elif scenario.safety.map == SiteMap.NONE:
        yield "world.survey_sigma_m", "safety.map is none"


def _target(scenario: Scenario) -> Iterator[IdleKey]:
    path = scenario.target.path
    for key, readers in _PATHS_THAT_READ.items():
        if path not in readers:
            yield f"target.{key}", f"target.path is {path}, and it applies only to {', '.join(readers)}"
    if scenario.target.cue_m is not None:
        yield "target.cue_slope_deg", "target.cue_m gives the cue"
    stops = scenario.target.route
    if path == "route" and all(stop.height_m is not None for stop in stops):
        yield "target.height_m", "every stop of target.route has its own height"
    if path == "route" and all(stop.speed_m_s is not None for stop in stops[1:]):
        yield "target.speed_m_s", "every leg of target.route has its own speed"


def _perception(scenario: Scenario) -> Iterator[IdleKey]:
    perception = scenario.perception
    if scenario.camera.calibration is not None:
        yield "camera.fov_deg", "camera.calibration gives the lens"
    if not perception.rate_from.startswith("flow"):
        keys = ("perception.flow_weights", "perception.synthetic.flow_sigma")
        yield from _all_because(keys, f"perception.rate_from is {perception.rate_from}, which uses no flow")
    for_pictures = ("perception.detector_proposer", "perception.detector_large_verifier")
    yield from _all_because(for_pictures, "only `detect` and `perceive` use it")
    weights = perception.detector_weights
    if perception.detector == "yolo" and weights is not None and weights.suffix.lower() != ".onnx":
        yield "perception.detector_layout", "perception.detector_weights is not an .onnx file"
    if perception.kind == "vision":
        yield "perception.synthetic", "perception.kind is vision"
    else:
        yield from _all_because(_NEED_PICTURES, "perception.kind is synthetic, which takes no pictures")


def _sensors(scenario: Scenario) -> Iterator[IdleKey]:
    sensors = scenario.sensors
    sizes = sensors.sizes
    if all(getattr(sensors, name) is not None for name in vars(sizes)):
        yield "sensors.profile", "every size of error in sensors is given"
    if scenario.calibrates:
        return
    if not any(sizes.position_sigmas_m):
        yield "sensors.position_memory_s", "sensors.position_sigma_m and sensors.height_sigma_m are 0"
    if scenario.perception.kind == "synthetic" and not sizes.has_pose_errors:
        yield "self_calibration.airframe_width_m", "synthetic perception with exact poses sees no teammates"


def _estimator(scenario: Scenario) -> Iterator[IdleKey]:
    names = {scenario.estimator.name, *scenario.estimator.shadows}
    if not names <= _SHIPPED_ESTIMATORS:
        return
    for key, readers in _ESTIMATORS_THAT_READ.items():
        if names.isdisjoint(readers):
            name = scenario.estimator.name
            yield f"estimator.{key}", f"estimator.name is {name}, and it applies only to {', '.join(readers)}"
    if scenario.perception.rate_from == "none":
        yield "estimator.rate_sigma_deg_s", "perception.rate_from is none"
    if names == {"ckf"}:
        yield from _all_because(("network.neighbours", "network.links"), "ckf hears every observer")


def _pursuit(scenario: Scenario) -> Iterator[IdleKey]:
    controller = scenario.pursuit.controller
    if controller in ("follow", "hover"):
        yield "pursuit.circle_speed_m_s", f"pursuit.controller is {controller}, and it applies only to circle"
    if controller in ("hover", "circle"):
        yield "pursuit.headway_s", f"pursuit.controller is {controller}, which does not follow the target"


def _network(scenario: Scenario) -> Iterator[IdleKey]:
    network = scenario.network
    if network.links is not None:
        yield "network.neighbours", "network.links says who hears whom"
    if network.loss in (0, 1):
        yield "network.burst_s", f"network.loss is {network.loss:g}"
    if network.bandwidth_bit_s is None and network.channel_bit_s is None:
        yield "network.queue", "network.bandwidth_bit_s and network.channel_bit_s set no limit"
    if (network.send_hz or 0) > scenario.camera.rate_hz:
        yield "network.send_hz", "it is above camera.rate_hz, and an observer sends once a frame at most"


def _late_events(scenario: Scenario) -> Iterator[tuple[str, str, float]]:
    """Yield the key, kind and start in s of each fault, outage and order that comes after the pursuit."""
    for index, fault in enumerate(scenario.faults):
        if fault.start_s >= scenario.duration_s:
            yield f"faults.{index}", fault.kind, fault.start_s
    for index, outage in enumerate(scenario.network.outages):
        if outage.start_s >= scenario.duration_s:
            yield f"network.outages.{index}", "radio outage", outage.start_s
    for index, order in enumerate(scenario.orders):
        if order.at_s >= scenario.duration_s:
            yield f"orders.{index}", order.kind, order.at_s


def _starts_late(start_s: float, scenario: Scenario) -> str:
    return f"it starts at {start_s:g} s, and the pursuit ends at {scenario.duration_s:g} s (duration_s)"


def _idle_events(scenario: Scenario) -> Iterator[IdleKey]:
    for key, _, start_s in _late_events(scenario):
        yield key, _starts_late(start_s, scenario)
    for index, fault in enumerate(scenario.faults):
        if fault.kind == FaultKind.WIND and fault.speed_m_s == 0:
            yield f"faults.{index}.from_deg", f"faults.{index}.speed_m_s is 0"


def _late_warnings(scenario: Scenario) -> Iterator[str]:
    for key, kind, start_s in _late_events(scenario):
        when = "" if kind in _CAMERA_FAULTS else " before the landing"
        time = "at_s" if key.startswith("orders.") else "start_s"
        yield (
            f"{key} ({kind}) never fires{when}, because {_starts_late(start_s, scenario)}. "
            f"Lower {key}.{time}, or raise duration_s."
        )
