"""Says why a flight failed: what went wrong first, when, to whom, and which keys bear on it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.core.stamped import Array
from sttr_sitl.results.episodes import Episode
from sttr_sitl.results.metrics import Metrics, stretches
from sttr_sitl.results.misses import MissCauses
from sttr_sitl.results.summary import GateResult
from sttr_sitl.results.trace import in_pursuit
from sttr_sitl.results.troubles import Role, Trouble, troubles
from sttr_sitl.scenario.faults import OnObservers
from sttr_sitl.scenario.metrics import COLLISIONS, OBSERVERS_FLYING
from sttr_sitl.scenario.model import Scenario

_MOST_SENTENCES = 4
"""What comes later than these is mostly their consequence."""
_LONG_S = 2.0
"""Shorter trouble is usual: a hard turn tilts the target out of a picture for about 1 s."""
_SAME_MOMENT_S = 1.0
"""Troubles that begin within this of each other are told with the likelier cause first."""
_AFTERMATH_S = 2.0
"""Trouble does harm for this long after it ends, which is the time to find the target again."""
_MAJOR_SHARE = 0.3
"""Trouble that spans this share of a gate's harm can be why that gate failed."""
_CALM_S = 5.0
"""With this much flight outside an episode, trouble that is as common there is not what changed."""
_NEARLY_ALL = 0.9
"""A sentence leaves out the share of the steps if it is this or more."""
_LIMITS = {
    "min_fence_distance_m": (
        "the fence",
        "safety.fence_m, safety.fence_corners_m or sensors.position_sigma_m",
    ),
    "min_ceiling_distance_m": ("the ceiling", "safety.ceiling_m or sensors.height_sigma_m"),
    "min_keep_out_distance_m": ("a keep-out volume", "safety.keep_out or sensors.position_sigma_m"),
    "min_obstacle_distance_m": (
        "an obstacle",
        "safety.map, world.survey_sigma_m or sensors.position_sigma_m",
    ),
    "min_flight_separation_m": ("another vehicle", "safety.separation_m"),
    "min_separation_m": ("another vehicle", "safety.separation_m"),
    "min_observer_separation_m": ("a teammate", "safety.separation_m"),
    "min_target_distance_m": ("the target", "safety.separation_m"),
}
"""For each gate on a distance: what it keeps an observer from, and the keys that bear on it."""


@dataclass(frozen=True)
class Cause:
    """A sentence on one thing that went wrong, and the time at which that began."""

    start_t: float
    sentence: str
    kind: str = ""
    """Of the causes of one kind, only the first is told."""
    leads: bool = True
    """False for what went with the failure, and cannot be what brought it about."""


@dataclass(frozen=True)
class _Spell:
    """The steps in which some observers, by their places in the team, had one trouble."""

    steps: slice
    observers: list[int]


def explain(
    metrics: Metrics, misses: MissCauses, scenario: Scenario, episodes: Sequence[Episode]
) -> list[Cause]:
    """Return what went wrong in the episodes of a flight's failed gates. The causes come first, by time."""
    if not episodes or not in_pursuit(metrics.trace).any():
        return []
    failed = [episode.gate for episode in episodes]
    causes = []
    for rank, trouble in enumerate(troubles(metrics, misses, scenario, failed)):
        for episode in episodes:
            if episode.gate.metric == OBSERVERS_FLYING and not trouble.is_absence:
                continue  # No miss or lost message lands an observer.
            if (spell := _spell(trouble, episode, scenario)) is not None:
                start_t = float(metrics.trace["t"][spell.steps.start])
                sentence = _sentence(trouble, spell, metrics, scenario)
                leads = _can_lead(trouble, spell, episode, scenario.camera.rate_hz)
                causes.append(Cause(start_t, sentence, kind=f"trouble {rank}", leads=leads))
    causes += _breaches(metrics, scenario, failed)
    return _in_order(causes) or [_unexplained(episodes[0], metrics, scenario)]


def _in_order(causes: Sequence[Cause]) -> list[Cause]:
    """Choose what to tell. Of causes that begin together, the one that is listed first is likelier."""
    ordered: list[Cause] = []
    while causes and len(ordered) < _MOST_SENTENCES:
        candidates = [each for each in causes if each.leads] or causes
        earliest_t = min(each.start_t for each in candidates)
        ordered.append(next(each for each in candidates if each.start_t <= earliest_t + _SAME_MOMENT_S))
        causes = [each for each in causes if each.kind != ordered[-1].kind]
    return ordered


