"""One camera period of the world, its faults, its sensors and the ground station."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from sttr_sitl.autonomy.pursuit.mission import MissionState
from sttr_sitl.core.geometry.frames import length
from sttr_sitl.core.stamped import Odometry, Sensors
from sttr_sitl.drivers.vehicle.client import Vehicle
from sttr_sitl.results.step import Phase, Step
from sttr_sitl.runner.ground_station import GroundStation
from sttr_sitl.scenario.faults import AutopilotFailure
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.active_faults import ActiveFaults, FaultSchedule
from sttr_sitl.sim.collision import CollisionWatch, Contact
from sttr_sitl.sim.instruments import Instruments
from sttr_sitl.sim.radio import Packet
from sttr_sitl.sim.truth import TARGET, Occluder, TrueState, TrueView
from sttr_sitl.sim.world import World

if TYPE_CHECKING:  # the world's own process has no use for the observer
    from sttr_sitl.autonomy.observer import Output

_STILL_M_S = 0.1
"""A tenth of the touchdown speed. It ends the wait for a wreck, which may never report a landing."""


@dataclass(frozen=True)
class Period:
    """The world at the end of one camera period. The fields are those of `Step`."""

    t: float
    phase: Phase
    truth: Mapping[str, TrueState]
    sensors: Mapping[str, Sensors]
    navigation: Mapping[str, Odometry]
    views: Mapping[str, TrueView]
    last: bool
    """All have landed or crashed."""
    collisions: tuple[Contact, ...] = ()
    """Those that began in this period."""

    def as_step(self, outputs: Mapping[str, "Output"], packets: tuple[Packet, ...]) -> Step:
        """Join this period with what the observers did and sent in it."""
        return Step(
            t=self.t,
            phase=self.phase,
            truth=self.truth,
            sensors={name: self.sensors[name] for name in outputs},
            outputs=outputs,
            packets=packets,
            navigation=self.navigation,
            views=self.views,
            collisions=self.collisions,
        )


class WorldLoop(ABC):
    """All but the observers' computers. A subclass says how time passes, and how their commands get in."""

    def __init__(
        self,
        scenario: Scenario,
        instruments: Instruments,
        world: World,
        vehicles: Mapping[str, Vehicle],
        watch: CollisionWatch,
    ) -> None:
        self.versions = world.versions
        self._crashed: set[str] = set()
        self._watch = watch
        self._batteries_drain = scenario.observers.endurance_s is not None
        self._gps_may_fail = bool(scenario.faults)
        self._drawn = watch.obstacles if scenario.perception.kind == "vision" else None
        """The scenery that can hide the target in a picture. Without one, the instruments say what does."""
        self._injectable = {fault.kind for fault in scenario.faults if isinstance(fault, AutopilotFailure)}
        self._injected: dict[str, set[str]] = {name: set() for name in scenario.observers.names}
        self._world = world
        self._vehicles = vehicles
        self._instruments = instruments
        self._station = GroundStation(scenario)
        self._schedule = FaultSchedule(scenario, world)
        self._states: dict[str, str] = dict.fromkeys(scenario.observers.names, MissionState.TAKEOFF)
        self._gps_errors = instruments.gps_errors()

    def next_period(self) -> Period:
        station = self._station
        vehicles = self._vehicles
        instruments = self._instruments
        snapshot = self._world.finish_step()
        cameras = self._cameras_on()
        t = snapshot.t
        odometry = self._odometry(snapshot.t)
        station.advance(t, self._states, odometry[TARGET])
        collisions = tuple(self._watch.step(t, snapshot.truth, snapshot.contacts))
        self._crashed.update(name for each in collisions for name in (each.vehicle, each.other))
        landed = self._command_vehicles(t, odometry) or self._all_down(snapshot.truth)
        pursuit_over = station.phase == Phase.LANDING
        all_land = pursuit_over and not station.returns
        land = {name: all_land or vehicles[name].in_failsafe() for name in self._states}
        on_ground = {name: vehicles[name].on_ground() for name in self._states}
        batteries = {name: vehicles[name].battery() for name in self._states if self._batteries_drain}
        without_gps = {name for name in self._states if self._gps_may_fail and vehicles[name].gps_lost()}
        faults = self._schedule.apply(station.pursuit_t(t))
        self._inject_failures(faults)
        instruments.step(faults)
        self._update_gps_errors()
        self._go_on(t, faults, landed)
        navigation = {name: instruments.navigation(name, each) for name, each in odometry.items()}
        readings, views = instruments.read(snapshot, navigation, cameras)
        views = {name: self._with_occluder(view, name, snapshot.truth) for name, view in views.items()}
        sensors = {
            name: replace(
                each,
                land=each.land or land[name],
                on_ground=on_ground[name],
                pursuit_over=pursuit_over,
                battery=batteries.get(name),
                gps_lost=name in without_gps,
            )
            for name, each in readings.items()
        }
        return Period(t, station.phase, snapshot.truth, sensors, navigation, views, landed, collisions)

    @abstractmethod
    def _cameras_on(self) -> bool:
        """Whether the step that has just ended had the cameras on."""

    @abstractmethod
    def _odometry(self, t: float) -> dict[str, Odometry]:
        """Every vehicle's report for time `t`."""

    @abstractmethod
    def _command_vehicles(self, t: float, odometry: Mapping[str, Odometry]) -> bool:
        """Let the ground station give its commands. Returns True once all have landed."""

    @abstractmethod
    def _go_on(self, t: float, faults: Mapping[str, ActiveFaults], last: bool) -> None:
        """Begin the next step when that is possible, unless this one is the `last`."""

    def _with_occluder(self, view: TrueView, name: str, truth: Mapping[str, TrueState]) -> TrueView:
        """Add to an observer's view whatever scenery stands between it and the target."""
        crossed = self._drawn and self._drawn.first_crossed(truth[name].position, truth[TARGET].position)
        return replace(view, occluder=Occluder(*crossed)) if crossed else view

    def _all_down(self, truth: Mapping[str, TrueState]) -> bool:
        """Whether it is time to land, and each vehicle has landed or lies still after a collision."""
        if not self._crashed or self._station.phase != Phase.LANDING:
            return False
        return all(
            vehicle.on_ground() or (name in self._crashed and length(truth[name].velocity) < _STILL_M_S)
            for name, vehicle in self._vehicles.items()
        )

    def _inject_failures(self, faults: Mapping[str, ActiveFaults]) -> None:
        for name, before in self._injected.items():
            now = self._injected[name] = faults[name].kinds & self._injectable
            for kind in sorted(now ^ before):
                self._world.set_failure(name, kind, kind in now)

    def _update_gps_errors(self) -> None:
        before = self._gps_errors
        self._gps_errors = self._instruments.gps_errors()
        for name, error in self._gps_errors.items():
            if error.tolist() != before[name].tolist():
                self._world.set_gps_error(name, error)
