"""Draws what the operator knows: a row for each vehicle, a small map, the last events and the prompt."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from rich import box
from rich.console import Group, RenderableType
from rich.layout import Layout
from rich.panel import Panel
from rich.table import Column, Table
from rich.text import Text

from sttr_sitl.autonomy.messages import Vector
from sttr_sitl.config.text import printable
from sttr_sitl.drivers.radio.envelope import LinkQuality
from sttr_sitl.onboard.operator_messages import VehicleReport
from sttr_sitl.tools.ground.commands import USAGE
from sttr_sitl.tools.ground.station import OLD_AFTER_S, OperatorStation, state_of

_MAP_COLUMNS = 31
_MAP_ROWS = 11
_CELL_ASPECT = 2
"""A terminal's cell is about twice as high as it is wide."""
_MAP_STEPS_M = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
"""The widths that a cell may have. The last holds all that a report can state."""
_LOW_BATTERY = 0.25
"""Below this the charge is shown in red. It is a little above the level at which PX4 warns."""
_POOR_LINK = 0.7
"""Below this share of datagrams delivered, a link is shown in red."""
_ORIGIN = (0.0, 0.0, 0.0)
_BAD = "bold red"
_HEADINGS = ("", "state", "battery", "GPS", "link", "mates", "age", "at E N U", "target E N U")


def draw(station: OperatorStation, events: Sequence[str], typed: str, height: int) -> RenderableType:
    """Return the whole screen, for a terminal of `height` rows. `typed` is the unfinished command."""
    links = station.radio.links()
    table = Table(
        *(Column(each, no_wrap=True) for each in _HEADINGS), box=None, pad_edge=False, padding=(0, 1, 0, 0)
    )
    notes = []
    places: dict[str, Vector] = {}
    for number, (name, view) in enumerate(station.vehicles.items(), start=1):
        label = Text(f"{number} {name}", "bold")
        if view.report is None:
            table.add_row(label, Text("not heard", _BAD))
            continue
        table.add_row(label, *_cells(view.report, links.get(name), station.age_s(name)))
        places[str(number)] = view.report.position
        notes.append(Text(f"{name}: {printable(view.report.reason)}"))
        if view.report.dropped_orders:
            notes.append(
                Text(f"{name} dropped {view.report.dropped_orders} forged, replayed or stale orders", _BAD)
            )
        if view.waiting:
            notes.append(Text(f"{name} has not answered {view.waiting[0].command} yet", "yellow"))
    if (target := station.target()) is not None:
        places["T"] = target.position
    notes += [Text(each, "yellow") for each in station.greeter.differences]
    if unheard := [name for name, view in station.vehicles.items() if view.report is None]:
        notes += [
            Text(f"dropped {count}: {cause}", "dim") for cause, count in station.radio.rejects().items()
        ]
        notes.append(Text(f"waiting to hear {', '.join(unheard)}", "yellow"))
    middle = Table.grid(Column(no_wrap=True), Column(ratio=1), padding=(0, 1), expand=True)
    middle.add_row(_map(places), Group(*notes))
    spare_rows = max(height - (len(station.vehicles) + 1) - (_MAP_ROWS + 2) - 2, 0)
    recent = [Text(each, no_wrap=True, overflow="ellipsis") for each in list(events)[::-1][:spare_rows][::-1]]
    page = Layout()
    page.split_column(
        Layout(table, size=len(station.vehicles) + 1),
        Layout(middle, size=_MAP_ROWS + 2),
        Layout(Group(*recent)),
        Layout(Group(Text(USAGE, "dim", no_wrap=True), Text(f"> {typed}█", no_wrap=True)), size=2),
    )
    return page


def _cells(report: VehicleReport, link: LinkQuality | None, age_s: float) -> list[Text]:
    """Return a vehicle's cells, under `_HEADINGS` from the second on."""
    battery = report.battery
    target = report.target
    is_old = age_s > OLD_AFTER_S
    satellites = "fix" if report.satellites is None else f"{report.satellites} sats"
    heard = 0.0 if link is None or link.silent_s > OLD_AFTER_S else link.delivered
    return [
        Text(printable(state_of(report)), _BAD if is_old else ""),
        Text("?" if battery is None else f"{battery:.0%}", _BAD if (battery or 0) < _LOW_BATTERY else ""),
        Text(satellites) if report.has_gps else Text("no fix", _BAD),
        Text(f"{heard:.0%}", _BAD if heard < _POOR_LINK else ""),
        Text(str(report.teammates), "" if report.teammates else _BAD),
        Text(f"{age_s:.0f} s" if is_old else f"{age_s:.1f} s", _BAD if is_old else ""),
        Text(_place(report.position)),
        Text("none", "dim") if target is None else Text(_place(target.position) + "?" * (not target.trusted)),
    ]


def _place(position: Vector) -> str:
    return " ".join(f"{each:z.0f}" for each in position)


def _map(places: Mapping[str, Vector]) -> Panel:
    """Return a map, north up, that holds every place, each under its mark, and the origin if it is near."""
    points = np.array(list(places.values()) or [_ORIGIN])[:, :2]
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    east_m, north_m = np.ptp(points, axis=0)
    needed_m = max(east_m / (_MAP_COLUMNS - 1), north_m / (_CELL_ASPECT * (_MAP_ROWS - 1)))
    step_m = next(each for each in _MAP_STEPS_M if each >= needed_m)
    rows = [[" "] * _MAP_COLUMNS for _ in range(_MAP_ROWS)]
    for mark, (east, north, _) in {"+": _ORIGIN, **places}.items():
        row = math.floor(_MAP_ROWS / 2 - (north - centre[1]) / (_CELL_ASPECT * step_m))
        column = math.floor(_MAP_COLUMNS / 2 + (east - centre[0]) / step_m)
        if 0 <= row < _MAP_ROWS and 0 <= column < _MAP_COLUMNS:
            rows[row][column] = mark
    text = Text("\n".join(map("".join, rows)), "bold")
    text.highlight_words(["T"], "red")
    return Panel(
        text,
        box=box.ROUNDED,
        padding=0,
        width=_MAP_COLUMNS + 2,
        title=f"north up, {_MAP_COLUMNS * step_m} m across",
        subtitle="T target, + origin",
    )
