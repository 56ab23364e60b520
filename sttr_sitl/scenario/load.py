"""Loading a scenario by name or from a file, on top of the one that it extends."""

import difflib
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

from pydantic import BaseModel

from sttr_sitl.config.layers import Layer, read_layer
from sttr_sitl.config.settings import Overrides, build, dump_settings, merge, override_layers, stated_values
from sttr_sitl.config.text import quoted
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.resources import SCENARIOS
from sttr_sitl.scenario.degrees import SITE, as_written, twins_in
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.options import SECTIONS, model_with_options, replaced_sections

DEFAULT = "figure-eight"
MAX_EXTENDS = 20
"""Deeper than any real chain of files."""
_MAX_NAME = 200


def shipped_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SCENARIOS.glob("*.yaml"))}


def load_scenario(source: str | Path = DEFAULT, overrides: Overrides = ()) -> Scenario:
    """`source` is a shipped name or a YAML file. A file that `extends` nothing starts from the default.

    A plug-in that is given `options` is imported, so that they are read and checked like any other key.
    """
    path = _find(source, Path(), "")
    scenario = _load(Scenario, path, overrides)
    sections = [section for section in SECTIONS if getattr(scenario, section).options]
    if not sections:
        return scenario
    typed = _load(model_with_options(scenario, sections), path, overrides)
    checked = {}
    for section in sections:
        values = getattr(typed, section).options.model_dump(mode="json", exclude_unset=True, by_alias=True)
        checked[section] = {"options": values}
    return build(Scenario, [_as_layer(scenario), Layer((), checked, {})])


def load_resolved(path: Path) -> Scenario:
    """A run folder's scenario. It extends nothing, so no other file is opened and no plug-in imported."""
    return build(Scenario, [read_layer(Scenario, path)], _mistakes)


def apply_overrides(scenario: Scenario, overrides: Overrides) -> Scenario:
    """A validated copy with the overrides applied. It imports no plug-in, so their options stay unchecked."""
    return _build(Scenario, [[_as_layer(scenario)], override_layers(as_written(Scenario), overrides)])


def dump_scenario(scenario: Scenario) -> str:
    """YAML that states every setting, and that `load_scenario` reads as an equal scenario."""
    return dump_settings(scenario)


def _as_layer(scenario: Scenario) -> Layer:
    return Layer((), stated_values(scenario), {})


def _load(model: type[Scenario], path: Path, overrides: Overrides) -> Scenario:
    *bases, own = _layers(as_written(model), path, ())
    labels = Layer((), {"name": path.stem[:_MAX_NAME], "description": ""}, {})
    changes = override_layers(as_written(model), overrides)
    return _build(model, [*([base] for base in bases), [labels, own], changes])


def _build(model: type[Scenario], sources: list[list[Layer]]) -> Scenario:
    """Each source is a file, or all the overrides. One that replaces a plug-in drops its options too."""
    written = as_written(model)
    layers = sources[0]
    kept = [layers]
    for source in sources[1:]:
        before = merge(written, layers)[0]
        after = merge(written, layers + source)[0]
        dropped = [Layer((section, "options"), None, {}) for section in replaced_sections(before, after)]
        layers = layers + dropped + source
        kept.append(dropped + source)
    if SITE in after or any(twins_in(after)):
        from sttr_sitl.scenario.placing import placed  # most scenarios need none of the readers of maps

        layers = [placed(written, kept)]
    return build(model, layers, _mistakes)


def _mistakes(scenario: Scenario) -> Iterator[tuple[str, str]]:
    names = scenario.observers.names
    network = scenario.network
    yield from scenario.gates.mistakes(names, scenario.estimator.shadows)
    named: dict[str, tuple[str, ...]] = {
        f"network.links.{i}": link for i, link in enumerate(network.links or ())
    }
    for index, outage in enumerate(network.outages):
        named[f"network.outages.{index}"] = (*filter(None, [outage.observer]), *chain(*outage.groups))
    for key, observers in named.items():
        yield from (
            (key, f"{name!r} is not one of {', '.join(names)}") for name in observers if name not in names
        )


def _layers(model: type[BaseModel], path: Path, visited: tuple[Path, ...]) -> list[Layer]:
    layer = read_layer(model, path)
    values = dict(layer.value)
    visited = (*visited, path.resolve())
    base = values.pop(
        "extends", None if visited[-1] == (SCENARIOS / f"{DEFAULT}.yaml").resolve() else DEFAULT
    )
    layer = replace(layer, value=values)
    if base is None:
        return [layer]
    place = f"{layer.places.get(('extends',), path)}: extends: "
    if not isinstance(base, str):
        raise InputError(f"{place}should be a shipped scenario's name or a file, not {quoted(base)}")
    parent = _find(base.replace("\\", "/"), path.parent, place)
    if parent.resolve() in visited or len(visited) > MAX_EXTENDS:
        raise InputError(f"{place}the files extend each other in a circle, or more than {MAX_EXTENDS} deep")
    return [*_layers(model, parent, visited), layer]


def _find(source: str | Path, folder: Path, place: str) -> Path:
    shipped = shipped_scenarios()
    if isinstance(source, str) and source in shipped:
        return shipped[source]
    try:
        if (path := folder / Path(source).expanduser()).exists():
            return path
    except (OSError, RuntimeError):
        pass
    close = difflib.get_close_matches(str(source), shipped, n=1)
    advice = f"Did you mean {close[0]}?" if close else "`sttr-sitl scenarios` lists the shipped ones"
    raise InputError(f"{place}{str(source)!r} is neither a file nor a shipped scenario. {advice}")
