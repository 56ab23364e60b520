"""All the observers and the radio between them. It needs no simulator, so a replay runs the same code."""

from collections import deque
from collections.abc import Mapping

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.autonomy.estimation.registry import check_estimators
from sttr_sitl.autonomy.observer import MAIN, Observer, Output, channels
from sttr_sitl.autonomy.perception.networks import load_networks
from sttr_sitl.core.stamped import TIME_TOLERANCE_S, Sensors
from sttr_sitl.drivers.radio.compact import expand
from sttr_sitl.drivers.radio.sending import Transmitter
from sttr_sitl.results.step import Phase
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.network import network_for
from sttr_sitl.sim.radio import Packet, RadioMedium
from sttr_sitl.sim.truth import TrueState


def radios(scenario: Scenario, wrapping_bytes: int) -> dict[str, RadioMedium]:
    """Return the simulated medium of each channel, on which each payload takes `wrapping_bytes` more."""
    names = scenario.observers.names
    return {
        channel: RadioMedium(
            network_for(settings, scenario.network, len(names)), names, scenario.seed, wrapping_bytes
        )
        for channel, settings in channels(scenario.estimator).items()
    }


class Team:
    """The observers of a flight, and the simulated radio that joins them."""

    def __init__(self, scenario: Scenario, config: OnboardConfig) -> None:
        estimator = scenario.estimator
        names = config.team
        check_estimators(estimator)
        networks = load_networks(scenario.perception) if scenario.perception.kind == "vision" else None
        self._observers = {name: Observer(name, config, networks) for name in names}
        plan = scenario.network.send_plan(scenario, len(names))
        self._radios = radios(scenario, plan.wrapping_bytes)
        self._transmitters = {
            (name, channel): Transmitter(plan, index, len(names))
            for index, name in enumerate(names)
            for channel in self._radios
        }
        self._wait_s = scenario.network.wait_s
        self._latency_s = scenario.network.latency_s
        self._pursuit_began_t: float | None = None
        script = sorted(scenario.orders, key=lambda order: order.at_s)
        self._orders = {
            name: deque(each for each in script if name in (each.observers or names)) for name in names
        }
        """Each observer's scripted orders that it has not had yet, the earliest first."""

    def step(
        self, t: float, phase: Phase, sensors: Mapping[str, Sensors], truth: Mapping[str, TrueState]
    ) -> tuple[dict[str, Output], tuple[Packet, ...]]:
        """Run the observers that have sensors. The truth reaches the radio alone, which needs distances."""
        if phase == Phase.PURSUIT and self._pursuit_began_t is None:
            self._pursuit_began_t = t
            for radio in self._radios.values():
                radio.start_schedule(t)
        positions = {name: truth[name].position for name in self._observers}
        packets: list[Packet] = []
        for name, readings in sensors.items():
            self._deliver_orders(t, name)
            for channel, payload in self._observers[name].sense(readings).items():
                if (leaving := self._transmitters[name, channel].outgoing(payload)) is not None:
                    sent = self._radios[channel].send(t, name, leaving, positions)
                    packets += sent if channel == MAIN else []
        outputs = {}
        for name in sensors:
            heard = {
                channel: [expand(payload) for payload in radio.receive(t + self._wait_s, name)]
                for channel, radio in self._radios.items()
            }
            outputs[name] = self._observers[name].act(heard)
        return outputs, tuple(packets)

    def _deliver_orders(self, t: float, name: str) -> None:
        """Hand over the orders that are due. They are repeated, so an outage delays them and loses none."""
        orders = self._orders[name]
        if not orders or self._pursuit_began_t is None or self._radios[MAIN].cuts_off(t, name):
            return
        while orders and self._pursuit_began_t + orders[0].at_s + self._latency_s <= t + TIME_TOLERANCE_S:
            self._observers[name].obey(orders.popleft().order)
