"""A track's times as seconds, from other units or from dates."""

import logging
import re
from datetime import UTC, datetime

import numpy as np

from sttr_sitl.config.text import quoted
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.tables import MAX_SPAN_S, MAX_TIME_S, Table

PER_SECOND = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e3),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microseconds"), 1e6),
    **dict.fromkeys(("ns", "nsec", "nanoseconds"), 1e9),
}
"""How many of each unit make a second."""
_EPOCH_S = (9.4e8, 4.2e9)
"""The years 2000 to 2100, in which a count since 1970 can be in only one of those units."""
_TIME_OF_DAY = re.compile(r"(\d\d?)(:\d\d:\d\d(?:[.,]\d+)?)(?:\s*([AP])M)?", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"^(\d{4})[/.](\d\d)[/.](\d\d)")


def seconds(table: Table, unit: str) -> Array:
    """Give the column `t` in s. With no `unit` it is in s already, unless it counts from 1970 in less."""
    times = table.vectors("t")[:, 0]
    middle = float(np.median(times))
    if not unit and abs(middle) > MAX_TIME_S:
        unit = next((u for u in ("ms", "us", "ns") if _EPOCH_S[0] < middle / PER_SECOND[u] < _EPOCH_S[1]), "")
        if unit:
            logging.getLogger(__name__).warning(
                "note: %s: its times are read as %s since 1970", table.path, unit
            )
    if not unit and np.ptp(np.percentile(times, [25, 75])) > MAX_SPAN_S / 2:
        raise InputError(
            f"{table.path}: in seconds, its times span more than the limit of {MAX_SPAN_S // 86_400} days. "
            "They look like microseconds or nanoseconds: name the column `t (us)` or `t (ns)`"
        )
    return times / PER_SECOND[unit or "s"]


def dated_seconds(table: Table) -> Array:
    """Give the text column `t`, of ISO 8601 dates or times of day, in s. A date with no zone is in UTC."""
    times = np.empty(len(table))
    for row, cell in enumerate(table.texts["t"]):
        text = _YEAR_FIRST.sub(r"\1-\2-\3", cell.upper().removesuffix(" UTC"))
        try:
            if of_day := _TIME_OF_DAY.fullmatch(text):
                hour, rest, half = of_day.groups()
                hour = int(hour) % 12 + 12 * (half == "P") if half else int(hour)
                text = f"1970-01-01T{hour:02}{rest}"
            moment = datetime.fromisoformat(text)
            times[row] = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except (ValueError, OverflowError):
            cause = f"the time is {quoted(cell)}. Write seconds, or a date such as 2024-05-04T10:30:00.25Z"
            raise InputError(f"{table.path}, line {table.lines[row]}: {cause}") from None
    if _TIME_OF_DAY.fullmatch(table.texts["t"][0]):
        return np.unwrap(times, period=86_400)  # past midnight
    return times
