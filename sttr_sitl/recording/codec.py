"""Dataclasses to JSON and back, with a JSON Schema, all from their annotations.

Foxglove's schemas have no unions, maps or nested arrays. So None is an absent key, a mapping is a list of
`{name, value}`, and a matrix is flat, row by row. JSON keeps every finite float exactly. It has no NaN or
infinity, so those are written as null and read as NaN.
"""

import base64
import dataclasses
import math
from collections.abc import Callable, Mapping
from enum import StrEnum
from functools import cache
from typing import Any, Literal, get_args, get_origin, get_type_hints

import msgspec
import numpy as np

from sttr_sitl.config.schema import alternatives
from sttr_sitl.core.stamped import Array, Frame

_COLUMNS = {"world_from_body": 3, "body_from_camera": 3, "world_from_camera": 3, "rates": 3, "covariance": 6}


@dataclasses.dataclass(frozen=True)
class Codec:
    schema: dict[str, Any]
    dump: Callable[[Any], Any]
    load: Callable[[Any], Any]
    """Raises TypeError, ValueError or KeyError on a value of the wrong shape."""


_SCALARS = {
    float: Codec({"type": "number"}, float, lambda value: math.nan if value is None else float(value)),
    int: Codec({"type": "integer"}, int, int),
    bool: Codec({"type": "boolean"}, bool, bool),
    str: Codec({"type": "string"}, str, str),
    bytes: Codec({"type": "string", "contentEncoding": "base64"}, bytes, base64.b64decode),
}


def encode(message: object) -> bytes:
    kind: type = type(message)
    return msgspec.json.encode(codec(kind).dump(message))


def decode(data: bytes, kind: type) -> Any:
    return codec(kind).load(msgspec.json.decode(data))


def json_schema(kind: type) -> bytes:
    return msgspec.json.encode(codec(kind).schema)


@cache
def codec(kind: Any, name: str = "") -> Codec:
    """`name` is the field's, which tells a matrix from a vector."""
    origin = get_origin(kind)
    members = get_args(kind)
    if kind in _SCALARS:
        return _SCALARS[kind]
    if origin is Literal:
        return Codec({"type": "string", "enum": members}, str, lambda value: members[members.index(value)])
    if isinstance(kind, type) and issubclass(kind, StrEnum):
        return Codec({"type": "string", "enum": list(map(str, kind))}, str, kind)
    if kind == Array:
        shape = (-1, _COLUMNS[name]) if name in _COLUMNS else (-1,)
        schema = {"type": "array", "items": {"type": "number"}}
        return Codec(schema, _flat, lambda v: np.array(v, float).reshape(shape))
    if origin is tuple:
        item = codec(members[0])
        schema = {"type": "array", "items": item.schema}
        return Codec(
            schema, lambda items: list(map(item.dump, items)), lambda items: tuple(map(item.load, items))
        )
    if origin is Mapping:
        entry = dataclasses.make_dataclass("Entry", [("name", str), ("value", members[1])])
        entries = codec(tuple[entry, ...])  # type: ignore[valid-type]
        dump_value = codec(alternatives(members[1])[0], "value").dump

        def dump(mapping: Mapping[str, Any]) -> list[dict[str, Any]]:
            return [
                {"name": name} if value is None else {"name": name, "value": dump_value(value)}
                for name, value in mapping.items()
            ]

        return Codec(
            entries.schema,
            dump,
            lambda items: {item.name: item.value for item in entries.load(items)},
        )
    return _record(kind)


def _flat(array: Array) -> list[float]:
    """Return an array's numbers, row by row. A plug-in may have given a list in its place."""
    is_vector = type(array) is np.ndarray and array.ndim == 1
    numbers: list[float] = (array if is_vector else np.asarray(array).ravel()).tolist()
    return numbers


def _record(kind: type) -> Codec:
    options = {name: alternatives(hint) for name, hint in get_type_hints(kind).items()}
    absent = {name: None for name, members in options.items() if type(None) in members}
    fields = {name: codec(members[0], name) for name, members in options.items() if members[0] is not Frame}
    dumps = [(name, field.dump) for name, field in fields.items()]

    def dump(record: Any) -> dict[str, Any]:
        return {name: plain(value) for name, plain in dumps if (value := getattr(record, name)) is not None}

    def load(values: dict[str, Any]) -> Any:
        return kind(
            **absent | {name: field.load(values[name]) for name, field in fields.items() if name in values}
        )

    properties = {name: field.schema for name, field in fields.items()}
    required = [name for name in fields if name not in absent]
    return Codec({"type": "object", "properties": properties, "required": required}, dump, load)
