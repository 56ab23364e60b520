"""A campaign as JUnit XML. Its test cases are what decides the exit status, so that CI shows the same."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

from sttr_sitl.config.text import printable
from sttr_sitl.results.junit import save_junit
from sttr_sitl.tools.campaign.answer import Answer
from sttr_sitl.tools.campaign.job import Outcome
from sttr_sitl.tools.campaign.plan import Plan, label, run_name

_TAGS = {"passed": "system-out", "failed": "failure", "error": "error"}


class _Case(NamedTuple):
    name: str
    status: str
    text: str


def write_junit(folder: Path, plan: Plan, answer: Answer, outcomes: Mapping[int, Outcome]) -> None:
    """Write `junit.xml`: a case for each run, or with a required rate or a search, for each combination."""
    runs = [_run_case(folder, plan, outcomes[index]) for index in sorted(outcomes)]
    by_run = answer.requirement.rate is None and not plan.search
    cases = list(runs) if by_run else list(_requirement_cases(answer))
    if answer.unflown:
        cases.append(_Case("the campaign finishes", "error", f"{answer.unflown} runs have not been flown"))
    statuses = [case.status for case in cases]
    counts = {"tests": len(cases), "failures": statuses.count("failed"), "errors": statuses.count("error")}
    attributes = {key: str(count) for key, count in counts.items()}
    name = printable(plan.scenario.name)
    root = Element("testsuites", attributes, name="sttr-sitl campaign")
    suite = SubElement(root, "testsuite", attributes, name=name, skipped="0")
    for case in cases:
        element = SubElement(suite, "testcase", classname=f"{name}.{plan.sim}", name=printable(case.name))
        detail = SubElement(element, _TAGS[case.status])
        detail.text = printable(case.text)
        if case.status != "passed":
            detail.set("message", detail.text.partition("\n")[0])
    if not by_run:
        notes = (f"{run.name}: {run.status}\n{run.text}" for run in runs if run.status != "passed")
        SubElement(suite, "system-out").text = printable("\n\n".join(notes))
    save_junit(folder, root)


def _run_case(folder: Path, plan: Plan, outcome: Outcome) -> _Case:
    name = run_name(plan.run(outcome.index))
    return _Case(name, outcome.status, f"{outcome.cause}\n{plan.command(outcome.index, folder)}".lstrip())


def _requirement_cases(answer: Answer) -> Iterator[_Case]:
    for bracket in answer.brackets:
        status = "error" if answer.tally.errors else "failed" if bracket.holds is None else "passed"
        name = f"{answer.requirement}, along {bracket.key} ({label(bracket.settings)})"
        yield _Case(name, status, f"{bracket}\nOver the whole search: {answer.tally}")
    for cell in () if answer.brackets else answer.cells:
        open_by_errors = cell.verdict == "not enough runs" and cell.tally.errors
        status = "passed" if cell.verdict == "go" else "error" if open_by_errors else "failed"
        text = f"{cell.verdict}: {cell.tally}. The pass rate is {cell.pass_rate}\n{cell.advice}"
        yield _Case(f"{answer.requirement} ({label(cell.settings)})", status, text.strip())
