"""Running the onboard code again on a run's recorded inputs. It is open loop: the flight stays as it was."""

from collections.abc import Callable
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from sttr_sitl.autonomy.perception.networks import weight_versions
from sttr_sitl.config.settings import Overrides
from sttr_sitl.core.errors import InputError
from sttr_sitl.recording.folder import MEASUREMENTS, SCENARIO, is_onboard_folder
from sttr_sitl.results.run_recording import Recording
from sttr_sitl.results.step import Step
from sttr_sitl.results.summary import Summary
from sttr_sitl.results.writer import RunWriter
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.runner.replay_guard import refuse_closed_loop, refuse_code
from sttr_sitl.runner.team import Team
from sttr_sitl.scenario.load import apply_overrides, load_resolved
from sttr_sitl.scenario.model import Scenario


def replay(
    folder: Path,
    out: Path,
    overrides: Overrides = (),
    *,
    trust: bool = False,
    on_step: Callable[[Step], None] = lambda _: None,
) -> Summary:
    """Replay the run in `folder` into a new folder of its kind. `trust` loads any code that it names."""
    if is_onboard_folder(folder):
        from sttr_sitl.runner.onboard_replay import replay_onboard

        return replay_onboard(folder, out, overrides, trust)
    recording = Recording(folder)
    if recording.origin.field_flight is not None:
        raise InputError(
            f"{folder} was scored from a real flight, and holds no simulated radio. "
            "Replay each vehicle's own folder"
        )
    stored = load_resolved(folder / SCENARIO)
    # A stored scenario states every key, so a gate that it lacks did not exist when it flew.
    later_gates = [key for key in stored.gates.limits() if key not in stored.gates.model_fields_set]
    as_flown: dict[str, object] = {f"gates.{key}": None for key in later_gates}
    if "send_hz" not in stored.network.model_fields_set:  # It sent a full message for each frame, fit or not.
        as_flown |= {"network.send_hz": stored.camera.rate_hz, "network.compact": False}
    stored = apply_overrides(stored, as_flown)
    if recording.is_light and stored.perception.kind == "vision":
        raise InputError(
            f"{folder}: this --light recording has no frames to replay. Fly its {SCENARIO} again, "
            f"or try other estimators on its {MEASUREMENTS} with `sttr-sitl estimate`"
        )
    scenario = apply_overrides(stored, overrides)
    refuse_closed_loop(stored, scenario)
    if not trust:
        refuse_code(folder / SCENARIO, stored, overrides, apply_overrides)
    # The lens comes from the recording, so its calibration file need not exist any more.
    config = onboard_config(scenario, recording.cue, recording.camera)
    team = Team(scenario, config)
    versions = _versions(recording, scenario)
    writer = RunWriter(out, scenario, recording.origin.sim, recording.camera)
    with writer.finishing():
        writer.note_replay(folder.resolve().name)
        writer.note_cue(config.cue)
        writer.note_versions(versions)
        for recorded in recording.steps(scenario.observers.names):
            step = recorded.step
            outputs, packets = team.step(step.t, step.phase, step.sensors, step.truth)
            step = replace(step, outputs=outputs, packets=packets)
            writer.add(step)
            on_step(step)
        ending = recording.ending()
        writer.warnings += ending.warnings
        writer.stored_collisions = ending.stored_collisions
        if unjudged := [key for key in later_gates if getattr(scenario.gates, key) is None]:
            writer.warnings.append(
                f"This run is older than the gates on {', '.join(unjudged)}, so they are off. "
                "Judge by one with --set gates.NAME=LIMIT."
            )
        return writer.finish(ending.error and f"the recorded run did not finish: {ending.error}")
    return writer.finish()


def _versions(recording: Recording, scenario: Scenario) -> dict[str, str]:
    """The recorded simulator's and today's code's. One that has changed also keeps its value as flown."""
    flown = recording.origin.versions
    today = {"sttr-sitl": version("sttr-sitl")}
    today |= weight_versions(scenario.perception) if scenario.perception.kind == "vision" else {}
    changed = [name for name in today if flown.get(name, today[name]) != today[name]]
    return {f"{name} as flown": flown[name] for name in changed} | flown | today
