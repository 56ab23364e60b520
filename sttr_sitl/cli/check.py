"""`sttr-sitl check`."""

import typer

from sttr_sitl.cli._options import ScenarioArgument, SetOption


def command(scenario: ScenarioArgument = "figure-eight", overrides: SetOption = None) -> None:
    """Say in seconds whether a scenario can work, with no flight. Exits 1 if it cannot."""
    from sttr_sitl.scenario.load import load_scenario

    loaded = load_scenario(scenario, overrides or ())

    from sttr_sitl.cli._findings import show_findings
    from sttr_sitl.tools.check.check import check
    from sttr_sitl.tools.check.track import TOPIC as TRACK

    forecast = check(loaded)
    verdict = "should work" if forecast.workable else "is expected to fail"
    if forecast.workable and any(finding.topic == TRACK for finding in forecast.findings):
        verdict += ", but its track may not be what was meant"
    show_findings(forecast.findings, f"{forecast.name} {verdict}", forecast.workable)
    raise typer.Exit(0 if forecast.workable else 1)
