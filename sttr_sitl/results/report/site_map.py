"""What the report's map shows under the paths: obstacles, keep-out volumes, fence, pads and cue."""

from typing import Any

import numpy as np

from sttr_sitl.autonomy.pursuit.settings import KeepOut
from sttr_sitl.core.stamped import Array
from sttr_sitl.results.trace import Trace
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.scene.site import outline_of

_DECIMALS = 2
"""Centimetres."""


def site_map(trace: Trace, scenario: Scenario, cue: Array | None) -> dict[str, Any]:
    """Return the map's data. Every point is east and north in m."""
    areas = [
        _area(each.kind, each.volume, f"world.obstacles.{index}: a {each.kind}, {each.top_m:g} m high")
        for index, each in enumerate(scenario.world.obstacles)
    ]
    areas += [
        _area("keep-out", each, f"safety.keep_out.{index}: from {each.bottom_m:g} m to {each.top_m:g} m")
        for index, each in enumerate(scenario.safety.keep_out)
    ]
    hidden_at = trace["occluder_at"][trace["occluder"] != b""]
    return {
        "areas": areas,
        "fence": _rounded(scenario.safety.fence.corners),
        "ceiling": scenario.safety.ceiling_m,
        "pads": _rounded(trace["position"][0, :, :2]),
        "cue": None if cue is None else _rounded(cue[:2]),
        # One mark a square metre, where a line of sight met the scenery or an obstacle.
        "hidden": _rounded(np.unique(hidden_at.round(), axis=0)),
    }


def _area(kind: str, volume: KeepOut, label: str) -> dict[str, Any]:
    about_centre = outline_of(volume)  # type: ignore[arg-type]  # It reads only the size and the radius.
    outline = _rounded(about_centre + volume.centre_m)
    return {"kind": kind, "label": label, "centre": volume.centre_m, "outline": outline}


def _rounded(points: Array) -> list[Any]:
    return list(points.round(_DECIMALS).tolist())
