"""All the observers and the radio between them. It needs no simulator, so a replay runs the same code."""

from collections.abc import Mapping

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.autonomy.estimation.registry import check_estimators
from sttr_sitl.autonomy.observer import MAIN, Observer, Output, channels
from sttr_sitl.autonomy.perception.networks import load_networks
from sttr_sitl.core.stamped import Sensors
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
        self._pursuing = False

    def step(
        self, t: float, phase: Phase, sensors: Mapping[str, Sensors], truth: Mapping[str, TrueState]
    ) -> tuple[dict[str, Output], tuple[Packet, ...]]:
        """Run the observers that have sensors. The truth reaches the radio alone, which needs distances."""
        if phase == Phase.PURSUIT and not self._pursuing:
            self._pursuing = True
            for radio in self._radios.values():
                radio.start_schedule(t)
        positions = {name: truth[name].position for name in self._observers}
        packets: list[Packet] = []
        for name, readings in sensors.items():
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
