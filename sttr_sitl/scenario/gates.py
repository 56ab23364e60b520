"""The `gates` section of a scenario."""

import difflib
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sttr_sitl.config.section import Section
from sttr_sitl.scenario.metrics import metric_names

_HIGHEST = 1e9
"""The largest limit that a gate takes, which is far beyond any metric's value."""
_SAFE_SEPARATION_M = 3.0
"""About six widths of the shipped airframe."""
_UPPER_LIMITS = ("position_rmse_m", "velocity_rmse_m_s")
"""The named gates that are upper limits. All the others are lower limits."""


class Gate(Section):
    """A bound on any metric, over the whole pursuit or a part of it."""

    metric: str = Field(max_length=300)
    """A name from the summary's `metrics`, such as `longest_gap_s` or `shadows.stt.position_rmse_m`."""
    max: float | None = Field(default=None, ge=-_HIGHEST, le=_HIGHEST)
    """The metric must be at most this."""
    min: float | None = Field(default=None, ge=-_HIGHEST, le=_HIGHEST)
    """The metric must be at least this."""
    start_s: float | None = Field(default=None, ge=0, le=14_400)
    """When the window opens, counted from the start of the pursuit. Default: at its start."""
    end_s: float | None = Field(default=None, gt=0, le=14_400)
    """When the window closes. Default: at the pursuit's end."""
    observers: tuple[Annotated[str, Field(max_length=100)], ...] = Field(default=(), max_length=100)
    """Whom it judges, such as `[obs0]`. Default: every observer."""

    @model_validator(mode="after")
    def _can_pass(self) -> Self:
        if self.max is None and self.min is None:
            raise ValueError("needs max or min")
        if self.max is not None and self.min is not None and self.min > self.max:
            raise ValueError("min: must not be above max")
        if self.end_s is not None and self.end_s <= (self.start_s or 0.0):
            raise ValueError("end_s: must be after start_s")
        return self


class GateSettings(Section):
    """What a run must achieve to pass. `null` switches a gate off."""

    position_rmse_m: float | None = Field(default=0.5, ge=0, le=_HIGHEST)
    """At most this position error."""
    velocity_rmse_m_s: float | None = Field(default=1.0, ge=0, le=_HIGHEST)
    """At most this velocity error."""
    tracked_fraction: float | None = Field(default=0.9, ge=0, le=1)
    """At least this share of frames in which the true target was measured."""
    min_separation_m: float | None = Field(default=_SAFE_SEPARATION_M, ge=0, le=_HIGHEST)
    """At least this distance between any two vehicles during the pursuit."""
    min_flight_separation_m: Annotated[float, Field(ge=0, le=_HIGHEST)] | Literal["auto"] | None = "auto"
    """The same from take-off to landing. `auto` is `min_separation_m`, up to 3 m."""
    min_observers_flying: int | None = Field(default=2, ge=0, le=100)
    """At least this many observers in the air, and not flying home or landing, until the pursuit ends."""
    min_fence_distance_m: float | None = Field(default=0.0, ge=-_HIGHEST, le=_HIGHEST)
    """Every observer stays at least this far inside the fence, from take-off to landing."""
    min_ceiling_distance_m: float | None = Field(default=0.0, ge=-_HIGHEST, le=_HIGHEST)
    """Every observer stays at least this far under `safety.ceiling_m`, from take-off to landing."""
    extra: tuple[Gate, ...] = Field(default=(), max_length=100)
    """Further gates, such as `{metric: longest_gap_s, max: 1, start_s: 10}`."""

    def limits(self) -> dict[str, float | None]:
        """Return the limit of each named gate by its metric, or None for one that is switched off."""
        limits = self.model_dump(exclude={"extra"})
        if self.min_flight_separation_m == "auto":
            pursuit_m = self.min_separation_m
            limits["min_flight_separation_m"] = (
                None if pursuit_m is None else min(pursuit_m, _SAFE_SEPARATION_M)
            )
        return limits

    def bounds(self) -> tuple[Gate, ...]:
        """Return every gate that is switched on."""
        named = [
            Gate(metric=name, max=limit) if name in _UPPER_LIMITS else Gate(metric=name, min=limit)
            for name, limit in self.limits().items()
            if limit is not None
        ]
        return (*named, *self.extra)

    def mistakes(self, observers: tuple[str, ...], shadows: tuple[str, ...]) -> Iterator[tuple[str, str]]:
        """The key and the cause, for each gate that names something that the run will not have."""
        names = metric_names(shadows, live=True)
        for index, gate in enumerate(self.extra):
            if gate.metric not in names:
                close = difflib.get_close_matches(gate.metric, names, n=1)
                advice = f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(names)}"
                if gate.metric.startswith("shadows."):
                    advice += " A shadow must be listed in estimator.shadows"
                yield f"gates.extra.{index}.metric", f"{gate.metric!r} is not a metric. {advice}"
            for name in gate.observers:
                if name not in observers:
                    yield f"gates.extra.{index}.observers", f"{name!r} is not one of {', '.join(observers)}"
