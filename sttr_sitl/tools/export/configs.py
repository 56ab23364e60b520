"""Makes each vehicle's onboard config, and the operator's, from a scenario and a team file."""

from collections.abc import Iterator
from typing import Any

from sttr_sitl.autonomy.pursuit.obstacles import MARGIN_SIGMAS
from sttr_sitl.config.layers import Layer
from sttr_sitl.config.settings import build
from sttr_sitl.drivers.radio.address import parse_address
from sttr_sitl.drivers.radio.settings import MOST_BIT_S
from sttr_sitl.onboard.settings import CompanionSettings, OperatorSettings, build_companion_settings
from sttr_sitl.runner.onboard_config import onboard_config, start_of
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.site import SiteMap
from sttr_sitl.tools.export.team_file import TeamFile, TeamOperator, TeamVehicle
from sttr_sitl.tools.ground.settings import GroundSettings

KEY = "team.key"
"""The name of the key's file, beside each config."""


def vehicle_config(scenario: Scenario, team: TeamFile, name: str) -> CompanionSettings:
    """Return one vehicle's config, which never arms by itself. Raises InputError if it could not start."""
    vehicle = team.vehicles[name]
    told = onboard_config(scenario)
    network = scenario.network
    own_bit_s = network.own_bit_s(len(team.vehicles))
    simulated_bit_s = None if own_bit_s is None else min(own_bit_s * len(team.vehicles), MOST_BIT_S)
    values: dict[str, Any] = told.settings.model_dump(mode="json") | {
        "name": name,
        "origin": team.origin,
        "cue_m": team.cue_m or scenario.target.cue_m or start_of(scenario).round(2).tolist(),
        "latency_s": told.latency_s,
        "autopilot": {"address": vehicle.autopilot, "system_id": vehicle.system_id, "take_off": False},
        "video": vehicle.video.model_dump(mode="json"),
        "operator": team.operator.model_dump(mode="json", include=set(OperatorSettings.model_fields)),
        "radio": _radio(team, vehicle),
    }
    values["radio"] |= {
        "wait_s": network.wait_s,
        "channel_bit_s": team.channel_bit_s or simulated_bit_s,
        "send_hz": network.send_hz,
        "compact": network.compact,
    }
    values["camera"] |= vehicle.camera.model_dump(mode="json", include=vehicle.camera.model_fields_set)
    values["perception"]["kind"] = "vision"
    values["estimator"]["shadows"] = []
    values["pursuit"]["cue_sigma_m"] = scenario.pursuit.cue_sigma_m
    values["mission"]["fly_out"] = scenario.mission.fly_out is not False  # Real pads can be anywhere.
    values["safety"]["keep_out"] = _keep_out(scenario)
    if not scenario.data_sheet.has_pose_errors:
        values["sensors"]["profile"] = "gps"
    settings = build_companion_settings([Layer((), values, {(): f"the config for {name}"})])
    settings.airspace().check()
    settings.camera.model()  # which reads the calibration
    return settings


def ground_config(team: TeamFile) -> GroundSettings:
    values = {
        "origin": team.origin,
        "radio": _radio(team, team.operator),
        "qgroundcontrol_port": team.operator.qgroundcontrol_port,
    }
    return build(GroundSettings, [Layer((), values, {(): "the config for the operator"})])


def departures(scenario: Scenario) -> Iterator[str]:
    """Yield a sentence for each way in which the vehicles will differ from the scenario's observers."""
    if scenario.perception.kind != "vision":
        yield "The scenario's perception is synthetic. The vehicles use cameras, so fly it with those first."
    if not scenario.data_sheet.has_pose_errors:
        yield "The scenario's sensors are perfect. The vehicles assume the profile gps, so fly that first."
    if scenario.estimator.shadows:
        yield "The shadow estimators are left out, to spare the radio. Try them afterwards with `replay`."
    if scenario.world.obstacles and scenario.safety.map != SiteMap.SURVEYED:
        yield "The vehicles are not told of world.obstacles, since safety.map is not `surveyed`."
    if scenario.px4.parameters:
        yield "px4.parameters were for a simulated vehicle, and are left out."
    if scenario.orders:
        yield "The scenario's orders are left out. Give them from `ground`."


def _radio(team: TeamFile, member: TeamVehicle | TeamOperator) -> dict[str, Any]:
    """Return the keys of a member's `radio` section that say how it reaches the vehicles."""
    peers = {name: each.address for name, each in sorted(team.vehicles.items()) if each is not member}
    if (address := parse_address(member.address or "")) is None:
        return {"peers": peers, "key_file": KEY, "serial": str(member.serial), "baud": team.baud}
    return {"peers": peers, "key_file": KEY, "address": address[0], "port": address[1]}


def _keep_out(scenario: Scenario) -> list[dict[str, Any]]:
    """Return the user's volumes, and a surveyed site's obstacles at their stated places, with a margin."""
    volumes = list(scenario.safety.keep_out)
    if scenario.safety.map == SiteMap.SURVEYED:
        margin_m = MARGIN_SIGMAS * scenario.world.survey_sigma_m
        volumes += [each.volume.grown(margin_m) for each in scenario.world.obstacles]
    return [volume.model_dump(mode="json") for volume in volumes]
