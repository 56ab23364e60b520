"""The `orders` of a scenario: what an operator tells the observers, and when."""

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from sttr_sitl.autonomy.pursuit.orders import Order, OrderKind
from sttr_sitl.autonomy.pursuit.settings import SafetySettings
from sttr_sitl.config.section import Name, Section
from sttr_sitl.drivers.radio.settings import MOST_OBSERVERS
from sttr_sitl.onboard.settings import CUE_RULE, Coordinate, is_valid_cue


class ScriptedOrder(Section):
    """One order, as `sttr-sitl ground` would send it."""

    at_s: float = Field(ge=0, le=1e6)
    """When it is sent, counted from the start of the pursuit."""
    kind: OrderKind
    """What is asked."""
    observers: Annotated[tuple[Name, ...], Field(max_length=MOST_OBSERVERS)] = ()
    """Who gets it. Default: everyone."""
    cue_m: tuple[Coordinate, Coordinate, Coordinate] | None = None
    """With `cue`: roughly where the target is, east, north and up from the origin."""

    @model_validator(mode="after")
    def _cue_goes_with_its_kind(self) -> Self:
        if (self.cue_m is None) == (self.kind == OrderKind.CUE):
            raise ValueError("give cue_m with the kind `cue`, and with no other")
        return self

    @property
    def order(self) -> Order:
        return Order(self.kind, None if self.cue_m is None else np.array(self.cue_m))


def check_orders(orders: Sequence[ScriptedOrder], team: Sequence[str], safety: SafetySettings) -> None:
    """Raise ValueError if an order names a stranger, or has a cue that a vehicle would refuse."""
    for index, order in enumerate(orders):
        for name in order.observers:
            if name not in team:
                raise ValueError(f"orders.{index}.observers: {name!r} is not one of {', '.join(team)}")
        if order.cue_m is not None and not is_valid_cue(order.cue_m, safety):
            raise ValueError(f"orders.{index}.cue_m: {CUE_RULE}")
