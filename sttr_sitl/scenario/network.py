"""The `network` section of a scenario."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sttr_sitl.autonomy.estimation.registry import estimator_class
from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.config.section import Name, Section

_MOST_RADIOS = 1000
"""Far more observers than a scenario or a log has."""
_Group = Annotated[tuple[Name, ...], Field(max_length=_MOST_RADIOS)]


class Outage(Section):
    """A time in which links are down: all of them, unless `observer` or `groups` narrows it."""

    start_s: float = Field(ge=-1e6, le=1e6)
    """Counted from the start of the pursuit, or of the log. A negative start also covers the take-off."""
    end_s: float = Field(ge=-1e6, le=1e6)
    """When the links return, on the same clock."""
    observer: Name | None = None
    """Only this observer neither sends nor hears."""
    groups: tuple[_Group, ...] = Field(default=(), max_length=_MOST_RADIOS)
    """Only links between these groups of observers are down. Those not listed form one more group."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.end_s <= self.start_s:
            raise ValueError("end_s must be later than start_s")
        if self.observer is not None and self.groups:
            raise ValueError("give observer or groups, not both")
        members = [name for group in self.groups for name in group]
        if len(set(members)) < len(members):
            raise ValueError("an observer can be in only one of the groups")
        return self

    def cuts(self, sender: str, receiver: str) -> bool:
        if self.observer is not None:
            return self.observer in (sender, receiver)
        return not self.groups or any((sender in group) != (receiver in group) for group in self.groups)


class NetworkSettings(Section):
    """The radio between observers."""

    neighbours: int = Field(default=3, ge=0, le=_MOST_RADIOS)
    """How many of the nearest observers each one hears."""
    links: tuple[tuple[Name, Name], ...] | None = Field(default=None, max_length=10_000)
    """A fixed topology in place of `neighbours`: the pairs of observers that hear each other."""
    range_m: float | None = Field(default=None, gt=0, le=1e6)
    """Messages over a longer distance are lost. Default: no limit."""
    loss: float = Field(default=0.0, ge=0, le=1)
    """The fraction of messages lost on each link."""
    burst_s: float = Field(default=0.0, ge=0, le=600)
    """The mean length of a run of losses. At 0, every message is lost independently."""
    corruption: float = Field(default=0.0, ge=0, le=1)
    """The fraction of delivered messages that have a bit flipped. The receiver's checksum rejects them."""
    duplicates: float = Field(default=0.0, ge=0, le=1)
    """The fraction of delivered messages that arrive a second time."""
    latency_s: float = Field(default=0.0, ge=0, le=60)
    """The time from sending to delivery."""
    jitter_s: float = Field(default=0.0, ge=0, le=60)
    """The mean of a random, exponential delay on top of the latency. It can reorder messages."""
    wait_s: float = Field(default=0.0, ge=0, le=1)
    """How long an observer listens after sending, before it updates. Its setpoint is that much later."""
    bandwidth_bit_s: float | None = Field(default=None, ge=1, le=1e12)
    """How fast each observer can broadcast. Default: no limit."""
    queue: int = Field(default=4, ge=0, le=1000)
    """How many messages may wait for that bandwidth. Further ones are lost."""
    clock_sigma_s: float = Field(default=0.0, ge=0, le=10)
    """The standard deviation of each observer's constant clock offset."""
    outages: tuple[Outage, ...] = Field(default=(), max_length=10_000)
    """Times in which links are down."""


def network_for(settings: EstimatorSettings, network: NetworkSettings, team_size: int) -> NetworkSettings:
    """The radio that this estimator runs on: `network`, with everyone linked if the estimator is central."""
    if estimator_class(settings.name).central:
        return network.model_copy(update={"neighbours": team_size - 1, "links": None})
    return network
