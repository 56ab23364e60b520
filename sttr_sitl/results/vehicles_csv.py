"""`vehicles.csv`: where each vehicle was, where its autopilot put it, and where it put itself."""

import csv
import math
from pathlib import Path

from sttr_sitl.core.geometry.frames import heading
from sttr_sitl.core.stamped import Odometry
from sttr_sitl.results.step import Step
from sttr_sitl.sim.truth import TrueState

_HEADER = "t,vehicle,px,py,pz,yaw_deg,nav_px,nav_py,nav_pz,nav_yaw_deg,own_px,own_py,own_pz"


class VehicleWriter:
    """Writes a row for each vehicle and step. Cells that do not apply are empty."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("x", encoding="utf-8", newline="")
        self._rows = csv.writer(self._file, lineterminator="\n")
        self._rows.writerow(_HEADER.split(","))

    def write(self, step: Step) -> None:
        for name, truth in step.truth.items():
            own = step.outputs[name].position if name in step.outputs else None
            cells = [None] * 3 if own is None else own.tolist()
            self._rows.writerow([float(step.t), name, *_pose(truth), *_pose(step.reported(name)), *cells])

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        self._file.close()


def _pose(state: TrueState | Odometry | None) -> list[float | None]:
    return (
        [None] * 4
        if state is None
        else [*state.position.tolist(), math.degrees(heading(state.world_from_body))]
    )
