"""The `gates` section of a scenario."""

import difflib
from collections.abc import Iterator
from typing import Self

from pydantic import Field, model_validator

from sttr_sitl.config.section import Section
from sttr_sitl.scenario.metrics import metric_names


class Gate(Section):
    """A bound on any metric, over the whole pursuit or a part of it."""

    metric: str = Field(max_length=300)
    """A name from the summary's `metrics`, such as `longest_gap_s` or `shadows.stt.position_rmse_m`."""
    max: float | None = Field(default=None, ge=-1e9, le=1e9)
    """The metric must be at most this."""
    min: float | None = Field(default=None, ge=-1e9, le=1e9)
    """The metric must be at least this."""
    start_s: float | None = Field(default=None, ge=0, le=14_400)
    """When the window opens, counted from the start of the pursuit. Default: at its start."""
    end_s: float | None = Field(default=None, gt=0, le=14_400)
    """When the window closes. Default: at the pursuit's end."""
    observers: tuple[str, ...] = Field(default=(), max_length=100)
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

    position_rmse_m: float | None = Field(default=0.5, ge=0)
    """At most this position error."""
    velocity_rmse_m_s: float | None = Field(default=1.0, ge=0)
    """At most this velocity error."""
    tracked_fraction: float | None = Field(default=0.9, ge=0, le=1)
    """At least this share of frames in which the true target was measured."""
    min_separation_m: float | None = Field(default=3.0, ge=0)
    """At least this distance between any two vehicles."""
    extra: tuple[Gate, ...] = Field(default=(), max_length=100)
    """Further gates, such as `{metric: longest_gap_s, max: 1, start_s: 10}`."""

    def bounds(self) -> tuple[Gate, ...]:
        """Every gate that is switched on."""
        sides = {"position_rmse_m": "max", "velocity_rmse_m_s": "max"}
        sides |= {"tracked_fraction": "min", "min_separation_m": "min"}
        limits = {name: getattr(self, name) for name in sides if getattr(self, name) is not None}
        usual = [Gate.model_construct(metric=name, **{sides[name]: limit}) for name, limit in limits.items()]
        return (*usual, *self.extra)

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
