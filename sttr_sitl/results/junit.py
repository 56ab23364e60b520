"""A run as JUnit XML, which CI services show: one test case for finishing, and one a gate."""

from pathlib import Path

from junitparser import Error, Failure, JUnitXml, TestCase, TestSuite

from sttr_sitl.config.text import printable
from sttr_sitl.recording.folder import JUNIT, whole_file
from sttr_sitl.results.summary import Summary, figure


def write_junit(summary: Summary, wall_s: float) -> None:
    """Write the run's `junit.xml`. A failed gate's message begins with what went wrong first."""
    suite = TestSuite(printable(summary.name))
    facts = {"sim": summary.sim, "seed": summary.seed} | {k: figure(v) for k, v in summary.metrics.items()}
    for key, value in facts.items():
        suite.add_property(printable(key), printable(str(value)))
    group = printable(f"{summary.name}.{summary.sim}")
    finishing = TestCase("the run finishes", group, round(wall_s, 3))
    if summary.error is not None:
        error = Error(printable(summary.error).partition("\n")[0])
        error.text = printable(summary.error)
        finishing.result = [error]
    cases = [finishing]
    for gate in summary.gates:
        cases.append(TestCase(printable(f"{gate.name} {gate.requirement}"), group))
        if not gate.passed:
            # One that was not measured is no skipped test, which CI services would show as a pass.
            causes = summary.causes if gate.measured else ()
            failure = Failure(printable(" ".join([*causes[:1], str(gate)])))
            failure.text = printable("\n".join([str(gate), *causes]))
            cases[-1].result = [failure]
    suite.add_testcases(cases)
    save_suite(summary.folder, suite, "sttr-sitl")


def save_suite(folder: Path, suite: TestSuite, title: str) -> None:
    """Write `suite`, with its counts, as the folder's `junit.xml`."""
    document = JUnitXml(title)
    document.add_testsuite(suite)
    document.update_statistics()
    with whole_file(folder / JUNIT) as file:
        document.write(file, pretty=True)
