"""The tables of a run's report, from its summary and its timeline."""

from collections.abc import Sequence

from sttr_sitl.results.report.tables import Entry, ReportTable
from sttr_sitl.results.report.timeline import Span
from sttr_sitl.results.summary import Summary
from sttr_sitl.scenario.metrics import describe


def summary_tables(summary: Summary, spans: Sequence[Span]) -> dict[str, ReportTable]:
    """Return each table that has any rows, by its title."""
    matching = summary.field_flight.matching if summary.field_flight else ()
    events = sorted(spans, key=lambda span: span.start)
    tables = {
        "Metrics": ReportTable(
            "metrics",
            ["Metric", "Name", "Value"],
            [[describe(name).label, name, _value(summary, name)] for name in summary.metrics],
        ),
        "Events": ReportTable(
            "events",
            ["From", "Of", "State", "Why"],
            [[round(span.start, 3), span.row, str(span.kind), str(span.note)] for span in events],
        ),
        "Gates": ReportTable(
            "gates",
            ["Gate", "Value", "Must be", "Result"],
            [[gate.name, gate.value, gate.requirement, gate.result] for gate in summary.gates],
        ),
        "Frames without a measurement": ReportTable(
            "misses",
            ["Observer", *summary.misses],
            [[name, *map(counts.get, summary.misses)] for name, counts in summary.misses_by_observer.items()],
        ),
        "Packets during the pursuit": ReportTable(
            "packets",
            ["From", "To", "Sent", "Lost", "Late"],
            [[link.sender, link.receiver, link.sent, link.lost, link.late] for link in summary.links],
        ),
        "Settings that would have matched": ReportTable(
            "matching-settings",
            ["Key", "Value", "Measured from"],
            [[each.key, each.value, each.basis] for each in matching],
        ),
        "Versions": ReportTable("versions", ["Of", "Version"], list(summary.versions.items())),
    }
    return {title: table for title, table in tables.items() if table.rows}


def _value(summary: Summary, metric: str) -> Entry:
    """Return a metric as a number, or in words if it has none or was measured only in part."""
    value = summary.metrics[metric]
    return summary.shown(metric) if value is None or metric in summary.not_measured else value
