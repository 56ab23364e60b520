"""Writes the published JSON Schema, and the references of the settings: make reference"""

import json
from collections.abc import Iterator
from pathlib import Path

from sttr_sitl.onboard.settings import CompanionSettings
from sttr_sitl.tools.init.schema import SCHEMA_FILE, Schema, resolve, scenario_schema, schema_text

ROOT = Path(__file__).parent.parent
_HEAD = """\
# Scenario reference

<!-- Made by `make reference` from the settings' docstrings. Edit those. -->

Every key of a scenario file. `--set` takes the same keys, joined by dots. A key that a file leaves out
comes from the scenario that it `extends`; the defaults here are those of `figure-eight`. A relative path
starts at the file that names it. `sttr-sitl schema` prints the same as a JSON Schema.
"""
_ONBOARD_HEAD = """\
# Onboard reference

<!-- Made by `make reference` from the settings' docstrings. Edit those. -->

The keys of [the onboard program](onboard.md)'s config that a scenario does not have.
"""
_SHARED_SECTIONS = ("camera", "sensors", "perception", "self_calibration", "estimator", "pursuit", "safety")
_WORDS = {"string": "text", "boolean": "`true` or `false`", "null": "`null`"}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def generated() -> dict[Path, str]:
    schema = scenario_schema()
    page = "\n".join([_HEAD, *_tables(schema, schema, "", "## Top level")])
    onboard = CompanionSettings.model_json_schema()
    onboard["properties"] = {
        key: node for key, node in onboard["properties"].items() if key not in _SHARED_SECTIONS
    }
    return {
        ROOT / "sitl" / SCHEMA_FILE: schema_text(),
        ROOT / "docs" / "scenario-reference.md": page,
        ROOT / "docs" / "onboard-reference.md": "\n".join(
            [_ONBOARD_HEAD, *_tables(onboard, onboard, "", "## Top level")]
        ),
    }


def _tables(schema: Schema, section: Schema, prefix: str, heading: str) -> Iterator[str]:
    """A section's table, and then those of the sections and lists of sections in it."""
    rows, inner = ["| Key | Values | Default | Meaning |", "|---|---|---|---|"], []
    for key, node in section["properties"].items():
        name = prefix + key
        if "properties" in (member := resolve(schema, node)):
            inner += _tables(schema, member, f"{name}.", f"## `{name}`")
            continue
        default = f"`{json.dumps(node['default'])}`".replace('"', "") if node.get("default", "") != "" else ""
        default = "required" if key in section.get("required", ()) else default
        rows.append(f"| `{name}` | {_values(schema, node)} | {default} | {_one_line(node)} |")
        for option in node.get("anyOf", ()):
            if "properties" in (member := resolve(schema, option)):
                inner += _tables(schema, member, f"{name}.", f"## `{name}`")
        items = node.get("items", {})
        for option in items.get("oneOf", [items] if "$ref" in items else []):
            member = resolve(schema, option)
            if "properties" not in member:
                continue
            kinds = f": {_values(schema, member['properties']['kind'])}" if "oneOf" in items else ""
            inner += _tables(schema, member, "", f"## An entry of `{name}`{kinds}")
    yield "\n".join([heading, "", _one_line(section), "", *rows, ""])
    yield from inner


def _values(schema: Schema, node: Schema) -> str:
    """Say in words which values a key takes."""
    if "enum" in resolve(schema, node):
        node = resolve(schema, node)
    if "anyOf" in node:
        return ", or ".join(_values(schema, option) for option in node["anyOf"])
    if "enum" in node or "const" in node:
        return ", ".join(f"`{value}`" for value in node.get("enum", [node.get("const")]))
    if "prefixItems" in node:
        return f"[{'; '.join(_values(schema, item) for item in node['prefixItems'])}]"
    if node.get("type") == "array":
        return f"list of {_values(schema, node['items'])}"
    if "type" not in node:
        return "entries, see below"
    kind = "path" if node.get("format") == "path" else _WORDS.get(node["type"], node["type"])
    bounds = ", ".join(f"{sign} {_number(node[name])}" for name, sign in _BOUNDS.items() if name in node)
    return f"{kind} {bounds}".rstrip()


def _number(value: float) -> str:
    if isinstance(value, int) and value > 2**32 and value.bit_count() == 1:
        return f"2^{value.bit_length() - 1}"
    return str(value) if isinstance(value, int) else f"{value:g}"


def _one_line(node: Schema) -> str:
    return " ".join(node.get("description", "").split()).replace("|", "\\|")


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
