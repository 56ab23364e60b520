"""Reads the world and the models that a scenario names, and fills in the keys that they decide."""

from dataclasses import dataclass, replace
from pathlib import Path

from sttr_sitl.config.text import printable
from sttr_sitl.core.errors import InputError
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.site import MOST_OBSTACLES, SiteObstacle
from sttr_sitl.scenario.world import room_on_map
from sttr_sitl.sim.gazebo.install import Gazebo
from sttr_sitl.sim.gazebo.user.drawing import lighten
from sttr_sitl.sim.gazebo.user.model import UserModel
from sttr_sitl.sim.gazebo.user.obstacles import world_obstacles
from sttr_sitl.sim.gazebo.user.resolve import locate, model_file, resolve, resource_folders
from sttr_sitl.sim.gazebo.user.world import UserWorld
from sttr_sitl.sim.scene.airframe import is_measured, measured_name
from sttr_sitl.sim.survey import known_pads
from sttr_sitl.sim.truth import TARGET


@dataclass(frozen=True)
class UserFiles:
    """Each is None where the scenario uses what is shipped."""

    world: UserWorld | None = None
    observer: UserModel | None = None
    target: UserModel | None = None
    obstacles: tuple[SiteObstacle, ...] = ()
    """Those that the world's collision shapes give."""

    @classmethod
    def read(cls, scenario: Scenario, gazebo: Gazebo | None, stock: list[Path]) -> "UserFiles":
        """`stock` are the folders of PX4's own models and worlds, which are searched after the user's.

        Without `gazebo`, the files can be measured but not flown.
        """
        folders = resource_folders() + stock

        def model(name: Path | str | None, key: str, observes: bool) -> UserModel | None:
            if name is None:
                return None
            path = model_file(_find(name, key, folders))
            found = UserModel.read(*resolve(path, "model", gazebo, folders), path, observes)
            read = found.camera.sensor if found.camera else None
            return replace(found, changes=lighten(found.element, scenario.world, read))

        world = None
        obstacles: tuple[SiteObstacle, ...] = ()
        if scenario.world.file is not None:
            path = _find(scenario.world.file, "world.file", folders)
            element, version = resolve(path, "world", gazebo, folders)
            world = UserWorld(path, element, version, changes=lighten(element, scenario.world))
            world.check_names({TARGET, *scenario.observers.names})
            most = min(MOST_OBSTACLES, room_on_map(scenario.safety))
            measured = world_obstacles(world, known_pads(scenario), most)
            world = replace(world, warnings=measured.left_out)
            obstacles = measured.obstacles
        observer = model(scenario.observers.model, "observers.model", observes=True)
        return cls(world, observer, model(scenario.target.model, "target.model", observes=False), obstacles)

    def applied_to(self, scenario: Scenario) -> Scenario:
        """The scenario with the origin, obstacles, camera and vehicles' widths that the files give.

        That is what a run folder keeps, so evaluation and replay need neither the files nor Gazebo.
        """
        changes: dict[str, object] = {}
        if self.world is not None:
            found = {
                "origin": scenario.world.origin or self.world.origin(),
                "obstacles": self.obstacles,
                "obstacles_from_file": True,
            }
            changes["world"] = scenario.world.model_copy(update=found)
        if self.observer is not None and self.observer.camera is not None:
            as_flown = is_measured(scenario.observers.airframe)
            changes["camera"] = self.observer.camera.applied_to(scenario.camera, as_flown)
        for key, model in (("observers", self.observer), ("target", self.target)):
            if model is not None:
                section = getattr(scenario, key)
                if section.airframe != type(section)().airframe and not is_measured(section.airframe):
                    given = printable(section.airframe) if isinstance(section.airframe, str) else "given"
                    raise InputError(
                        f"{key}.airframe is {given}, but {key}.model is {model.source}. Leave one out"
                    )
                changes[key] = section.model_copy(update={"airframe": measured_name(model.width_m)})
        return scenario.model_copy(update=changes)


def _find(name: Path | str, key: str, folders: list[Path]) -> Path:
    if isinstance(name, Path):
        if not name.exists():
            raise InputError(f"{key}: there is no {printable(str(name))}")
        return name
    uri = name
    if name.startswith("world://"):
        uri = f"model://{name.removeprefix('world://').removesuffix('.sdf')}.sdf"
    if (found := locate(uri, Path.cwd(), folders)) is None:
        places = ", ".join(map(str, folders)) or "which is empty"
        raise InputError(
            f"{key}: {printable(name)} is not under GZ_SIM_RESOURCE_PATH or PX4's folders: {places}"
        )
    return found
