"""Estimators by name, and what each one asks of the radio."""

from sttr_sitl.autonomy.estimation.estimator import Estimator
from sttr_sitl.autonomy.estimation.kalman import Cikf, Ckf, Cmkf
from sttr_sitl.autonomy.estimation.range_aware.filter import RangeAware
from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.autonomy.estimation.stt_r import Stt, SttR
from sttr_sitl.autonomy.messages import RELAYED_MATES, size_bytes
from sttr_sitl.config.options import check_options
from sttr_sitl.config.plugins import load_plugin
from sttr_sitl.core.errors import InputError

SHIPPED: dict[str, type[Estimator]] = {
    "stt-r": SttR,
    "stt": Stt,
    "ckf": Ckf,
    "cikf": Cikf,
    "cmkf": Cmkf,
    "range-aware": RangeAware,
}
"""The estimators that come with the package, by their names in `estimator.name`."""


def estimator_class(name: str, key: str = "estimator.name") -> type[Estimator]:
    """Return the shipped estimator or the plug-in of that name. An InputError names the setting `key`."""
    found = SHIPPED.get(name) or load_plugin(key, name, "estimators", SHIPPED)
    if not (isinstance(found, type) and issubclass(found, Estimator)):
        raise InputError(f"{key}: {name!r} is not a subclass of sttr_sitl.Estimator")
    if missing := sorted(found.__abstractmethods__):
        raise InputError(f"{key}: {name!r} does not define {', '.join(missing)}")
    return found


def estimator_classes(settings: EstimatorSettings) -> list[type[Estimator]]:
    """Return the estimator's class, and then those of its shadows."""
    main = estimator_class(settings.name)
    return [main, *(estimator_class(shadow, "estimator.shadows") for shadow in settings.shadows)]


def check_estimators(settings: EstimatorSettings) -> None:
    """Raise InputError unless the estimator and all its shadows can be loaded and accept the options."""
    check_options("estimator", estimator_classes(settings), settings)
    for shadow in settings.shadows:
        if settings.shadows.count(shadow) > 1:
            raise InputError(f"estimator.shadows: {shadow!r} is listed twice")


def message_bytes(settings: EstimatorSettings, team_size: int) -> int:
    """Return the largest size of an observer's message, which it has when all is seen and heard."""
    estimator = estimator_class(settings.name)
    teammates = team_size - 1
    return size_bytes(
        views=1 + min(estimator.relayed_views, teammates),
        with_rates=estimator.uses_rates,
        mates=1 + min(RELAYED_MATES, teammates),
        shared=estimator.shared_floats,
    )
