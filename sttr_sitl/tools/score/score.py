"""Makes the usual run folder from a real flight's recordings. The verdict is the one that every run gets."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from sttr_sitl.autonomy.config import AutonomySettings
from sttr_sitl.config.settings import Overrides, flatten
from sttr_sitl.core.errors import InputError
from sttr_sitl.recording.folder import refuse_results
from sttr_sitl.results.field_flight import FIELD, FieldFlight, RecordedObserver, RecordedOrder
from sttr_sitl.results.summary import Summary
from sttr_sitl.results.writer import RunWriter
from sttr_sitl.scenario.load import DEFAULT, apply_overrides, load_scenario
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.site import SiteMap
from sttr_sitl.tools.score.alignment import align
from sttr_sitl.tools.score.clocks import team_clocks
from sttr_sitl.tools.score.links import link_logs, packets_by_step
from sttr_sitl.tools.score.matching import MATCHED, PURSUIT_TRACK, matching_settings, write_matched
from sttr_sitl.tools.score.recordings import VehicleLog, read_team, team_warnings
from sttr_sitl.tools.score.steps import JoinedFlight
from sttr_sitl.tools.score.timing import TimedVehicle, phase_times, step_times
from sttr_sitl.tools.score.truth import TargetLog, TruthOptions, describe_truth, truth_warnings

_WITH_GPS = "figure-eight-gps"
"""The shipped scenario whose gates allow for the error that a team's ordinary GPS receivers share."""
_ACTING_KEYS = ("gates", "name", "description", "world.obstacles", "observers.acquire_timeout_s")
"""What `--set` can change. Everything else is as it was flown."""
_SHORT_SHARE = 0.9
"""A pursuit that is shorter than this share of the planned one gets a warning."""


def score(
    recordings: Sequence[Path],
    out: Path,
    truth: TruthOptions | None = None,
    *,
    planned: str | Path | None = None,
    overrides: Overrides = (),
    light: bool = False,
) -> Summary:
    """Judge a flight into the new folder `out`. The scenario that was `planned` gives its gates and site."""
    refuse_results(out)
    for name in (MATCHED, PURSUIT_TRACK):
        if (out / name).exists():
            raise InputError(f"{out} already holds {name}, which is never overwritten. Choose another folder")
    vehicles = read_team(recordings)
    if not any(len(each.rows) for each in vehicles):
        raise InputError(f"{vehicles[0].log.path}: it ends before its first period, so there is no flight")
    scenario = _scenario(vehicles, planned, overrides)
    planned_s = scenario.duration_s if planned else 0.0
    names = dict(zip(vehicles[0].log.settings.team, scenario.observers.names, strict=True))
    clocks = team_clocks([each for each in vehicles if len(each.rows)])
    team = [
        TimedVehicle(names[each.name], each, clocks[each.name]) for each in vehicles if each.name in clocks
    ]
    warnings = [*_recording_warnings(names, vehicles, team), *team_warnings(vehicles)]

    rate_hz = scenario.camera.rate_hz
    times = step_times(team, rate_hz)
    phases = phase_times(team, scenario.observers.acquire_timeout_s)
    pursuit_times = times[phases.in_pursuit(times)]
    pursuit_s = len(pursuit_times) / rate_hz
    if pursuit_s < _SHORT_SHARE * planned_s:
        warnings.append(f"The pursuit lasted {pursuit_s:.1f} s, and the scenario planned {planned_s:g} s.")
    scenario = _as_flown(scenario, team, pursuit_s)

    target = np.full((len(times), 6), math.nan)
    fit = None
    if truth is not None:
        log = TargetLog(truth, team[0].recording.log.settings.origin)
        alignment = align(log, team, max(scenario.data_sheet.position_sigmas_m), truth.clock_offset_s)
        fit = describe_truth(log, alignment, pursuit_times)
        target = log.motion(times + fit.clock_offset_s)
        warnings += truth_warnings(log, alignment, fit)
    links = link_logs(team)
    flight = JoinedFlight(
        names=scenario.observers.names,
        team=team,
        times=times,
        period_s=1 / rate_hz,
        phases=phases,
        target=target,
        frame_offset_m=np.array(fit.frame_offset_m) if fit else np.zeros(3),
        packets=packets_by_step(links, times),
    )
    facts = FieldFlight(
        _observers(names, team), fit, matching_settings(flight, links, scenario), _orders(team)
    )
    return _write(out, scenario, flight, facts, warnings, light)


def _write(
    out: Path, scenario: Scenario, flight: JoinedFlight, facts: FieldFlight, warnings: list[str], light: bool
) -> Summary:
    first = flight.team[0].recording.log
    writer = RunWriter(out, scenario, FIELD, first.camera, light=light)
    with writer.finishing():
        writer.warnings += warnings
        writer.note_field_flight(facts)
        writer.note_cue(np.array(first.settings.cue_m))
        writer.note_versions(_versions(flight.team))
        write_matched(out, flight, facts.matching, scenario.name)
        for step in flight.steps():
            writer.add(step, wall_s=step.t)
    return writer.finish()


