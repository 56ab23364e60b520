"""Turns the measurements' results into the Markdown of the page of figures."""

import statistics
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

import jinja2

from scripts.benchmark_gazebo import BUSY_LOOPS
from scripts.figures.measurements import Result
from scripts.figures.series import FIRST_SEED, UNDER_LOAD
from scripts.random_faults import CLOSE_M

Rows = Mapping[str, Sequence[Result]]
"""The flights of each row of a table, by the row's label."""
_NOT_MEASURED = "This has not been measured."


def render(results: Rows) -> str:
    """Return the page. `results` holds those series that have any, by their names."""

    def section(prefix: str, *, without: Sequence[str] = ()) -> Rows:
        """Return the series of one section, each labelled with the rest of its name."""
        names = [name for name in results if name.startswith(f"{prefix}/") and name not in without]
        return {f"`{name.removeprefix(f'{prefix}/')}`": results[name] for name in names}

    def labelled(labels: Mapping[str, str]) -> Rows:
        return {label: results.get(name, []) for name, label in labels.items()}

    def printed(name: str) -> str:
        return results[name][0]["text"] if name in results else _NOT_MEASURED

    def joined(names: Sequence[str]) -> str:
        """Return the tables of these scripts as one, since each has the same heading and one row."""
        texts = [results[name][0]["text"] for name in names if name in results]
        return "\n".join([*texts[:1], *(text.splitlines()[-1] for text in texts[1:])]) or _NOT_MEASURED

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
    )
    return environment.get_template("page.md.jinja").render(
        version=version("sttr-sitl"),
        first_seed=FIRST_SEED,
        section=section,
        labelled=labelled,
        printed=printed,
        joined=joined,
        under_load=UNDER_LOAD,
        busy_loops=BUSY_LOOPS,
        table=table,
        random_sorties=_random_sorties(results.get("mission/random", [])),
    )


def follows(flight: Result) -> bool:
    """Return whether the team was on target for 0.9 of the pursuit, with at most 0.01 of wrong boxes."""
    return _at_least(flight, "on_target_fraction", 0.9) and _at_most(flight, "wrong_target_fraction", 0.01)


def is_safe(flight: Result) -> bool:
    """Return whether a sortie kept its distances from take-off to landing, and landed on its pads."""
    return (
        _at_least(flight, "min_flight_separation_m", 3)
        and _at_least(flight, "min_obstacle_distance_m", 0.5)
        and _at_least(flight, "min_fence_distance_m", 0)
        and _at_most(flight, "landing_error_m", 5)
    )


def _at_least(flight: Result, metric: str, limit: float) -> bool:
    return flight[metric] is not None and flight[metric] >= limit


def _at_most(flight: Result, metric: str, limit: float) -> bool:
    return flight[metric] is not None and flight[metric] <= limit


_COUNTS = {"Pass": lambda flight: flight["passed"], "Follow": follows, "Safe": is_safe}
_SPREADS = {
    "On target": ("on_target_fraction", 2),
    "Tracked": ("tracked_fraction", 2),
    "Relative RMSE, m": ("relative_position_rmse_m", 2),
    "Velocity RMSE, m/s": ("velocity_rmse_m_s", 2),
    "Mean tilt, °": ("mean_tilt_deg", 1),
}
"""The metric behind each column that gives a median and a range, and its decimals."""
_EXTREMES = {
    "Most misleading": ("misleading_fraction", max, 3),
    "Least separation, m": ("min_flight_separation_m", min, 1),
    "Least from an obstacle, m": ("min_obstacle_distance_m", min, 1),
    "Furthest from its pad, m": ("landing_error_m", max, 1),
    "Least load": ("load", min, 1),
    "Gaps in the IMU": ("imu_gaps", sum, 0),
}


def _cell(column: str, flights: Sequence[Result]) -> str:
    if column in _COUNTS:
        return f"{sum(map(_COUNTS[column], flights))} of {len(flights)}"
    metric, *_, decimals = (_SPREADS | _EXTREMES)[column]
    values = [flight[metric] for flight in flights if flight[metric] is not None]
    if not values:
        return "no data"
    if column in _EXTREMES:
        return f"{_EXTREMES[column][1](values):.{decimals}f}"
    least, median, most = (f"{each(values):.{decimals}f}" for each in (min, statistics.median, max))
    return median if least == most else f"{median} ({least} to {most})"


def table(heading: str, rows: Rows, columns: Sequence[str], *, by: str = "Pass") -> str:
    """Return a table with a row for each series. Under it is each flight that does not count for `by`."""
    if not any(rows.values()):
        return _NOT_MEASURED
    lines = [_row([heading, *columns]), "|---" * (1 + len(columns)) + "|"]
    failures = []
    for label, flights in rows.items():
        if flights:
            lines.append(_row([label, *(_cell(column, flights) for column in columns)]))
            failures += [_failure(label, flight) for flight in flights if not _COUNTS[by](flight)]
    missing = [f"- {label}: this has not been measured." for label, flights in rows.items() if not flights]
    return "\n".join([*lines, "", *failures, *missing]).strip()


def _failure(label: str, flight: Result) -> str:
    gates = "; ".join(failure.split(", and must be")[0] for failure in flight["failures"])
    what = gates or f"on_target_fraction is {flight['on_target_fraction']:.3f}"
    return " ".join([f"- {label}, seed {flight['seed']}: {what}.", *flight["causes"][:1]])


def _row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _random_sorties(sorties: Sequence[Result]) -> str:
    """Return the counts of collisions and close approaches, and then each of them."""
    if not sorties:
        return _NOT_MEASURED
    kinds = ("teammate", "target", "obstacle")
    counts = [
        len(sorties),
        sum(bool(each["error"]) for each in sorties),
        sum(bool(each["collisions"]) for each in sorties),
    ]
    least_m = [f"{min(each['closest'][kind][0] for each in sorties):.1f}" for kind in kinds]
    headings = ["Sorties", "Did not finish", "With a collision", *(f"Least from {kind}, m" for kind in kinds)]
    lines = [_row(headings), "|---" * len(headings) + "|", _row([*map(str, counts), *least_m]), ""]
    for sortie in sorties:
        close = [
            f"{gap_m:.1f} m from the {kind}: {moment}"
            for kind, (gap_m, moment) in sortie["closest"].items()
            if gap_m < CLOSE_M
        ]
        if events := [*filter(None, [sortie["error"]]), *sortie["collisions"][:1], *close]:
            lines.append(f"- Seed {sortie['seed']}, with {', '.join(sortie['faults'])}: {'; '.join(events)}.")
    return "\n".join(lines).strip()
