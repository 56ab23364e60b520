"""Reading `run.mcap` back into steps."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
import numpy as np

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.recording.codec import decode
from sttr_sitl.recording.folder import RECORDING, SUMMARY, refuse_campaign
from sttr_sitl.recording.mcap_reader import DAMAGE, McapReader
from sttr_sitl.recording.observer_topics import read_observer
from sttr_sitl.results.recording.messages import RADIO_TOPIC, STEP_TOPIC, Radio, StepEnd
from sttr_sitl.results.step import Step
from sttr_sitl.results.summary import Provenance, read_summary
from sttr_sitl.results.verdict import COLLISIONS, Ending
from sttr_sitl.sim.truth import TARGET

_DAMAGED = "the recording is cut off or damaged"
_NO_ENDING = "the recording is cut off before its verdict: the run was killed, or is still flying"


@dataclass(frozen=True)
class Recorded:
    step: Step
    wall_s: float


class Recording(McapReader):
    """A run folder's recording."""

    def __init__(self, folder: Path) -> None:
        if not (folder / RECORDING).is_file():
            refuse_campaign(folder)
            raise InputError(
                f"{folder} has no {RECORDING}: it is not a run folder, or the run was not recorded"
            )
        super().__init__(folder / RECORDING)
        try:
            cue = self.notes.get("briefing", {}).get("cue")
            self.cue: Array | None = None if cue is None else np.array(json.loads(cue), float).reshape(3)
        except DAMAGE:
            raise InputError(f"{self.path}: its cue is damaged") from None

    @property
    def is_light(self) -> bool:
        """Whether the frames were left out."""
        return self.notes["run"].get("level") == "light"

    @property
    def origin(self) -> Provenance:
        sim, replay_of = self.notes["run"].get("sim", ""), self.notes.get("replay", {}).get("of")
        return Provenance(sim, dict(self.notes.get("versions", {})), replay_of)

    def ending(self) -> Ending:
        """Return how the run ended, once all its steps have been read.

        A recording that does not say, and has no summary beside it to say so, counts as not finished.
        """
        flown = read_summary(self.path.parent) if (self.path.parent / SUMMARY).exists() else None
        if "ending" in self.notes:
            try:
                ending = msgspec.convert(json.loads(self.notes["ending"]["json"]), Ending)
            except (*DAMAGE, msgspec.ValidationError):
                ending = Ending(_DAMAGED)
        elif flown is not None:
            collided = next((gate for gate in flown.gates if gate.metric == COLLISIONS), None)
            ending = Ending(warnings=flown.warnings, stored_collisions=collided)
        else:
            return Ending(_NO_ENDING)
        if flown is not None and flown.error is not None:  # such as a disk that filled after the last step
            return replace(ending, error=flown.error)
        return ending if self.complete else replace(ending, error=ending.error or _DAMAGED)

    def steps(self, observers: tuple[str, ...], *, pixels: bool = True) -> Iterator[Recorded]:
        """Every whole step. With `pixels=False`, frames are not decoded, and so not checked."""
        return self.groups(STEP_TOPIC, lambda messages: self._step(messages, observers, pixels))

    def _step(self, messages: dict[str, bytes], observers: tuple[str, ...], pixels: bool) -> Recorded:
        end = decode(messages[STEP_TOPIC], StepEnd)
        if set(end.truth) != {TARGET, *observers}:
            raise InputError(f"{self.path}: its vehicles are not those of the scenario beside it")
        ran = {n: read_observer(messages, n, pixels) for n in observers if f"/{n}/input" in messages}
        sensors = {name: each[0] for name, each in ran.items()}
        outputs = {name: each[1] for name, each in ran.items()}
        packets = decode(messages[RADIO_TOPIC], Radio).packets if RADIO_TOPIC in messages else ()
        step = Step(
            end.t,
            end.phase,
            end.truth,
            sensors,
            outputs,
            packets,
            end.navigation,
            end.views,
            end.latencies_s,
            end.collisions,
        )
        return Recorded(step, end.wall_s)
