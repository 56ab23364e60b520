"""A campaign's `report.html`: one page, which needs no network."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from sttr_sitl.config.text import printable
from sttr_sitl.recording.folder import REPORT, whole_file
from sttr_sitl.results import report
from sttr_sitl.results.summary import figure
from sttr_sitl.scenario.load import dump_scenario
from sttr_sitl.scenario.metrics import describe
from sttr_sitl.tools.campaign.answer import Answer
from sttr_sitl.tools.campaign.charts import histogram, pass_rate_chart
from sttr_sitl.tools.campaign.effects import SIGNIFICANCE_LEVEL, effects, pairings
from sttr_sitl.tools.campaign.outcome import Outcome
from sttr_sitl.tools.campaign.plan import Plan, label
from sttr_sitl.tools.campaign.store import run_folder
from sttr_sitl.tools.campaign.verdict import Tally

_LISTED_RUNS = 10
"""How many of the worst runs, and of the errors, the page lists. `results.csv` has them all."""
_PERCENTILES = (0, 5, 50, 95, 100)


def write_page(folder: Path, plan: Plan, answer: Answer, outcomes: Mapping[int, Outcome]) -> None:
    """Write the report of the runs so far."""
    finished = [outcomes[index] for index in sorted(outcomes) if outcomes[index].status != "error"]
    errors = [outcomes[index] for index in sorted(outcomes) if outcomes[index].status == "error"]
    worst = sorted(finished, key=lambda outcome: outcome.rank)[:_LISTED_RUNS]
    ranked = effects(plan, finished)
    page = _template().generate(
        plan=plan,
        answer=answer,
        effects=ranked,
        rate_charts=[pass_rate_chart(plan, effect, answer.requirement) for effect in ranked],
        pairings=pairings(plan, finished),
        failed_gates=Counter(name for outcome in finished for name in outcome.failed_gates).most_common(),
        metrics=_distributions(plan, finished),
        worst=[_listing(folder, plan, outcome) for outcome in worst],
        errors=[_listing(folder, plan, outcome) for outcome in errors[:_LISTED_RUNS]],
        scenario_text=dump_scenario(plan.scenario),
        plotly=Markup(get_plotlyjs()),
        chance=SIGNIFICANCE_LEVEL,
    )
    with whole_file(folder / REPORT) as file:
        file.writelines(page)


def _distributions(plan: Plan, finished: Sequence[Outcome]) -> list[dict[str, Any]]:
    """Percentiles and a histogram of each metric, over the runs that have a value for it."""
    gates_vary = any(key.partition(".")[0] == "gates" for key in plan.keys)
    limits = {} if gates_vary else plan.scenario.gates.limits()
    found = []
    for name in dict.fromkeys(name for outcome in finished for name in outcome.metrics):
        known = [outcome for outcome in finished if outcome.metrics.get(name) is not None]
        if known:
            values = np.array([outcome.metrics[name] for outcome in known])
            found.append(
                {
                    "name": name,
                    "label": describe(name).label,
                    "missing": len(finished) - len(known),
                    "percentiles": np.percentile(values, _PERCENTILES).tolist(),
                    "chart": histogram(name, known, limits.get(name)) if np.ptp(values) else None,
                }
            )
    return found


def _listing(folder: Path, plan: Plan, outcome: Outcome) -> dict[str, Any]:
    recording = run_folder(outcome.index)
    return {
        "outcome": outcome,
        "command": plan.command(outcome.index, folder),
        "link": next((path for path in (recording / REPORT, recording) if (folder / path).exists()), None),
    }


def _template() -> jinja2.Template:
    styles = Path(report.__file__).parent
    loader = jinja2.FileSystemLoader([Path(__file__).parent, styles])
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"figure": figure, "text": printable, "label": label, "tally": Tally.of}
    return environment.get_template("campaign.html.jinja")
