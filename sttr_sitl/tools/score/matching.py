"""The sensor and link settings with which a simulation would have been like a real flight."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ruamel.yaml import YAML

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.logs import TruthWriter
from sttr_sitl.recording.folder import SCENARIO, whole_file
from sttr_sitl.results.field_flight import MatchingSetting
from sttr_sitl.results.metrics import stretches
from sttr_sitl.scenario.load import apply_overrides
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.tools.score.links import LinkLog, latency_range_s
from sttr_sitl.tools.score.steps import JoinedFlight

MATCHED = "matched.yaml"
PURSUIT_TRACK = "matched-track.csv"
_BURSTY = 1.5
"""Losses come in bursts if their runs are this many times as long as chance would make them."""
_LEAST_RUNS = 5
"""Fewer runs of losses say nothing of their usual length."""


def matching_settings(
    flight: JoinedFlight, links: Sequence[LinkLog], scenario: Scenario
) -> tuple[MatchingSetting, ...]:
    """Return what the pursuit shows of each key, to two digits. A value past a key's limits is left out."""
    found = []
    for key, value, basis in (*_links(flight, links), *_computers(flight), *_sensors(flight), *_cue(flight)):
        rounded = float(f"{value:.2g}")
        try:
            apply_overrides(scenario, {key: rounded})
        except InputError:
            continue
        found.append(MatchingSetting(key, rounded, basis))
    return tuple(found)


def write_matched(folder: Path, flight: JoinedFlight, matching: Sequence[MatchingSetting], name: str) -> None:
    """Write a scenario with those settings. Its target flies the logged pursuit, if there is a log."""
    values: dict[str, Any] = {"extends": SCENARIO, "name": name, "mission": {"fly_out": None}}
    for setting in matching:
        section, key = setting.key.split(".")
        values.setdefault(section, {})[key] = setting.value
    in_pursuit = flight.phases.in_pursuit(flight.times)
    ends_a_period = flight.phases.in_pursuit(flight.times - flight.period_s)  # so that it lasts `duration_s`
    logged = (in_pursuit | ends_a_period) & np.isfinite(flight.target[:, 0])
    if logged.sum() > 1:
        with TruthWriter(folder / PURSUIT_TRACK) as track:
            for t, motion in zip(flight.times[logged], flight.target[logged], strict=True):
                track.write(t, motion[:3], motion[3:])
        values.setdefault("target", {}).update(path="track", file=PURSUIT_TRACK, topic=None)
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style = False
    yaml.representer.sort_base_mapping_type_on_output = False
    with whole_file(folder / MATCHED) as file:
        yaml.dump(values, file)


def _links(flight: JoinedFlight, links: Sequence[LinkLog]) -> Iterator[tuple[str, float, str]]:
    losses = []
    runs_s = []
    for link in links:
        during = flight.phases.in_pursuit(link.times)
        losses.append(lost := ~link.arrived[during])
        if len(lost) > 1:
            interval_s = float(np.median(np.diff(link.times[during])))
            runs_s += [(run.stop - run.start) * interval_s for run in stretches(lost)]
    sent = sum(map(len, losses))
    if not sent:
        return
    count = int(sum(each.sum() for each in losses))
    yield "network.loss", count / sent, f"{count} of {sent} messages between recorded vehicles never arrived"
    if len(runs_s) >= _LEAST_RUNS and count / len(runs_s) * (1 - count / sent) > _BURSTY:
        yield "network.burst_s", float(np.mean(runs_s)), f"The mean length of {len(runs_s)} runs of losses"
    if (latencies_s := latency_range_s(links)) is not None:
        least_s, most_s = latencies_s
        basis = f"The periods in which messages were taken in put it between {least_s:.3f} and {most_s:.3f} s"
        yield "network.latency_s", (least_s + most_s) / 2, basis


def _computers(flight: JoinedFlight) -> Iterator[tuple[str, float, str]]:
    ages_s = np.concatenate(
        [
            each.rows["frame_age_s"][flight.phases.in_pursuit(each.times)]
            - each.recording.log.settings.radio.wait_s
            for each in flight.team
        ]
    )
    if np.isfinite(ages_s).any():
        basis = "The median time from a frame's exposure to its setpoint, less the wait for the radio"
        yield "observers.compute_latency_s", max(float(np.nanmedian(ages_s)), 0.0), basis


def _sensors(flight: JoinedFlight) -> Iterator[tuple[str, float, str]]:
    """Yield the sizes of the errors that self-calibration had found in the second half of the pursuit."""
    settled = []
    for vehicle in flight.team:
        errors = vehicle.rows["pose_error"][flight.phases.in_pursuit(vehicle.times)]
        errors = errors[np.isfinite(errors).all(axis=1)]
        settled += [np.mean(np.square(errors[len(errors) // 2 :]), axis=0)] if len(errors) else []
    if not settled:
        return
    east, north, up, azimuth, elevation, clock = np.mean(settled, axis=0).tolist()
    count = len(flight.names)
    whole = count / (count - 1)  # A position's error is known only relative to the team's mean of it.
    basis = f"The RMS of what self-calibration found on {len(settled)} vehicles: "
    sizes = {
        "position_sigma_m": (math.sqrt(whole * (east + north) / 2), "their GPS errors against each other"),
        "height_sigma_m": (math.sqrt(whole * up), "their heights against each other"),
        "heading_sigma_deg": (
            math.degrees(math.sqrt(max(azimuth - elevation, 0))),
            "their cameras' azimuth, less the mount's part in it",
        ),
        "mount_sigma_deg": (math.degrees(math.sqrt(elevation)), "their cameras' elevation"),
        "clock_sigma_s": (math.sqrt(clock), "their cameras' clocks"),
    }
    for key, (value, what) in sizes.items():
        yield f"sensors.{key}", value, basis + what


def _cue(flight: JoinedFlight) -> Iterator[tuple[str, float, str]]:
    positions: Array = flight.target[flight.phases.in_pursuit(flight.times), :3]
    if len(positions) and np.isfinite(positions[0]).all():
        error_m = math.dist(flight.team[0].recording.log.settings.cue_m, positions[0])
        yield "target.cue_error_m", error_m, "From the cue to the logged target, as the pursuit began"
