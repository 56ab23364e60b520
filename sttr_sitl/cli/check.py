"""`sttr-sitl check`."""

import typer

from sttr_sitl.cli._options import ScenarioArgument, SetOption, SimOption


def command(
    scenario: ScenarioArgument = "figure-eight", overrides: SetOption = None, sim: SimOption = "builtin"
) -> None:
    """Say in seconds whether a scenario can work, with no flight. Exits 1 if it cannot."""
    from sttr_sitl.scenario.load import load_scenario

    loaded = load_scenario(scenario, overrides or ())

    from sttr_sitl.cli._findings import show_findings
    from sttr_sitl.tools.check.check import PATH, TRACK, check

    forecast = check(loaded, sim)
    verdict = "should work" if forecast.workable else "is expected to fail"
    doubted = [finding.topic for finding in forecast.findings if finding.topic in (TRACK, PATH)]
    if forecast.workable and doubted:
        verdict += f", but its {doubted[0]} may not be what was meant"
    show_findings(forecast.findings, f"{forecast.name} {verdict}", forecast.workable)
    raise typer.Exit(0 if forecast.workable else 1)
