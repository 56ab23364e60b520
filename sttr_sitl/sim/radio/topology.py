"""Who hears whom."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.scenario.network import NetworkSettings


def nearest(positions: Array, count: int, mute: Sequence[int] = ()) -> NDArray[np.intp]:
    """Indices (..., n, count) of the nearest others of each of `positions` (..., n, 3).

    Those in `mute` come after all the rest, and ties go to the lower index.
    """
    n = positions.shape[-2]
    distance = ((positions[..., :, None, :] - positions[..., None, :, :]) ** 2).sum(-1)
    distance[..., list(mute)] = np.finfo(float).max
    distance[..., range(n), range(n)] = np.inf
    return np.argsort(distance, axis=-1, kind="stable")[..., : min(count, n - 1)]


def audiences(
    settings: NetworkSettings, positions: Mapping[str, Array], mute: Collection[str] = ()
) -> dict[str, list[str]]:
    """For each live radio, those that listen to it. Being a nearest neighbour is not mutual."""
    names = list(positions)
    listeners: dict[str, list[str]] = {name: [] for name in names}
    if settings.links is not None:
        pairs = {pair for a, b in settings.links for pair in ((a, b), (b, a)) if a != b}
        for sender, receiver in sorted(pairs):
            if sender in positions and receiver in positions:
                listeners[sender].append(receiver)
    elif settings.neighbours >= len(names) - 1:
        listeners = {sender: [name for name in names if name != sender] for sender in names}
    else:
        muted = [index for index, name in enumerate(names) if name in mute]
        heard = nearest(np.array(list(positions.values()), dtype=float), settings.neighbours, muted)
        for receiver, senders in zip(names, heard.tolist(), strict=True):
            for index in senders:
                listeners[names[index]].append(receiver)
    return listeners


def check_observer_names(settings: NetworkSettings, team: Sequence[str]) -> None:
    """Raise InputError if a link or an outage names an observer that is not in the team."""
    named = [("network.links", name) for pair in settings.links or () for name in pair]
    for index, outage in enumerate(settings.outages):
        alone = () if outage.observer is None else (outage.observer,)
        named += [(f"network.outages.{index}", name) for group in (alone, *outage.groups) for name in group]
    for key, name in named:
        if name not in team:
            raise InputError(f"{key}: there is no observer {name!r}. Choose from {', '.join(team)}")
