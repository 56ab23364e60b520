"""The JSON Schema of a scenario file, for editors and for the reference."""

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from sttr_sitl.scenario.degrees import as_written
from sttr_sitl.scenario.load import DEFAULT, load_scenario
from sttr_sitl.scenario.model import Scenario

SCHEMA_FILE = "scenario.schema.json"
Schema = dict[str, Any]
_EXTENDS = {
    "anyOf": [{"type": "string"}, {"type": "null"}],
    "default": DEFAULT,
    "description": "The shipped scenario or the file whose settings this one starts from.",
}


class _Plain(GenerateJsonSchema):
    """Generates a schema with keys in the models' order, and without titles that repeat them."""

    def field_title_should_be_set(self, schema: object) -> bool:
        return False

    def sort(self, value: Schema, parent_key: str | None = None) -> Schema:
        return value


def scenario_schema(model: type[Scenario] = Scenario) -> Schema:
    """The schema of a scenario file. Its defaults are the default scenario's, as a file's are."""
    schema = as_written(model).model_json_schema(schema_generator=_Plain)
    defaults = load_scenario().model_dump(mode="json", exclude={"name", "description"})
    _set_defaults(schema, schema, defaults)
    del schema["properties"]["name"]["default"]
    schema["properties"] = {"extends": _EXTENDS} | schema["properties"]
    return {"$schema": _Plain.schema_dialect} | schema


def schema_text(model: type[Scenario] = Scenario) -> str:
    """The schema as JSON text."""
    return json.dumps(scenario_schema(model), indent=2, ensure_ascii=False) + "\n"


def resolve(schema: Schema, node: Schema) -> Schema:
    """The definition that `node` refers to with `$ref`, or else `node` itself."""
    return schema["$defs"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node


def _set_defaults(schema: Schema, section: Schema, values: dict[str, Any]) -> None:
    for key, value in values.items():
        node = section["properties"][key]
        if "properties" in (inner := resolve(schema, node)):
            node.pop("default", None)
            _set_defaults(schema, inner, value)
        else:
            node["default"] = value
