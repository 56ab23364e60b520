"""The `network` section of a scenario."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sttr_sitl.autonomy.config import AutonomySettings
from sttr_sitl.autonomy.estimation.registry import estimator_class
from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.config.section import Name, Section
from sttr_sitl.drivers.radio.sending import SendPlan, plan_sending
from sttr_sitl.drivers.radio.settings import ChannelBitRate, SendRate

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
    channel_bit_s: ChannelBitRate | None = None
    """What one channel carries for the whole team, a real radio's envelopes included. Default: no limit."""
    send_hz: SendRate | None = None
    """Each observer's messages a second. Default: one for each frame, or as many as fit the two limits."""
    compact: bool | None = None
    """Whether to send compact messages. Default: only if full ones do not fit the two limits."""
    queue: int = Field(default=4, ge=0, le=1000)
    """How many of an observer's messages may wait for the bandwidth or the channel. Further ones are lost."""
    clock_sigma_s: float = Field(default=0.0, ge=0, le=10)
    """The standard deviation of each observer's constant clock offset."""
    outages: tuple[Outage, ...] = Field(default=(), max_length=10_000)
    """Times in which links are down."""

    def own_bit_s(self, team_size: int) -> float | None:
        """Return the lesser of each observer's bandwidth and its share of the channel, if there is one."""
        share_bit_s = self.channel_bit_s and self.channel_bit_s / team_size
        return min(filter(None, (self.bandwidth_bit_s, share_bit_s)), default=None)

    def send_plan(self, settings: AutonomySettings, team_size: int) -> SendPlan:
        """Return how often each of a team of observers with those settings sends, and in what form."""
        return plan_sending(
            settings,
            team_size,
            bit_s=self.own_bit_s(team_size),
            send_hz=self.send_hz,
            compact=self.compact,
            wrapped=self.channel_bit_s is not None,
        )

    def channel_load(self, settings: AutonomySettings, team_size: int) -> float | None:
        """Return the share of the channel that the team's largest messages fill, or None with no channel."""
        if self.channel_bit_s is None:
            return None
        plan = self.send_plan(settings, team_size)
        return 8 * (plan.message_bytes + plan.wrapping_bytes) * plan.send_hz * team_size / self.channel_bit_s


def network_for(settings: EstimatorSettings, network: NetworkSettings, team_size: int) -> NetworkSettings:
    """The radio that this estimator runs on: `network`, with everyone linked if the estimator is central."""
    if estimator_class(settings.name).central:
        return network.model_copy(update={"neighbours": team_size - 1, "links": None})
    return network
