"""Reading `run.mcap` back into steps."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.recording.codec import decode
from sttr_sitl.recording.folder import RECORDING, refuse_campaign
from sttr_sitl.recording.mcap_reader import DAMAGE, McapReader
from sttr_sitl.recording.observer_topics import read_observer
from sttr_sitl.results.recording.messages import RADIO_TOPIC, STEP_TOPIC, Radio, StepEnd
from sttr_sitl.results.step import Step
from sttr_sitl.results.summary import Provenance
from sttr_sitl.sim.truth import TARGET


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
            end.t, end.phase, end.truth, sensors, outputs, packets, end.navigation, end.views, end.latencies_s
        )
        return Recorded(step, end.wall_s)
