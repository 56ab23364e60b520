"""The measurements of one step, as arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sttr_sitl.autonomy.messages.message import View
from sttr_sitl.core.stamped import Array, Measurement


@dataclass(frozen=True)
class Views:
    """`m` measurements, from this observer and others; `m` may be 0. Vectors are (m, 3), the rest (m,).

    Fields mean what they do in `Measurement`. The shipped estimators also take leading batch axes.
    """

    observer: Array
    """Its place in the team."""
    own: Array
    """1 for this observer's measurement, else 0."""
    age_s: Array
    """How long before the step it was measured. Not 0 only if cameras or clocks are out of step."""
    span_s: Array
    """The time since that observer's previous measurement."""
    position: Array
    velocity: Array
    bearing: Array
    rate: Array
    has_rate: Array
    """1, or 0 where the rate was missed."""
    rate_age_s: Array
    bearing_sigma: Array
    """0 where unknown."""
    rate_sigma: Array


_SCALARS = ("observer", "t", "has_rate", "span_s", "bearing_sigma", "rate_sigma", "rate_age_s")
_VECTORS = {"position": "px", "velocity": "vx", "bearing": "gx", "rate": "hx"}
_COLUMNS: dict[str, int | slice] = {name: View._fields.index(name) for name in _SCALARS}
_COLUMNS |= {name: slice(View._fields.index(x), View._fields.index(x) + 3) for name, x in _VECTORS.items()}


def stack(views: Sequence[View], t: float, observer: int) -> Views:
    """Gather records for the step that `observer` takes at `t`."""
    table = np.array(views, dtype=float).reshape(len(views), len(View._fields))
    columns = {name: table[:, at] for name, at in _COLUMNS.items()}
    return Views(own=1.0 * (columns["observer"] == observer), age_s=t - columns.pop("t"), **columns)


def flatten(
    measured: Measurement, observer: int, sequence: int, span_s: float, with_rate: bool
) -> View | None:
    """The record of a measurement. A rate that is not finite is missed; None if the rest is not finite."""
    fields = [
        measured.t,
        *measured.position.tolist(),
        *measured.velocity.tolist(),
        *measured.bearing.tolist(),
    ]
    fields += [measured.bearing_sigma or 0.0, span_s]
    rate = [0.0] * 5
    if with_rate and measured.rate is not None:
        rate = [*measured.rate.tolist(), measured.rate_sigma or 0.0, measured.rate_age_s]
    has_rate = with_rate and measured.rate is not None and math.isfinite(sum(rate))
    view = View._make((observer, sequence, has_rate, *fields, *(rate if has_rate else [0.0] * 5)))
    return view if math.isfinite(sum(view)) else None


def unflatten(view: View, name: str) -> Measurement:
    return Measurement(
        t=view.t,
        observer=name,
        position=np.array(view.position),
        velocity=np.array(view.velocity),
        bearing=np.array(view.bearing),
        rate=np.array(view.rate) if view.has_rate else None,
        rate_age_s=view.rate_age_s,
        bearing_sigma=view.bearing_sigma or None,
        rate_sigma=view.rate_sigma or None,
    )
