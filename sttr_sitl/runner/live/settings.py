"""What a live run cannot honour, and the config that it gives each observer."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.sim_names import known_sim
from sttr_sitl.drivers.camera.feed import FrameClock, VideoSettings
from sttr_sitl.drivers.radio.settings import MOST_BIT_S, RadioSettings
from sttr_sitl.drivers.vehicle.link import HOME
from sttr_sitl.onboard.settings import AutopilotSettings, CompanionSettings
from sttr_sitl.scenario.faults import FaultKind
from sttr_sitl.scenario.model import Scenario

_INSIDE_THE_COMPUTER = {
    FaultKind.COMPUTER_SLOW: "its computer is as fast as this one",
    FaultKind.CAMERA_MISALIGNED: "its mount cannot change in flight. Use sensors.mount_sigma_deg",
}
_BY_A_SIGNAL = {
    FaultKind.COMPUTER_STALL: "is yours to stop, with `kill -STOP`",
    FaultKind.LAND: "takes that order from `sttr-sitl ground`",
}
"""The faults that a live run brings about in the programs that it has started."""


@dataclass(frozen=True)
class Ports:
    """Where one observer's program listens, on loopback."""

    autopilot: int
    radio: int


def check_live(scenario: Scenario, sim: str) -> None:
    """Raise InputError unless the scenario can be flown live."""
    if known_sim(sim) != "gazebo":
        raise InputError("--live needs --sim gazebo")
    for key, cause in _refusals(scenario, _INSIDE_THE_COMPUTER):
        raise InputError(f"{key}: this cannot act with --live, where an observer is a program and {cause}")


def check_rehearsal(scenario: Scenario) -> None:
    """Raise InputError unless the scenario can be rehearsed, with programs that the user starts."""
    refusals = list(_refusals(scenario, _INSIDE_THE_COMPUTER | _BY_A_SIGNAL))
    if scenario.network.outages:
        refusals.append(("network.outages", "talks straight to its teammates"))
    for key, cause in refusals:
        raise InputError(f"{key}: this cannot act in a rehearsal, where an observer is a program and {cause}")


def _refusals(scenario: Scenario, faults: Mapping[FaultKind, str]) -> Iterator[tuple[str, str]]:
    if scenario.perception.kind != "vision":
        yield "perception.kind", "needs pictures"
    if scenario.network.clock_sigma_s:
        yield "network.clock_sigma_s", "measures its teammates' clocks"
    if scenario.orders:
        yield "orders", "takes its orders from `sttr-sitl ground`"
    for index, fault in enumerate(scenario.faults):
        if fault.kind in faults:
            yield f"faults.{index} ({fault.kind})", faults[fault.kind]


def companion_settings(
    scenario: Scenario,
    config: OnboardConfig,
    name: str,
    ports: Ports,
    url: str,
    medium: int,
    key_file: Path,
    system_id: int | None = None,
) -> CompanionSettings:
    """Return one observer's config. It reaches every peer through the simulated radio on port `medium`."""
    peers: dict[str, str | None] = {each: f"127.0.0.1:{medium}" for each in config.team if each != name}
    network = scenario.network
    own_bit_s = network.own_bit_s(len(config.team))
    radio = RadioSettings(
        port=ports.radio,
        peers=peers,
        key_file=key_file,
        wait_s=config.wait_s,
        channel_bit_s=None if own_bit_s is None else min(own_bit_s * len(config.team), MOST_BIT_S),
        send_hz=network.send_hz,
        compact=network.compact,
    )
    return CompanionSettings(
        name=name,
        origin=scenario.world.origin or HOME,
        cue_m=config.cue.tolist(),
        latency_s=config.latency_s,
        autopilot=AutopilotSettings(
            address=f"udpin://127.0.0.1:{ports.autopilot}", system_id=system_id, take_off=True
        ),
        video=VideoSettings(url=url, clock=FrameClock.AUTOPILOT),
        radio=radio,
        **dict(config.settings),
    )
