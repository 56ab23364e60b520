"""What a settings model accepts at a dotted key."""

import difflib
import functools
import types
from collections.abc import Iterator
from enum import StrEnum
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

Keys = tuple[str | int, ...]


def alternatives(annotation: Any) -> list[Any]:
    """The members of a union, without their metadata."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return alternatives(get_args(annotation)[0])
    if origin in (Union, types.UnionType):
        return [option for member in get_args(annotation) for option in alternatives(member)]
    return [annotation]


def sections(options: list[Any]) -> list[type[BaseModel]]:
    return [option for option in options if isinstance(option, type) and issubclass(option, BaseModel)]


def inside(options: list[Any], key: str | int) -> list[Any]:
    """The types that `key` may hold within any of `options`. Empty if there is no such key."""
    found = [
        s.model_fields[key].annotation
        for s in sections(options)
        if isinstance(key, str) and key in s.model_fields
    ]
    for option in options:
        origin = get_origin(option)
        members = get_args(option)
        if origin in (tuple, list) and isinstance(key, int):
            found += members[:1] if origin is list or members[-1] is ... else members[key : key + 1]
        elif len(members) == 2 and origin not in (tuple, Literal):
            found.append(members[1])
    return [option for annotation in found for option in alternatives(annotation)]


def options_at(model: type[BaseModel], keys: Keys) -> list[Any]:
    """The types that the setting at `keys` may hold."""
    return functools.reduce(inside, keys, [model])


def accepts(options: list[Any], kind: type) -> bool:
    """Whether any of `options` is `kind`, a container of that kind, or a choice of values of that kind."""
    return any(
        kind in (option, get_origin(option))
        or (get_origin(option) is Literal and any(type(value) is kind for value in get_args(option)))
        or (kind is str and isinstance(option, type) and issubclass(option, StrEnum))
        for option in options
    )


def dotted(keys: Keys) -> str:
    return ".".join(map(str, keys))


def nearest_key(model: type[BaseModel], keys: Keys, siblings: list[str], within: Keys = ()) -> str:
    """Advice for an unknown key: a like-named sibling, the same name in another section, or the choices."""
    name = str(keys[-1]).casefold().replace("-", "_").replace(" ", "_")
    if "." in name and options_at(model, (*keys[:-1], *name.split("."))):
        return "In a file, write each part on a line of its own, indented below the one before"
    elsewhere = [dotted((*within, key)) for key in _all_keys(model) if f".{key}".endswith(f".{name}")]
    close = difflib.get_close_matches(name, siblings, n=1, cutoff=0.8 if elsewhere else 0.6)
    close = close or [sibling for sibling in siblings if sibling.startswith(f"{name}_")]
    if close:
        return f"Did you mean {dotted((*within, *keys[:-1], close[0]))}?"
    if elsewhere:
        return f"Did you mean {' or '.join(elsewhere[:3])}? In a file, indent it below its section"
    return f"Choose from {', '.join(siblings)}" if siblings else "What is chosen here takes no options"


def _all_keys(model: type[BaseModel]) -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield name
        for section in sections(alternatives(field.annotation)):
            yield from (f"{name}.{key}" for key in _all_keys(section))