def _unexplained(episode: Episode, metrics: Metrics, scenario: Scenario) -> Cause:
    start_t = float(metrics.trace["t"][episode.steps.start])
    middle_t = float(metrics.trace["t"][episode.steps].mean())
    faults = _acting_faults(metrics, scenario, scenario.observers.names, middle_t)
    sentence = (
        f"{episode.gate}. {faults}The cameras, the radio and the vehicles show no lasting trouble, so see "
        "the estimator's keys, pursuit.standoff_m and the gate's limit."
    )
    return Cause(start_t, sentence)


def _spell(trouble: Trouble, episode: Episode, scenario: Scenario) -> _Spell | None:
    """Return who had this trouble for long or often during the episode, and when. None if nobody did."""
    found = [_own_spell(trouble, index, episode, scenario) for index in range(scenario.observers.count)]
    spells = {index: steps for index, steps in enumerate(found) if steps is not None}
    if not spells:
        return None
    # One observer's brief trouble does not date another's lasting one.
    longest = max(steps.stop - steps.start for steps in spells.values())
    lasting = [steps for steps in spells.values() if steps.stop - steps.start >= _MAJOR_SHARE * longest]
    first = min(lasting, key=lambda steps: steps.start)
    # Those whose trouble began only after the first one's was over are another story.
    observers = [index for index, steps in spells.items() if first.start <= steps.start < first.stop]
    return _Spell(slice(first.start, max(spells[index].stop for index in observers)), observers)


def _own_spell(trouble: Trouble, observer: int, episode: Episode, scenario: Scenario) -> slice | None:
    """Return the steps of one observer's longest trouble in the episode, or of all of it if it came often."""
    rate_hz = scenario.camera.rate_hz
    steps = np.flatnonzero(trouble.counted[:, observer])
    troubled = trouble.troubled[steps, observer]
    near = (steps >= episode.steps.start - _AFTERMATH_S * rate_hz) & (steps < episode.steps.stop)
    # A stretch that reaches into the episode counts whole, since it may have begun long before its harm.
    runs = [steps[each] for each in stretches(troubled) if near[each].any()]
    if not runs:
        return None
    longest = max(runs, key=len)
    every = np.concatenate(runs)
    # One that left early has few steps, and a hard turn alone would be a large share of them.
    is_slight = len(every) / rate_hz < min(_LONG_S, trouble.often * scenario.duration_s)
    is_often = not is_slight and troubled[near].mean() >= trouble.often
    if is_often and 2 * len(longest) < len(every):  # It came and went, and was not one spell.
        first = _onset(every, runs, rate_hz)
        return slice(first, every[-1] + 1)
    return slice(longest[0], longest[-1] + 1) if is_often or _lasts(longest, rate_hz) else None


def _onset(every: NDArray[np.intp], runs: Sequence[NDArray[np.intp]], rate_hz: int) -> int:
    """Return the step at which trouble that came and went set in: stray ones before that are left out."""
    for run, following in pairwise(runs):
        if following[0] - run[-1] < _AFTERMATH_S * rate_hz:
            return int(run[0])
    return int(every[0])


def _lasts(steps: NDArray[np.intp], rate_hz: int) -> bool:
    """Return whether a stretch is long. It may have steps at which its trouble could not be told."""
    return bool(steps[-1] + 1 - steps[0] >= _LONG_S * rate_hz and len(steps) >= _LONG_S * rate_hz / 4)


def _can_lead(trouble: Trouble, spell: _Spell, episode: Episode, rate_hz: int) -> bool:
    """Return whether a spell can be why the gate failed: it spans much of the harm, or opens it."""
    if trouble.role == Role.SYMPTOM:
        return False
    aftermath = round(_AFTERMATH_S * rate_hz)
    counted = trouble.counted[:, spell.observers]
    troubled = trouble.troubled[:, spell.observers] & counted
    calm = np.ones(len(counted), bool)
    calm[max(episode.steps.start - aftermath, 0) : episode.steps.stop + aftermath] = False
    if counted[calm].any(axis=1).sum() >= _CALM_S * rate_hz:
        share_in_spell = troubled[spell.steps].sum() / counted[spell.steps].sum()
        if troubled[calm].sum() / counted[calm].sum() > _NEARLY_ALL * share_in_spell:
            return False
    if episode.harm[spell.steps.start : spell.steps.stop + aftermath].sum() >= _MAJOR_SHARE:
        return True
    return trouble.role == Role.CAUSE and spell.steps.start <= episode.steps.start + _SAME_MOMENT_S * rate_hz


