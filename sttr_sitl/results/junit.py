"""A run as JUnit XML, which CI services show: one test case for finishing, and one a gate."""

from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from sttr_sitl.config.text import printable
from sttr_sitl.recording.folder import JUNIT, whole_file
from sttr_sitl.results.summary import Summary, figure


def write_junit(summary: Summary, wall_s: float) -> None:
    counts = {
        "tests": str(len(summary.gates) + 1),
        "failures": str(len(summary.failed_gates)),
        "errors": str(int(summary.error is not None)),
        "time": f"{wall_s:.3f}",
    }
    name = printable(summary.name)
    root = Element("testsuites", counts, name="sttr-sitl")
    suite = SubElement(root, "testsuite", counts, name=name, skipped="0")
    properties = SubElement(suite, "properties")
    facts = {"sim": summary.sim, "seed": summary.seed} | {k: figure(v) for k, v in summary.metrics.items()}
    for key, value in facts.items():
        SubElement(properties, "property", name=printable(key), value=printable(str(value)))
    group = printable(f"{summary.name}.{summary.sim}")
    finishing = SubElement(suite, "testcase", classname=group, name="the run finishes", time=counts["time"])
    if summary.error is not None:
        error = printable(summary.error)
        SubElement(finishing, "error", message=error.partition("\n")[0]).text = error
    for gate in summary.gates:
        case = SubElement(
            suite, "testcase", classname=group, name=printable(f"{gate.name} {gate.requirement}")
        )
        if not gate.passed:
            SubElement(case, "failure", message=printable(str(gate))).text = printable(str(gate))
    save_junit(summary.folder, root)


def save_junit(folder: Path, root: Element) -> None:
    indent(root)
    with whole_file(folder / JUNIT) as file:
        file.write(f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, encoding="unicode")}\n')
