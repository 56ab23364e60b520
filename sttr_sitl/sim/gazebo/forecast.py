"""What can be known of a Gazebo flight without Gazebo: whether its files serve, and how long it takes.

The costs are CPU time on one core of a cloud machine with no GPU, where Mesa renders in software. They were
measured on Jetty, with the shipped park and with PX4's x500.
"""

import contextlib
import os
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

from sttr_sitl.core.errors import InputError, SimulatorError
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.gazebo.install import find_px4
from sttr_sitl.sim.gazebo.px4_parameters import check_airframes, user_parameters
from sttr_sitl.sim.gazebo.user.drawing import has_shadows
from sttr_sitl.sim.gazebo.user.files import UserFiles
from sttr_sitl.sim.gazebo.user.xml import numbers

_ON_THE_GROUND_AND_CLIMBING_S = 25.0
"""The simulated time that arming, the climb and a landing from 10 m take. No picture is drawn in it."""
_VEHICLE_COST = 0.45
"""CPU seconds for one simulated second of a vehicle: its physics, its PX4 and the messages between them."""
_FRAME_COST_S = 0.033
"""Gazebo's work on a picture of any size."""
_PIXEL_COST_S = 0.11e-6
"""Drawing one pixel of a scenery."""
_ANTI_ALIASING_COST_S = 0.10e-6
"""What four samples add to that."""
_SHADOW_COST_S = 0.2
"""What shadows add to a picture of 640 × 480. Larger ones were not measured."""
_MESH_COST_S = 0.0104e-6
"""What each byte of the meshes in view adds to a picture."""
_PERCEPTION_COST_S = 0.15e-6
"""The lens, the JPEG and perception, for one pixel."""
_USEFUL_CORES = 2
"""The forecast counts on no more, since the physics and each PX4 wait for each other at every step."""


@dataclass(frozen=True)
class Cost:
    """One part of a flight's work."""

    what: str
    cpu_s: float
    remedy: str
    """What to change so that it costs less, as a clause."""


@dataclass(frozen=True)
class WallTime:
    """A rough forecast of how long a stepped flight takes on an idle machine with no GPU."""

    costs: tuple[Cost, ...]
    """The greatest first."""

    @property
    def cpu_s(self) -> float:
        """The CPU time of all its processes."""
        return sum(cost.cpu_s for cost in self.costs)

    @property
    def wall_s(self) -> float:
        """The time that it takes if it keeps two cores busy, or one on a machine that has no more."""
        return self.cpu_s / min(os.cpu_count() or 1, _USEFUL_CORES)


def open_files(scenario: Scenario) -> tuple[Scenario, UserFiles]:
    """Return the scenario as Gazebo would fly it, and its SDF files. It needs neither Gazebo nor PX4.

    The scenario then has the camera, the widths, the origin and the obstacles that the files give.
    Raises InputError for what a flight would refuse, such as a missing mesh or camera.
    """
    stock: list[Path] = []
    with contextlib.suppress(SimulatorError):
        stock = find_px4().stock_folders()
    check_airframes(scenario)
    for key in ("parameters", "target_parameters"):
        user_parameters(getattr(scenario.px4, key), f"px4.{key}")
    try:
        files = UserFiles.read(scenario, None, stock)
        return files.applied_to(scenario), files
    except InputError:
        raise
    except (ValueError, IndexError, TypeError, OverflowError) as error:  # which `gz sdf` would have refused
        sources = (scenario.world.file, scenario.observers.model, scenario.target.model)
        raise InputError(
            f"{', '.join(str(each) for each in sources if each)}: a pose, a size or another value is not "
            f"the numbers that SDF needs ({str(error)[:200]})"
        ) from None


def wall_time(scenario: Scenario, files: UserFiles) -> WallTime:
    """Forecast the flight of a scenario that `open_files` has returned, with its files."""
    count = scenario.observers.count
    simulated_s = scenario.duration_s + _ON_THE_GROUND_AND_CLIMBING_S
    costs = [
        Cost(
            what=f"the physics and PX4 of {count + 1} vehicles",
            cpu_s=_VEHICLE_COST * (count + 1) * simulated_s,
            remedy="lower duration_s or observers.count",
        )
    ]
    if scenario.perception.kind == "vision":
        costs += _picture_costs(scenario, files)
    return WallTime(tuple(sorted((each for each in costs if each.cpu_s), key=lambda each: -each.cpu_s)))


def _picture_costs(scenario: Scenario, files: UserFiles) -> list[Cost]:
    camera = scenario.camera
    count = scenario.observers.count
    frames = count * camera.rate_hz * scenario.duration_s
    pixels = frames * camera.width * camera.height
    has_scenery = scenario.world.panorama is None
    shadows = has_shadows(files.world.element) if files.world else bool(scenario.world.shadows)
    sensor = files.observer.camera.sensor if files.observer and files.observer.camera else Element("sensor")
    anti_aliased = has_scenery and numbers(sensor, "camera/image/anti_aliasing")[0] > 1
    copies = ((files.world, 1), (files.target, 1), (files.observer, count))
    mesh_bytes = sum(number * _mesh_bytes(each.element) for each, number in copies if each)
    return [
        Cost(
            what=f"{frames:.0f} pictures of {camera.width} × {camera.height}",
            cpu_s=frames * _FRAME_COST_S + pixels * (has_scenery * _PIXEL_COST_S + _PERCEPTION_COST_S),
            remedy="lower camera.width, camera.height or camera.rate_hz",
        ),
        Cost("shadows", shadows * frames * _SHADOW_COST_S, "set world.shadows to false"),
        Cost(
            what="anti-aliasing",
            cpu_s=anti_aliased * pixels * _ANTI_ALIASING_COST_S,
            remedy="remove <anti_aliasing> from the model's camera",
        ),
        Cost(
            what=f"{mesh_bytes / 1e6:.0f} MB of meshes in each picture",
            cpu_s=frames * mesh_bytes * _MESH_COST_S,
            remedy="lower camera.rate_hz, or give the models simpler visuals",
        ),
    ]


def _mesh_bytes(element: Element) -> int:
    """Return the size of the mesh files that a world or a model draws, which goes with their triangles."""
    uris = (visual.findtext("geometry/mesh/uri", "").strip() for visual in element.iter("visual"))
    return sum(Path(uri).stat().st_size for uri in uris if Path(uri).is_file())
