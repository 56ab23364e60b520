from dataclasses import replace

import pytest
from markdown_it import MarkdownIt
from typer.testing import CliRunner

from sttr_sitl.cli._app import build_app
from sttr_sitl.results.compare import compare, markdown
from sttr_sitl.results.summary import write_summary
from tests.results.flights import edit, scenario, steps, write

FLIGHT = list(steps(scenario()))


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    return write(tmp_path_factory.mktemp("base"), scenario(), FLIGHT).folder


@pytest.mark.parametrize(
    ("metric", "value", "tolerance", "worse"),
    [
        ("position_rmse_m", 0.32, 0.1, False),
        ("position_rmse_m", 0.34, 0.1, True),
        ("position_rmse_m", 0.34, 0.2, False),
        ("position_rmse_m", 0.1, 0.1, False),
        ("position_rmse_m", None, 0.1, True),
        ("min_separation_m", 7.0, 0.1, True),
        ("velocity_lag_s", -0.5, 0.1, True),
        ("wrong_target_fraction", 0.001, 0.1, False),
        ("wrong_target_fraction", 0.01, 0.1, True),
        ("real_time_factor", 0.01, 0.1, False),
    ],
)
def test_a_regression_is_a_change_for_the_worse_past_the_tolerance(
    base, tmp_path, metric, value, tolerance, worse
):
    new = write(tmp_path, scenario(), FLIGHT)
    write_summary(replace(new, metrics=new.metrics | {metric: value}))
    assert compare(base, tmp_path, tolerance).regressions == [metric] * worse


def test_a_newly_failed_gate_or_an_unfinished_run_is_a_regression(base, tmp_path):
    write(tmp_path / "strict", scenario("gates.position_rmse_m=0.2"), FLIGHT)
    write(tmp_path / "stopped", scenario(), FLIGHT, "interrupted")
    assert compare(base, tmp_path / "strict", 0.1).regressions == ["the gate position_rmse_m"]
    assert compare(tmp_path / "strict", tmp_path / "strict", 0.1).regressions == []
    assert "did not finish" in compare(base, tmp_path / "stopped", 0.1).conclusion


def test_the_command_shows_what_changed_and_exits_1(base, tmp_path):
    write(tmp_path, scenario("network.loss=0.5"), edit(FLIGHT, range(8), "obs0", measurement=None))
    worse = CliRunner().invoke(build_app(), ["compare", str(base), str(tmp_path)])
    assert worse.exit_code == 1 and "Regression in longest_gap_s" in worse.output
    assert [line.split()[-1] for line in worse.output.splitlines() if "network." in line] == ["0.5"]
    better = CliRunner().invoke(build_app(), ["compare", str(tmp_path), str(base), "--markdown"])
    assert better.exit_code == 0 and "| `longest_gap_s` | 0.8 | 0 | -100.0% | better |" in better.output


def test_names_stay_text_in_markdown(base, tmp_path):
    write(tmp_path, scenario("name=a|`b` <img src=x> [c](d)\n# e"), FLIGHT)
    html = MarkdownIt().enable("table").render(markdown(compare(base, tmp_path, 0.1)))
    assert "<td><code>a|`b` &lt;img src=x&gt; [c](d) # e</code></td>" in html
    assert "<img" not in html and "<a " not in html
