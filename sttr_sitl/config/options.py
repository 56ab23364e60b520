"""The settings that a plug-in declares for itself, and checking the values that a scenario gives them."""

from collections.abc import Iterable, Mapping
from typing import Any, Protocol, Self

from pydantic import ConfigDict, ValidationError, create_model

from sttr_sitl.config.mistakes import explain
from sttr_sitl.config.section import Section
from sttr_sitl.core.errors import InputError


class HasOptions(Protocol):
    @property
    def options(self) -> Mapping[str, Any]: ...


class Options(Section):
    """A plug-in's own settings. The plug-in holds a subclass of this as its attribute `Options`."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    @classmethod
    def of(cls, settings: HasOptions) -> Self:
        """The checked values in `settings.options`, with defaults for the rest. Raises InputError."""
        given = settings.options
        if getattr(settings, "shadows", ()):  # the other keys belong to the other estimators
            given = {key: value for key, value in given.items() if key in cls.model_fields}
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise InputError(explain(cls, error, {}, within=("options",))) from None


def declared_options(plugins: Iterable[object]) -> type[Options]:
    """One model with the options of all these plug-in classes. It has no fields if they declare none."""
    found = dict.fromkeys(getattr(plugin, "Options", None) for plugin in plugins)
    models = [model for model in found if isinstance(model, type) and issubclass(model, Options)]
    models = [m for m in models if not any(other is not m and issubclass(other, m) for other in models)]
    if len(models) > 1:
        return create_model("Options", __base__=tuple(models))
    return models[0] if models else Options


def check_options(section: str, plugins: Iterable[object], settings: HasOptions) -> None:
    """Raise InputError unless the plug-in classes know and accept all of `settings.options`."""
    model = declared_options(plugins)
    try:
        model.model_validate(settings.options)
    except ValidationError as error:
        raise InputError(explain(model, error, {}, within=(section, "options"))) from None
