"""What became of each message of a real flight, from what its sender sent and its receivers heard."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.core.stamped import Array
from sttr_sitl.sim.radio import Packet
from sttr_sitl.tools.score.timing import TimedVehicle

_LATENCIES_S = np.arange(0, 2, 0.001)
"""The latencies that are tried. A team cannot follow over a slower link."""
_AS_LIKELY = 0.95
"""A latency fits as well as the best if it explains this share of the messages that the best one does."""
_IN_FLIGHT_S = 1.0
"""A message that was sent this near to the end of a receiver's recording may still have been on its way."""


@dataclass(frozen=True)
class LinkLog:
    """The messages that one vehicle sent while another was recording. Each array is (n,).

    A recording says only in which period a message was taken in, so its latency is known between two bounds.
    """

    sender: str
    receiver: str
    times: Array
    """The time of each message's frame, on the run's clock."""
    arrived: NDArray[np.bool_]
    least_s: Array
    most_s: Array


def link_logs(team: Sequence[TimedVehicle]) -> list[LinkLog]:
    """Return the log of each link between two recorded vehicles, in both directions."""
    return [_link_log(sender, receiver) for sender, receiver in permutations(team, 2)]


def latency_range_s(links: Sequence[LinkLog]) -> tuple[float, float] | None:
    """Return the least and greatest latency that fit most messages' bounds, or None if none arrived."""
    explained = np.zeros(len(_LATENCIES_S), int)
    for link in links:
        explained += np.searchsorted(np.sort(link.least_s[link.arrived]), _LATENCIES_S, side="right")
        explained -= np.searchsorted(np.sort(link.most_s[link.arrived]), _LATENCIES_S, side="left")
    if not explained.any():
        return None
    fitting = _LATENCIES_S[explained >= _AS_LIKELY * explained.max()]
    return float(fitting[0]), float(fitting[-1])


def packets_by_step(links: Sequence[LinkLog], times: Array) -> dict[int, list[Packet]]:
    """Return the packets that were sent nearest to each of the steps' `times`, by the step's index."""
    usual_s = float(np.mean(latency_range_s(links) or 0.0))
    packets = defaultdict(list)
    for link in links:
        for step, packet in zip(_nearest(times, link.times).tolist(), _packets(link, usual_s), strict=True):
            packets[step].append(packet)
    return dict(packets)


def _packets(link: LinkLog, usual_s: float) -> Iterator[Packet]:
    """Yield a link's packets, each with the usual latency as far as its bounds allow. Sizes are not known."""
    arrivals = link.times + np.clip(usual_s, link.least_s, link.most_s)
    for t, arrived, arrival_t in zip(link.times.tolist(), link.arrived, arrivals.tolist(), strict=True):
        yield Packet(link.sender, link.receiver, t, arrival_t if arrived else None, size_bytes=0)


def _link_log(sender: TimedVehicle, receiver: TimedVehicle) -> LinkLog:
    is_listening = (sender.times >= receiver.times[0]) & (sender.times <= receiver.times[-1] - _IN_FLIGHT_S)
    counted = sender.rows["sent"] & is_listening
    least_s = np.zeros(len(counted))
    most_s = np.zeros(len(counted))
    arrived = np.zeros(len(counted), bool)
    if (heard := receiver.recording.heard.get(sender.recording.name)) is not None:
        stamps = receiver.clock.to_run(heard[:, 0])
        sent_in = _nearest_sending(sender, stamps)
        is_known = np.abs(sender.times[sent_in] - stamps) <= _period_s(sender)
        sent_in = sent_in[is_known]
        taken_in = heard[is_known, 1].astype(int)
        before = np.maximum(taken_in - 1, 0)
        sent_t = _ends(sender)[sent_in] - sender.recording.log.settings.radio.wait_s
        read_t = _ends(receiver)
        # A message from a later frame than a period's own is kept for the next period, however soon it came.
        was_due = sender.times[sent_in] <= receiver.times[before] + _period_s(receiver) / 2
        arrived[sent_in] = True
        most_s[sent_in] = np.maximum(read_t[taken_in] - sent_t, 0)
        least_s[sent_in] = np.clip((read_t[before] - sent_t) * was_due, 0, most_s[sent_in])
    return LinkLog(
        sender=sender.name,
        receiver=receiver.name,
        times=sender.times[counted],
        arrived=arrived[counted],
        least_s=least_s[counted],
        most_s=most_s[counted],
    )


def _nearest_sending(sender: TimedVehicle, stamps: Array) -> NDArray[np.intp]:
    """Return the index of the period, of those in which it sent, that is nearest to each stamp."""
    sending = np.flatnonzero(sender.rows["sent"])
    return sending[_nearest(sender.times[sending], stamps)] if len(sending) else np.zeros(len(stamps), int)


def _nearest(times: Array, wanted: Array) -> NDArray[np.intp]:
    """Return the index of the nearest of the increasing `times` to each of `wanted`."""
    return np.searchsorted((times[1:] + times[:-1]) / 2, wanted)


def _ends(vehicle: TimedVehicle) -> Array:
    """Return when each period ended, which is just after it read its radio."""
    return np.asarray(vehicle.times + np.nan_to_num(vehicle.rows["frame_age_s"]))


def _period_s(vehicle: TimedVehicle) -> float:
    return 1 / vehicle.recording.log.settings.camera.rate_hz
