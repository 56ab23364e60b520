"""When the radio splits a team, one part alone may fly on. It can then count on the rest having stopped."""

from collections.abc import Mapping, Sequence

from sttr_sitl.core.stamped import Teammate

SILENCE_S = 1.0
"""A teammate whose newest position is older than this is silent."""


def has_quorum(name: str, team: Sequence[str], teammates: Mapping[str, Teammate], t: float) -> bool:
    """Whether it is in touch with most of those that it has ever heard of, itself included.

    Of two equal halves, the one with the first member has it.
    """
    in_touch = [
        each == name or t - teammates[each].t <= SILENCE_S
        for each in team
        if each == name or each in teammates
    ]
    return 2 * sum(in_touch) + in_touch[0] / 2 > len(in_touch)
