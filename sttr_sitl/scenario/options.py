"""The three sections of a scenario that hold a plug-in's `options`."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, create_model

from sttr_sitl.config.options import check_options, declared_options
from sttr_sitl.config.plugins import is_plugin, load_plugin
from sttr_sitl.config.section import null_as_empty
from sttr_sitl.scenario.model import Scenario

SECTIONS = {
    "estimator": ("estimators", ("name", "shadows")),
    "perception": ("detectors", ("detector",)),
    "pursuit": ("controllers", ("controller",)),
}
"""Each section's entry-point group, and its keys that name plug-ins."""


def model_with_options(scenario: Scenario, sections: Iterable[str] = SECTIONS) -> type[Scenario]:
    """A scenario model in which the `options` of `sections` are typed. This imports their plug-ins."""
    fields: dict[str, Any] = {}
    for section in sections:
        options = declared_options(_classes(scenario, section))
        plain = type(getattr(scenario, section))
        field = Field(
            default=options.model_construct(), description=plain.model_fields["options"].description
        )
        annotation: Any = Annotated[options, BeforeValidator(null_as_empty)]
        typed = create_model(
            plain.__name__, __base__=plain, __doc__=plain.__doc__, options=(annotation, field)
        )
        for model in (options, typed):
            model.model_rebuild()  # older pydantic cannot put a default of an unbuilt model into a schema
        fields[section] = (typed, typed.model_construct())
    return create_model(Scenario.__name__, __base__=Scenario, __doc__=Scenario.__doc__, **fields)


def check_plugins(scenario: Scenario) -> None:
    """Import every plug-in that the scenario names, and check its options. Raises InputError."""
    for section in SECTIONS:
        check_options(section, _classes(scenario, section), getattr(scenario, section))


def replaced_sections(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    """The sections whose options lose all their plug-ins from one scenario's raw values to the next's."""
    return [
        section
        for section in SECTIONS
        if isinstance(before.get(section), dict)
        and before[section].get("options")
        and (named := _plugin_names(before[section], section))
        and named.isdisjoint(_plugin_names(after.get(section), section))
    ]


def _plugin_names(values: object, section: str) -> set[str]:
    group, keys = SECTIONS[section]
    given = [values.get(key) for key in keys] if isinstance(values, dict) else []
    names = [name for value in given for name in (value if isinstance(value, list) else [value])]
    return {name for name in names if isinstance(name, str) and is_plugin(name, group)}


def _classes(scenario: Scenario, section: str) -> list[object]:
    from sttr_sitl.autonomy.estimation.registry import estimator_classes
    from sttr_sitl.autonomy.pursuit.controllers import controller_class

    if section == "estimator":
        return [*estimator_classes(scenario.estimator)]
    if section == "pursuit":
        return [controller_class(scenario.pursuit.controller)]
    name = scenario.perception.detector
    unused = name == "yolo" or (scenario.perception.kind != "vision" and not scenario.perception.options)
    return [] if unused else [load_plugin("perception.detector", name, "detectors", ["yolo"])]
