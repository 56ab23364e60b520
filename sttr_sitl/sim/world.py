"""What the run loop needs from a simulator."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from sttr_sitl.autonomy.perception.settings import CameraSettings
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Array, Gyro, Image
from sttr_sitl.drivers.vehicle.link import HOME, AutopilotLink, Origin
from sttr_sitl.scenario.px4 import Px4Settings
from sttr_sitl.sim.collision import Contact
from sttr_sitl.sim.others import Other
from sttr_sitl.sim.scene.airframe import Airframe, airframe_parts
from sttr_sitl.sim.scene.mesh import Part
from sttr_sitl.sim.scene.scenery import Scenery
from sttr_sitl.sim.truth import TrueState

if TYPE_CHECKING:
    from sttr_sitl.sim.gazebo.user.model import UserModel
    from sttr_sitl.sim.gazebo.user.world import UserWorld

GYRO_SIGMA_RAD_S = 0.0009
"""Noise on one gyro sample at 250 Hz, in both worlds. It is that of PX4's x500 model: 0.05°/s."""


@dataclass(frozen=True)
class Pad:
    """A vehicle on the ground, before the flight."""

    name: str
    airframe: Airframe
    position: Array
    yaw: float
    observes: bool
    """False for the target."""
    model: "UserModel | None" = None
    """The user's SDF model, if that flies. `airframe` then only has its size."""
    endurance_s: float | None = None
    """How long its full battery hovers. None is a battery that never runs down."""

    def visuals(self) -> list[Part]:
        """Return the meshes that draw this vehicle."""
        return airframe_parts(self.airframe, "observer" if self.observes else "target")


@dataclass(frozen=True)
class Layout:
    """The one description that both worlds are made from."""

    pads: tuple[Pad, ...]
    mount: CameraSettings
    pinhole: Camera
    """The ideal camera that is rendered, before any lens."""
    scenery: Scenery | None
    """None if nothing is rendered, or if `world` is."""
    seed: int
    logs: Path
    origin: Origin = HOME
    px4: Px4Settings = field(default_factory=Px4Settings)
    world: "UserWorld | None" = None
    """The user's SDF world, in place of a scenery."""
    renders: bool = True
    """Whether the cameras take pictures."""
    motor_fails: bool = False
    """Whether a motor failure will be injected, which PX4 must know before it arms."""
    live: bool = False
    """Whether the world will run free, with a link from each observer's autopilot to its own program."""
    others: tuple[Other, ...] = ()
    """Birds and unrelated drones."""

    @property
    def period_s(self) -> float:
        """The time from one frame to the next."""
        return 1 / self.mount.rate_hz


@dataclass(frozen=True)
class Snapshot:
    """The world at the end of one camera period. `truth` is by vehicle, and the other maps by observer."""

    t: float
    truth: Mapping[str, TrueState]
    gyros: Mapping[str, Gyro]
    body_from_camera: Mapping[str, Array]
    images: Mapping[str, Callable[[], Image]]
    """Each function waits until its picture is drawn. Empty while the cameras are off."""
    contacts: tuple[Contact, ...] = ()
    """What the vehicles touched in this period, by the world's physics."""


class World(Protocol):
    """A simulator with an autopilot for each vehicle. Call `begin_step` and `finish_step` by turns."""

    versions: dict[str, str]

    def link(self, name: str) -> AutopilotLink:
        """Return how to reach a vehicle's autopilot."""

    def run_while(self, task: Callable[[], None]) -> None:
        """Call a task that waits for the autopilots, letting as much time pass as they need."""

    def begin_step(self, cameras: bool) -> None:
        """Set off on one camera period, with the setpoints given so far. The caller may work meanwhile."""

    def finish_step(self) -> Snapshot:
        """Wait for that period's end, or raise SimulatorError within a bounded time."""

    def set_wind(self, velocity: Array) -> None:
        """Set the air's velocity: ENU, in m/s."""

    def set_gps(self, name: str, working: bool) -> None:
        """Take a vehicle's GPS fix away, or give it back."""

    def set_gps_error(self, name: str, offset: Array) -> None:
        """From the next step on, a vehicle's GPS reports its true position plus `offset`: ENU, in m."""

    def set_failure(self, name: str, kind: str, failed: bool) -> None:
        """Begin or end an `AutopilotFailure` of that kind. Only PX4 has them."""

    def close(self) -> None:
        """Stop the simulator and its autopilots, and free what they hold."""
