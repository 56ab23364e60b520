"""Draw the README's animation from a run folder: three cameras' views, beside a map of the whole flight.

python -m scripts.make_animation RUN docs/images/sortie.webp
"""

from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
import typer

from sttr_sitl.core.stamped import Array, Image
from sttr_sitl.results.run_recording import Recording
from sttr_sitl.results.step import Phase, Step
from sttr_sitl.scenario.load import load_resolved
from sttr_sitl.scenario.site import ObstacleKind, SiteObstacle
from sttr_sitl.sim.truth import TARGET

_CAMERAS = 3
"""How many observers' views are shown."""
_TILE_WIDTH_PX = 280
_TILE_HEIGHT_PX = 210
_CAPTION_PX = 20
_INSET_PX = 72
"""The side of the enlarged view of the target."""
_ZOOMED_PX = 48
"""The side of the part of the frame that the inset shows."""
_MAP_MARGIN_M = 8.0
_TRAIL_S = 4.0
"""How long a line each vehicle leaves on the map."""
_QUALITY = 50
"""WebP's quality. A higher one makes a file that is slow to load."""
_BOX = (60, 255, 90)
_WHITE = (255, 255, 255)
_GROUND = (241, 244, 236)
_PATH = (200, 204, 208)
_INK = (28, 36, 48)
_OBSERVER_COLOURS = ((0, 114, 178), (230, 159, 0), (0, 158, 115))
"""Those of the report."""
_OBSTACLE_COLOURS = {
    ObstacleKind.BUILDING: (160, 150, 142),
    ObstacleKind.TREE: (140, 180, 125),
    ObstacleKind.MAST: (90, 90, 90),
}


class PlanView:
    """A view from above of the obstacles and the target's whole path, as large as one camera's tile."""

    def __init__(self, steps: Sequence[Step], obstacles: Sequence[SiteObstacle]) -> None:
        self._times = np.array([step.t for step in steps])
        self._paths = {
            name: np.array([step.truth[name].position[:2] for step in steps]) for name in steps[0].truth
        }
        places = np.vstack([*self._paths.values(), *(each.centre_m for each in obstacles)])
        self._centre = (places.min(axis=0) + places.max(axis=0)) / 2
        size_px = np.array([_TILE_WIDTH_PX, _TILE_HEIGHT_PX])
        self._px_per_m = min(size_px / (np.ptp(places, axis=0) + 2 * _MAP_MARGIN_M))
        self._background = np.full((_TILE_HEIGHT_PX, _TILE_WIDTH_PX, 3), _GROUND, np.uint8)
        self._draw_line(self._background, self._paths[TARGET], _PATH)
        for obstacle in obstacles:
            self._draw_obstacle(obstacle)

    def at(self, t: float, colours: dict[str, tuple[int, int, int]]) -> Image:
        """Return the map with each of these vehicles where it was at `t`."""
        picture = self._background.copy()
        recent = (t - _TRAIL_S <= self._times) & (self._times <= t)
        for name, colour in colours.items():
            trail = self._paths[name][recent]
            self._draw_line(picture, trail, colour)
            cv2.circle(picture, self._pixels(trail[-1]).tolist(), 3, colour, cv2.FILLED, cv2.LINE_AA)
        return picture

    def _pixels(self, places_m: Array) -> Array:
        from_centre = (places_m - self._centre) * [1, -1] * self._px_per_m
        return np.rint(from_centre + np.array([_TILE_WIDTH_PX, _TILE_HEIGHT_PX]) / 2).astype(np.int32)

    def _draw_line(self, picture: Image, places_m: Array, colour: tuple[int, int, int]) -> None:
        cv2.polylines(picture, [self._pixels(places_m)], isClosed=False, color=colour, lineType=cv2.LINE_AA)

    def _draw_obstacle(self, obstacle: SiteObstacle) -> None:
        centre = np.array(obstacle.centre_m)
        colour = _OBSTACLE_COLOURS[obstacle.kind]
        if any(obstacle.size_m):
            corners = self._pixels(centre + np.outer([-0.5, 0.5], obstacle.size_m))
            cv2.rectangle(self._background, *corners.tolist(), colour, cv2.FILLED)
        else:
            radius_px = max(2, round(obstacle.radius_m * self._px_per_m))
            middle = self._pixels(centre).tolist()
            cv2.circle(self._background, middle, radius_px, colour, cv2.FILLED, cv2.LINE_AA)


def _camera_tile(step: Step, name: str, colour: tuple[int, int, int]) -> Image:
    """Return an observer's frame with the box that it chose, which is also enlarged in a corner."""
    frame = step.sensors[name].frame.image
    output = step.outputs[name]
    tile = cv2.resize(frame, (_TILE_WIDTH_PX, _TILE_HEIGHT_PX), interpolation=cv2.INTER_AREA)
    tile[-_CAPTION_PX:] = colour
    caption = f"{name}: {output.state}"
    cv2.putText(
        tile, caption, (6, _TILE_HEIGHT_PX - 6), cv2.FONT_HERSHEY_SIMPLEX, 0.45, _WHITE, 1, cv2.LINE_AA
    )
    if output.sighting is not None:
        box = output.sighting.box
        corners = np.array([box.u, box.v]) + np.outer([-1, 1], [box.width / 2 + 5, box.height / 2 + 5])
        cv2.rectangle(tile, *np.rint(corners * _TILE_WIDTH_PX / frame.shape[1]).astype(int).tolist(), _BOX)
        inset = cv2.resize(cv2.getRectSubPix(frame, (_ZOOMED_PX,) * 2, (box.u, box.v)), (_INSET_PX,) * 2)
        cv2.rectangle(inset, (0, 0), (_INSET_PX - 1, _INSET_PX - 1), _BOX)
        tile[-_INSET_PX:, -_INSET_PX:] = inset
    return tile


def main(run: Path, out: Path, start_s: float = 10, seconds: float = 24, every: int = 4) -> None:
    """Write the WebP file OUT. It starts so long into the pursuit, and is sped up by skipping frames."""
    scenario = load_resolved(run / "scenario.yaml")
    names = scenario.observers.names
    rate_hz = scenario.camera.rate_hz
    colours = dict(zip(names[:_CAMERAS], _OBSERVER_COLOURS, strict=False))
    site = PlanView(
        [each.step for each in Recording(run).steps(names, pixels=False)], scenario.world.obstacles
    )
    pursuit = (each.step for each in Recording(run).steps(names) if each.step.phase == Phase.PURSUIT)
    frames = []
    for index, step in enumerate(pursuit):
        if index / rate_hz >= start_s + seconds:
            break
        if index / rate_hz >= start_s and index % every == 0:
            tiles = [_camera_tile(step, name, colour) for name, colour in colours.items()]
            picture = np.hstack([*tiles, site.at(step.t, colours | {TARGET: _INK})])
            frames.append(cv2.cvtColor(picture, cv2.COLOR_RGB2BGR))
    animation = cv2.Animation()
    animation.frames = frames
    animation.durations = [1000 // rate_hz] * len(frames)
    if not cv2.imwriteanimation(str(out), animation, [cv2.IMWRITE_WEBP_QUALITY, _QUALITY]):
        raise SystemExit(f"error: {out} could not be written")


if __name__ == "__main__":
    typer.run(main)