def _scenario(vehicles: Sequence[VehicleLog], planned: str | Path | None, overrides: Overrides) -> Scenario:
    """Return the planned scenario with the settings that the first vehicle flew by, and the overrides."""
    settings = vehicles[0].log.settings
    has_gps_errors = settings.data_sheet.position_sigma_m > (load_scenario().gates.position_rmse_m or 0)
    base = load_scenario(planned or (_WITH_GPS if has_gps_errors else DEFAULT))
    flown: dict[str, Any] = settings.model_dump(mode="json", include=set(AutonomySettings.model_fields))
    flown |= {} if planned else {"name": "flight", "description": ""}
    flown |= {
        "camera.rate_hz": min(each.log.settings.camera.rate_hz for each in vehicles),
        "safety.map": SiteMap.NONE,  # What it was told of the obstacles is among its keep-out volumes.
        "world.origin": settings.origin,
        "observers.count": len(settings.team),
        "observers.pads_m": None,
        "network.wait_s": settings.radio.wait_s,
        "network.channel_bit_s": settings.radio.capacity_bit_s,
        "network.send_hz": settings.radio.send_hz,
        "network.compact": settings.radio.compact,
        "network.links": None,
        "network.outages": [],
        "faults": [],
        "orders": [],
    }
    recorded = apply_overrides(base, flown)
    scenario = apply_overrides(recorded, overrides)
    before = flatten(recorded)
    for key, value in flatten(scenario).items():
        if value != before.get(key) and not f"{key}.".startswith(tuple(f"{each}." for each in _ACTING_KEYS)):
            raise InputError(
                f"--set {key}: this cannot act on a flight that is over. `score` takes only "
                f"{', '.join(_ACTING_KEYS)}"
            )
    return scenario


def _as_flown(scenario: Scenario, team: Sequence[TimedVehicle], pursuit_s: float) -> Scenario:
    """Return the scenario with the pursuit's length, and with the pads if every take-off was recorded."""
    flown: dict[str, Any] = {"duration_s": round(pursuit_s, 3)} if pursuit_s else {}
    starts = [each.rows[0] for each in team if each.rows["on_ground"][0]]
    pads_m = np.array([row["position"][:2] for row in starts]).round(2)
    if len(starts) == scenario.observers.count and np.isfinite(pads_m).all():
        flown["observers.pads_m"] = pads_m.tolist()
    return apply_overrides(scenario, flown)


def _observers(names: dict[str, str], team: Sequence[TimedVehicle]) -> tuple[RecordedObserver, ...]:
    found = {name: RecordedObserver(name, own_name, None, None) for own_name, name in names.items()}
    for vehicle in team:
        middle_t = float(np.median(vehicle.times))
        found[vehicle.name] = RecordedObserver(
            name=vehicle.name,
            own_name=vehicle.recording.name,
            recorded_s=(float(vehicle.times[0]), float(vehicle.times[-1])),
            clock_offset_s=vehicle.clock.to_own(middle_t) - middle_t,
        )
    return tuple(found.values())


def _orders(team: Sequence[TimedVehicle]) -> tuple[RecordedOrder, ...]:
    """Return every vehicle's orders on the run's clock, the earliest first."""
    orders = [
        replace(order, t=vehicle.clock.to_run(order.t), observer=vehicle.name)
        for vehicle in team
        for order in vehicle.recording.orders
    ]
    return tuple(sorted(orders, key=lambda order: order.t))


def _recording_warnings(
    names: dict[str, str], vehicles: Sequence[VehicleLog], team: Sequence[TimedVehicle]
) -> Iterator[str]:
    """Yield a sentence on each vehicle whose recording is missing, of no use, or incomplete."""
    given = {each.name: each for each in vehicles}
    timed = {each.recording.name: each for each in team}
    for name in names:
        if name not in given:
            yield f"No recording of {name} was given."
        elif not len(given[name].rows):
            yield f"The recording of {name} ends before its first period."
        elif name not in timed:
            yield f"The recording of {name} is left out: no radio timed its clock against the others'."
        else:
            vehicle = timed[name]
            if not vehicle.rows["on_ground"][0]:
                yield f"The recording of {name} begins in the air, at t = {vehicle.times[0]:.1f} s."
            how = "ends" if vehicle.recording.log.complete else "is cut off, as by a power loss,"
            where = "on the ground" if vehicle.rows["on_ground"][-1] else "in the air"
            if not (vehicle.recording.log.complete and vehicle.rows["on_ground"][-1]):
                when = f"at t = {vehicle.times[-1]:.1f} s"
                yield f"The recording of {name} {how} {where} {when}. It counts until then."


def _versions(team: Sequence[TimedVehicle]) -> dict[str, str]:
    """Return what flew, with each value that any vehicle had, and the release that scored it."""
    flown: dict[str, dict[str, None]] = {}
    for vehicle in team:
        for name, value in vehicle.recording.log.notes.get("versions", {}).items():
            flown.setdefault(name, {})[value] = None
    versions = {name: " and ".join(values) for name, values in flown.items()}
    return versions | {"sttr-sitl that scored it": version("sttr-sitl")}
