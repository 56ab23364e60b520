"""Every setting has stated limits, and whatever is within or past them is flown or refused."""

import math
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sttr_sitl.core.errors import InputError
from sttr_sitl.onboard.settings import CompanionSettings
from sttr_sitl.runner.run import fly
from sttr_sitl.scenario.degrees import as_written
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.warnings import scenario_warnings
from sttr_sitl.sim.paths import path_warnings
from sttr_sitl.tools.init.schema import resolve

SCHEMA = Scenario.model_json_schema()


def members(schema, node):
    """The alternatives that a node of a JSON Schema allows."""
    node = resolve(schema, node)
    options = node.get("anyOf", node.get("oneOf"))
    return [each for option in options for each in members(schema, option)] if options else [node]


def bounds(node):
    low = node.get("minimum", node.get("exclusiveMinimum"))
    high = node.get("maximum", node.get("exclusiveMaximum"))
    return low, high


def unlimited(schema, node, key):
    """The keys of the numbers, texts and lists at or under `node` that lack a limit."""
    for each in members(schema, node):
        kind = None if {"enum", "const"} & set(each) else each.get("type")
        if (
            (kind in ("number", "integer") and None in bounds(each))
            or (kind == "string" and "maxLength" not in each)
            or (kind == "array" and "maxItems" not in each)
        ):
            yield key
        inner = each.get("properties", {}) | dict(enumerate(each.get("prefixItems", ())))
        inner |= {name: each[name] for name in ("items", "additionalProperties") if each.get(name)}
        for name, child in inner.items():
            if child is not True:  # a plug-in's options, whose limits are the plug-in's
                yield from unlimited(schema, child, f"{key}.{name}")


@pytest.mark.parametrize("model", [as_written(Scenario), CompanionSettings])
def test_every_number_text_and_list_has_stated_limits(model):
    schema = model.model_json_schema()
    assert sorted(set(unlimited(schema, schema, ""))) == []


WORDS = ["obs0", "obs1", "stt", "ckf", "cikf", "cmkf", "range-aware", "circle", "hover", "hall", "white", ""]
WRONG = [None, True, "x", [], {}, -1, 1e-300, 1e308, -1e308, 10**90]


def numbers(node):
    """Mostly the ends of the range and the values next to them and to 0, and otherwise any within it."""
    low, high = bounds(node)
    if node["type"] == "integer":
        return st.sampled_from([low, low + 1, high - 1, high]) | st.integers(low, high)
    edges = [low, math.nextafter(low, high), math.nextafter(high, low), high, 0, 1e-300, 1e-12, 1]
    return st.sampled_from([edge for edge in edges if low <= edge <= high]) | st.floats(low, high)


def values(node):
    """A strategy for the values that a node of the scenario's schema allows."""
    return st.one_of([value_of(each) for each in members(SCHEMA, node)])


def value_of(node):
    if "enum" in node or "const" in node:
        return st.sampled_from(node.get("enum", [node.get("const")]))
    match node["type"]:
        case "number" | "integer":
            return numbers(node)
        case "array" if "prefixItems" in node:
            return st.tuples(*map(values, node["prefixItems"]))
        case "array":
            return st.lists(values(node["items"]), max_size=3)
        case "object":
            fields = {name: values(child) for name, child in node.get("properties", {}).items()}
            required = {name: fields.pop(name) for name in node.get("required", ())}
            return st.fixed_dictionaries(required, optional=fields)
    return st.sampled_from({"string": WORDS, "boolean": [False, True], "null": [None]}[node["type"]])


def leaves(node, prefix=""):
    """Each dotted key that holds a value or a list, with its node."""
    for name, child in resolve(SCHEMA, node)["properties"].items():
        if "properties" in resolve(SCHEMA, child):
            yield from leaves(child, f"{prefix}{name}.")
        else:
            yield prefix + name, child


@st.composite
def overrides(draw):
    """A few keys with values from the schema. One time in ten, the last one has a wrong value."""
    nodes = dict(leaves(SCHEMA))
    keys = draw(st.lists(st.sampled_from(sorted(nodes)), min_size=1, max_size=5, unique=True))
    drawn = {key: draw(values(nodes[key])) for key in keys}
    if draw(st.integers(0, 9)) == 9:
        drawn[keys[-1]] = draw(st.sampled_from(WRONG))
    path = draw(st.sampled_from(["eight", "square", "random", "waypoints", "hover"]))
    base = {"perception.kind": "synthetic", "target.path": path, "target.waypoints": [(0, 0, 3), (9, 0, 3)]}
    return base | drawn


class Flying(BaseException):
    """Ends a flight that has started."""


def refused_or_flying(drawn, seconds):
    """Return `refused`, or `flying` once the scenario has flown that long. Anything else raises."""

    def stop_in_time(step):
        if step.t >= seconds:
            raise Flying

    with tempfile.TemporaryDirectory() as folder:
        try:
            scenario = load_scenario(overrides=drawn)
            assert all(each.endswith(".") for each in scenario_warnings(scenario) + path_warnings(scenario))
            summary = fly(
                scenario, "builtin", Path(folder), record=False, one_process=True, on_step=stop_in_time
            )
        except InputError:
            return "refused"
        except Flying:
            return "flying"
    return summary.error or "flying"


@settings(max_examples=30, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(overrides())
def test_a_scenario_drawn_from_the_schema_is_refused_or_starts_to_fly(drawn):
    assert refused_or_flying(drawn, seconds=0.5) in ("refused", "flying")
