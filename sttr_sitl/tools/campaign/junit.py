"""A campaign as JUnit XML. Its test cases are what decides the exit status, so that CI shows the same."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from junitparser import Error, Failure, SystemOut, TestCase, TestSuite

from sttr_sitl.config.text import printable
from sttr_sitl.results.junit import save_suite
from sttr_sitl.tools.campaign.answer import Answer
from sttr_sitl.tools.campaign.job import Outcome, RunStatus
from sttr_sitl.tools.campaign.plan import Plan, label, run_name
from sttr_sitl.tools.campaign.verdict import Verdict


class _Case(NamedTuple):
    name: str
    status: RunStatus
    text: str


def write_junit(folder: Path, plan: Plan, answer: Answer, outcomes: Mapping[int, Outcome]) -> None:
    """Write `junit.xml`: a case for each run, or with a required rate or a search, for each combination."""
    runs = [_run_case(folder, plan, outcomes[index]) for index in sorted(outcomes)]
    by_run = answer.requirement.rate is None and not plan.search
    cases = list(runs) if by_run else list(_requirement_cases(answer))
    if answer.unflown:
        cases.append(
            _Case("the campaign finishes", RunStatus.ERROR, f"{answer.unflown} runs have not been flown")
        )
    suite = TestSuite(printable(plan.scenario.name))
    suite.add_testcases([_test_case(case, f"{plan.scenario.name}.{plan.sim}") for case in cases])
    if not by_run:
        notes = (f"{run.name}: {run.status}\n{run.text}" for run in runs if run.status != RunStatus.PASSED)
        suite.append(SystemOut(printable("\n\n".join(notes))))
    save_suite(folder, suite, "sttr-sitl campaign")


def _test_case(case: _Case, group: str) -> TestCase:
    test = TestCase(printable(case.name), classname=printable(group))
    text = printable(case.text)
    if case.status == RunStatus.PASSED:
        test.system_out = text
        return test
    kind = Failure if case.status == RunStatus.FAILED else Error
    result = kind(text.partition("\n")[0])
    result.text = text
    test.result = [result]
    return test


def _run_case(folder: Path, plan: Plan, outcome: Outcome) -> _Case:
    name = run_name(plan.run(outcome.index))
    return _Case(name, outcome.status, f"{outcome.cause}\n{plan.command(outcome.index, folder)}".lstrip())


def _requirement_cases(answer: Answer) -> Iterator[_Case]:
    """Yield a case for each search, or if there is none, for each combination of the grid."""
    for bracket in answer.brackets:
        status = RunStatus.FAILED if bracket.holds is None else RunStatus.PASSED
        name = f"{answer.requirement}, along {bracket.key} ({label(bracket.settings)})"
        text = f"{bracket}\nOver the whole search: {answer.tally}"
        yield _Case(name, RunStatus.ERROR if answer.tally.errors else status, text)
    for cell in () if answer.brackets else answer.cells:
        if cell.verdict == Verdict.GO:
            status = RunStatus.PASSED
        elif cell.verdict == Verdict.NOT_ENOUGH_RUNS and cell.tally.errors:
            status = RunStatus.ERROR
        else:
            status = RunStatus.FAILED
        text = f"{cell.verdict}: {cell.tally}. The pass rate is {cell.pass_rate}\n{cell.advice}"
        yield _Case(f"{answer.requirement} ({label(cell.settings)})", status, text.strip())
