"""Putting a table's rows in time order."""

import numpy as np

from sttr_sitl.config.text import quoted
from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.tables import Table

MAX_NAMES = 1000
"""Far more observers than a team has. More names mean that the column holds something else."""
MAX_NAME_LENGTH = 200
"""Longer text in a name's cell is rows run together."""
MAX_SPAN_S = 7 * 86_400
"""No flight lasts a week, but one second counted in microseconds seems to."""
MAX_TIME_S = 1e11
"""Epoch seconds stay below this for three thousand years, and epoch milliseconds passed it in 1973."""


def in_time_order(table: Table, by: str | None = None) -> Table:
    """Sort by `t`, then by the text column `by`. Exact repeats are dropped, and conflicting rows refused."""
    times = table.vectors("t")[:, 0]
    table.refuse(np.abs(times) > MAX_TIME_S, "t is too large to be in seconds")
    middle = np.median(times)
    if np.ptp(times) > MAX_SPAN_S:
        cause = f"the times span more than the limit of {MAX_SPAN_S // 86_400} days. Is t in seconds?"
        table.refuse(np.abs(times - middle) == np.abs(times - middle).max(), cause)
    groups = np.zeros(len(table), int) if by is None else _ranks(table, by)
    order = np.lexsort((groups, times))
    table, times, groups = table.take(order), times[order], groups[order]
    repeats = np.flatnonzero((np.diff(times) == 0) & (np.diff(groups) == 0)) + 1
    differ = np.zeros(len(repeats), bool)
    for column in table.numbers.values():
        a, b = column[repeats - 1], column[repeats]
        differ |= (a != b) & ~(np.isnan(a) & np.isnan(b))
    if differ.any():
        row = repeats[differ][0]
        whose = "" if by is None else f" for {quoted(table.texts[by][row])}"
        cause = f"a second row{whose} at t = {times[row]}, which differs from line {table.lines[row - 1]}"
        raise InputError(f"{table.path}, line {table.lines[row]}: {cause}")
    return table.take(np.delete(np.arange(len(table)), repeats))


def _ranks(table: Table, by: str) -> np.ndarray:
    column = table.texts[by]
    names = list(dict.fromkeys(column))
    if len(names) > MAX_NAMES:
        table.refuse(column == names[MAX_NAMES], f"more than the limit of {MAX_NAMES} {by}s")
    for name in names:
        if not 0 < len(name) <= MAX_NAME_LENGTH:
            table.refuse(column == name, f"{by} needs a name of 1 to {MAX_NAME_LENGTH} characters")
    rank = {name: index for index, name in enumerate(sorted(names))}
    return np.array([rank[name] for name in column])
