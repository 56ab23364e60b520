"""Writing `run.mcap` as the run goes."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Array, Gyro
from sttr_sitl.recording import foxglove
from sttr_sitl.recording.codec import encode
from sttr_sitl.recording.folder import FORMAT_VERSION, SCENARIO
from sttr_sitl.recording.mcap_writer import McapWriter
from sttr_sitl.recording.observer_topics import observer_messages
from sttr_sitl.results.recording import scene
from sttr_sitl.results.recording.messages import RADIO_TOPIC, STEP_TOPIC, Radio, StepEnd
from sttr_sitl.results.step import Step
from sttr_sitl.results.verdict import Ending
from sttr_sitl.scenario.model import Scenario

_NO_GYRO = Gyro(np.empty(0), np.empty((0, 3)))
"""Without the frames, the gyro is of no use."""


class Recorder:
    """Steps wait in memory until `flush`."""

    def __init__(
        self,
        path: Path,
        scenario: Scenario,
        scenario_text: str,
        sim: str,
        camera: Camera,
        light: bool = False,
    ) -> None:
        """A `light` recording has no frames, and nothing that is only for looking at."""
        self._observers, self._camera = scenario.observers.names, camera
        self._offset = np.array(scenario.camera.offset_m)
        self._begun, self._light = False, light
        self._file = McapWriter(path)
        self._file.note(
            "run", {"format_version": str(FORMAT_VERSION), "sim": sim, "camera": encode(camera).decode()}
        )
        if light:
            self._file.note("run", {"level": "light"})
        self._file.attach(SCENARIO, scenario_text)

    def note_versions(self, versions: Mapping[str, str]) -> None:
        self._file.note("versions", versions)

    def note_cue(self, cue: Array) -> None:
        self._file.note("briefing", {"cue": json.dumps(cue.tolist())})

    def note_replay(self, source: str) -> None:
        self._file.note("replay", {"of": source.encode(errors="replace").decode()})

    def add(self, step: Step, wall_s: float) -> None:
        t = step.t
        messages = {} if self._light else self._for_viewers(step)
        if step.packets:
            messages[RADIO_TOPIC] = Radio(step.packets)
        for name, sensors in step.sensors.items():
            kept = replace(sensors, frame=None, gyro=_NO_GYRO) if self._light and sensors.frame else sensors
            messages |= observer_messages(name, kept, step.outputs[name])
        messages[STEP_TOPIC] = StepEnd(
            t, step.phase, wall_s, step.truth, step.navigation, step.views, step.latencies_s, step.collisions
        )
        self._file.add(t, messages)

    def flush(self) -> None:
        self._file.flush()

    def close(self, ending: Ending) -> None:
        """Write the last steps, and then how the run ended."""
        self._file.close({"ending": {"json": json.dumps(asdict(ending))}})

    def _for_viewers(self, step: Step) -> dict[str, object]:
        messages: dict[str, object] = {"/tf": scene.transforms(step, self._offset)}
        if not self._begun:
            self._begun = True
            messages["/scene"] = scene.scene(step.t, self._observers)
            for name in self._observers:
                messages[f"/{name}/calibration"] = foxglove.calibration(step.t, name, self._camera)
        return messages
