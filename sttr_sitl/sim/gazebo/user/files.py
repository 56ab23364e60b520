"""Reads the world and the models that a scenario names, and fills in the keys that they decide."""

from dataclasses import dataclass, replace
from pathlib import Path

from sttr_sitl.config.text import printable
from sttr_sitl.core.errors import InputError
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.gazebo.install import Gazebo
from sttr_sitl.sim.gazebo.user.drawing import lighten
from sttr_sitl.sim.gazebo.user.model import UserModel
from sttr_sitl.sim.gazebo.user.resolve import locate, model_file, resolve, resource_folders
from sttr_sitl.sim.gazebo.user.world import UserWorld
from sttr_sitl.sim.scene.airframe import is_measured, measured_name
from sttr_sitl.sim.truth import TARGET


@dataclass(frozen=True)
class UserFiles:
    """Each is None where the scenario uses what is shipped."""

    world: UserWorld | None = None
    observer: UserModel | None = None
    target: UserModel | None = None

    @classmethod
    def read(cls, scenario: Scenario, gazebo: Gazebo, stock: list[Path]) -> "UserFiles":
        """`stock` are the folders of PX4's own models and worlds, which are searched after the user's."""
        folders = resource_folders() + stock

        def model(name: Path | str | None, key: str, observes: bool) -> UserModel | None:
            if name is None:
                return None
            path = model_file(_find(name, key, folders))
            found = UserModel.read(*resolve(path, "model", gazebo, folders), path, observes)
            read = found.camera.sensor if found.camera else None
            return replace(found, changes=lighten(found.element, scenario.world, read))

        world = None
        if scenario.world.file is not None:
            path = _find(scenario.world.file, "world.file", folders)
            element, version = resolve(path, "world", gazebo, folders)
            world = UserWorld(path, element, version, changes=lighten(element, scenario.world))
            world.check_names({TARGET, *scenario.observers.names})
        observer = model(scenario.observers.model, "observers.model", observes=True)
        return cls(world, observer, model(scenario.target.model, "target.model", observes=False))

    def applied_to(self, scenario: Scenario) -> Scenario:
        """The scenario with the origin, the camera and the vehicles' widths that the files give.

        That is what a run folder keeps, so evaluation and replay need neither the files nor Gazebo.
        """
        changes: dict[str, object] = {}
        if self.world is not None and scenario.world.origin is None:
            changes["world"] = scenario.world.model_copy(update={"origin": self.world.origin()})
        if self.observer is not None and self.observer.camera is not None:
            as_flown = is_measured(scenario.observers.airframe)
            changes["camera"] = self.observer.camera.applied_to(scenario.camera, as_flown)
        for key, model in (("observers", self.observer), ("target", self.target)):
            if model is not None:
                section = getattr(scenario, key)
                if section.airframe != type(section)().airframe and not is_measured(section.airframe):
                    raise InputError(
                        f"{key}.airframe is {printable(section.airframe)}, but {key}.model is "
                        f"{model.source}. Leave one out"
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
