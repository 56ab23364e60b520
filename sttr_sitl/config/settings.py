"""YAML files and `--set` overrides into any Section, with errors that name the place and the cause."""

import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import to_jsonable_python
from ruamel.yaml import YAML

from sttr_sitl.config.layers import MAX_DIGITS, Layer, parse_keys, parse_override, read_layer
from sttr_sitl.config.mistakes import explain, message
from sttr_sitl.config.schema import Keys, accepts, inside, sections
from sttr_sitl.config.text import quoted
from sttr_sitl.core.errors import InputError

Settings = TypeVar("Settings", bound=BaseModel)
Overrides = Sequence[str] | Mapping[str, object]
"""`["network.loss=0.1"]` as on the command line, or `{"network.loss": 0.1}`."""
Check = Callable[[Settings], Iterable[tuple[str, str]]]
"""Finds mistakes that span sections, and gives each one's dotted key and cause."""


def load_settings(model: type[Settings], path: Path | None = None, overrides: Overrides = ()) -> Settings:
    """The model's defaults, then the file, then the overrides."""
    return build(model, [*([read_layer(model, path)] if path else []), *override_layers(model, overrides)])


def apply_overrides(
    settings: Settings, overrides: Overrides, check: Check[Settings] | None = None
) -> Settings:
    """A validated copy with the overrides applied."""
    model = type(settings)
    current = Layer((), stated_values(settings), {})
    return build(model, [current, *override_layers(model, overrides)], check)


def stated_values(settings: BaseModel) -> dict[str, Any]:
    """The settings as plain values, without the keys that were left at their defaults.

    Settings that are built from these are equal, and still know which keys someone chose.
    """
    return _without_defaults(settings, settings.model_dump(mode="json"))


def _without_defaults(section: BaseModel, values: dict[str, Any]) -> dict[str, Any]:
    stated = {}
    for key, field in type(section).model_fields.items():
        value = getattr(section, key)
        default = field.get_default(call_default_factory=True)
        if key not in values or (key not in section.model_fields_set and value == default):
            continue
        has_plain_default = type(default) is type(value) and not getattr(default, "model_fields_set", True)
        stated[key] = _without_defaults(value, values[key]) if has_plain_default else values[key]
    return stated


def dump_settings(settings: BaseModel) -> str:
    """YAML that states every setting, and loads as an equal object."""
    yaml = YAML(typ="safe", pure=True)
    text = io.StringIO()
    yaml.default_flow_style = False
    yaml.width = 1_000_000
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump(settings.model_dump(mode="json"), text)
    return text.getvalue()


def flatten(settings: BaseModel) -> dict[str, Any]:
    """Every setting by its dotted key, as a plain value. A list is one value."""

    def leaves(prefix: str, values: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        for key, value in values.items():
            yield from (
                leaves(f"{prefix}{key}.", value) if isinstance(value, dict) else [(prefix + key, value)]
            )

    return dict(leaves("", settings.model_dump(mode="json")))


def override_layers(model: type[BaseModel], overrides: Overrides) -> list[Layer]:
    if not isinstance(overrides, Mapping):
        return [parse_override(model, argument) for argument in overrides]
    layers = []
    for key, value in overrides.items():
        keys = parse_keys(key)
        place = f"override {quoted(key)}"
        try:
            layers.append(Layer(keys, _jsonable(value), {keys: place}))
        except OverflowError as error:
            raise InputError(f"{place}: {error}") from None
    return layers


def build(model: type[Settings], layers: Iterable[Layer], check: Check[Settings] | None = None) -> Settings:
    """Merge the layers, and validate the result."""
    data, places = merge(model, layers)
    try:
        settings = model.model_validate(data, context={"folder": Path.cwd()})
    except ValidationError as error:
        raise InputError(explain(model, error, places)) from None
    for key, cause in check(settings) if check else ():
        raise InputError(message(parse_keys(key), cause, places))
    return settings


def merge(model: type[BaseModel], layers: Iterable[Layer]) -> tuple[Any, dict[Keys, str]]:
    """The raw values, and where each was written. Mappings merge, and a list replaces the one beneath it."""
    data: Any = {}
    places: dict[Keys, str] = {}
    for layer in layers:
        try:
            data = _lay(data, layer.keys, layer.value, [model])
        except LookupError as error:
            raise InputError(f"{layer.places[layer.keys]}: {error}") from None
        stale = {keys for keys in layer.places if not isinstance(value_at(data, keys), dict)}
        places = {k: p for k, p in places.items() if not any(k[:n] in stale for n in range(len(k) + 1))}
        places = {k: p for k, p in places.items() if k not in layer.places} | layer.places
    return data, places


def value_at(data: Any, keys: Keys, absent: object = None) -> Any:
    """The raw value at `keys`, or `absent` if there is none."""
    try:
        for key in keys:
            data = data[key]
    except (LookupError, TypeError):
        return absent
    return data


def _lay(below: Any, keys: Keys, value: Any, options: list[Any]) -> Any:
    if not keys:
        if not isinstance(value, dict) or not isinstance(below, dict):
            return value
        laid = dict(below)
        for key, item in value.items():
            # Only this key's own value is passed down, since copying them all for each is quadratic.
            laid |= _lay({key: below[key]} if key in below else {}, (key,), item, options)
        return laid
    key = keys[0]
    if isinstance(key, int) and (accepts(options, tuple) or isinstance(below, list)):
        items = list(below) if isinstance(below, list) else []
        if key > len(items):
            raise LookupError(f"there is no item {key}. The list has {len(items)}, counted from 0")
        items[key : key + 1] = [_lay(value_at(items, (key,)), keys[1:], value, inside(options, key))]
        return items
    if accepts(options, tuple):
        raise LookupError(f"this is a list, so {quoted(key)} must be an item's number, counted from 0")
    key = str(key)
    below = below if isinstance(below, dict) else {}
    current = below[key] if key in below else _default(options, key)
    return below | {key: _lay(current, keys[1:], value, inside(options, key))}


def _default(options: list[Any], key: str) -> Any:
    for section in sections(options):
        if key in section.model_fields and not section.model_fields[key].is_required():
            default = section.model_fields[key].get_default(call_default_factory=True)
            if isinstance(default, BaseModel):
                return {name: to_jsonable_python(getattr(default, name)) for name in default.model_fields_set}
            return to_jsonable_python(default)
    return None


def _jsonable(value: object) -> Any:
    """The value as plain data. A section dumps itself, since pydantic 2.9 builds its serialiser only then."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, int) and abs(value) >= 10**MAX_DIGITS:
        raise OverflowError(f"the number is past the limit of {MAX_DIGITS} digits")
    if isinstance(value, list | tuple):
        return [_jsonable(each) for each in value]
    if isinstance(value, dict):
        value = {key: _jsonable(each) for key, each in value.items()}
    return to_jsonable_python(value, fallback=lambda v: v.tolist() if hasattr(v, "tolist") else repr(v))