def _sentence(trouble: Trouble, spell: _Spell, metrics: Metrics, scenario: Scenario) -> str:
    names = [scenario.observers.names[index] for index in spell.observers]
    counted = trouble.counted[spell.steps][:, spell.observers]
    troubled = trouble.troubled[spell.steps][:, spell.observers] & counted
    start_t, end_t = metrics.trace["t"][spell.steps][[0, -1]]
    what = trouble.text.format(
        who=_listed(names),
        occluder=_occluder(metrics, spell.steps, spell.observers),
        reason=_reason(metrics, spell, troubled),
    )
    share = troubled.sum() / counted.sum()
    partly = f", in {share:.0%} of the steps" if share < _NEARLY_ALL else ""
    faults = _acting_faults(metrics, scenario, names, start_t)
    return f"From {start_t:.1f} s to {end_t:.1f} s {what}{partly}. {faults}See {trouble.keys}."


def _reason(metrics: Metrics, spell: _Spell, troubled: NDArray[np.bool_]) -> str:
    """Give, in brackets, the reason that the first observer recorded for its state, with a low battery."""
    step, column = np.argwhere(troubled)[0]
    row = metrics.trace[spell.steps][step]
    observer = spell.observers[column]
    if not (row["landing"][observer] or row["held"][observer]):
        return " (on the ground)"
    reason = row["reason"][observer].decode(errors="ignore")
    charge = row["battery"][observer]
    battery = f", with {charge:.0%} of its charge left" if row["landing"][observer] and charge >= 0 else ""
    return f" ({reason}{battery})" if reason else ""


def _occluder(metrics: Metrics, during: slice, columns: list[int]) -> str:
    """Name what most often stood between those cameras and the target, with its place."""
    kinds = metrics.trace["occluder"][during][:, columns]
    if not (counts := Counter(kinds[kinds != b""].tolist())):
        return "a teammate"
    kind = counts.most_common(1)[0][0]
    east, north = np.median(metrics.trace["occluder_at"][during][:, columns][kinds == kind], axis=0)
    return f"{kind.decode()} at ({east:.0f}, {north:.0f})"


def _acting_faults(metrics: Metrics, scenario: Scenario, names: Sequence[str], t: float) -> str:
    """Return a sentence on the faults that acted on any of these observers at that time, or nothing."""
    pursuit_t = round(t - metrics.trace["t"][in_pursuit(metrics.trace)][0], 6)
    acting = [
        f"faults.{index} ({fault.kind})"
        for index, fault in enumerate(scenario.faults)
        if fault.active(pursuit_t) and (not isinstance(fault, OnObservers) or any(map(fault.strikes, names)))
    ]
    return f"{_listed(acting[:_MOST_SENTENCES])} acted then. " if acting else ""


def _breaches(metrics: Metrics, scenario: Scenario, failed: Sequence[GateResult]) -> Iterator[Cause]:
    """Yield the first collision, and each limit on a distance that was broken, with who broke it most."""
    for gate in failed:
        if gate.failed_at_s is None or gate.value is None:
            continue
        if gate.metric == COLLISIONS:
            what = gate.name.removeprefix("collisions (").removesuffix(")")
            site_map = "safety.map, " if scenario.world.obstacles else ""
            keys = f"the target's path, {site_map}safety.keep_out or safety.separation_m"
            yield Cause(gate.failed_at_s, f"At {gate.failed_at_s:.1f} s {what}. See {keys}.", COLLISIONS)
        elif gate.metric in _LIMITS and gate.bound == "min":
            thing, keys = _LIMITS[gate.metric]
            step, observer = np.argwhere(metrics.samples[gate.metric].values == gate.value)[0]
            if gate.metric == "min_obstacle_distance_m":
                thing = (
                    f"the edge of {_nearest_obstacle(scenario, metrics.trace['position'][step, observer])}"
                )
            where = f"{-gate.value:.2f} m past" if gate.value < 0 else f"only {gate.value:.2f} m from"
            who = scenario.observers.names[observer]
            sentence = f"At {metrics.trace['t'][step]:.1f} s {who} was {where} {thing}. See {keys}."
            yield Cause(gate.failed_at_s, sentence, kind=sentence)


def _nearest_obstacle(scenario: Scenario, position: Array) -> str:
    """Name the entry of `world.obstacles` that is nearest to a position (3,)."""
    obstacles = scenario.world.obstacles
    index = int(np.argmin([each.volume.distances(position) for each in obstacles]))
    return f"world.obstacles.{index} (a {obstacles[index].kind})"


def _listed(names: Sequence[str]) -> str:
    """Join names as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
