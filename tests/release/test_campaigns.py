"""Campaign folders that earlier releases wrote are still reported and resumed, by the same command."""

import json
import shutil

import pytest
from ruamel.yaml import YAML

from tests.release.files import RELEASE_2, RELEASE_3, RELEASE_4, RELEASE_5, each_release, rows

PLAN = "--runs=2", "--grid=estimator.name=stt-r,ckf", "--draw=network.loss=uniform(0,0.1)", "--workers=1"
FINISHED = RELEASE_2 / "campaign-finished"


def without_some_keys_and_metrics(folder):
    """Make the folder look older still: it lacks a section, a key, a key of a fault and a metric."""
    yaml, identity = YAML(typ="safe"), json.loads((folder / "campaign.json").read_text())
    scenario = yaml.load(folder / "scenario.yaml")
    del scenario["safety"], scenario["perception"]["min_score"], scenario["faults"][0]["gust_m_s"]
    del identity["perception.min_score"], identity["faults"][0]["gust_m_s"]
    yaml.dump(scenario, folder / "scenario.yaml")
    kept = {key: value for key, value in identity.items() if not key.startswith("safety.")}
    (folder / "campaign.json").write_text(json.dumps(kept))
    outcomes = [json.loads(line) for line in (folder / "journal.jsonl").read_text().splitlines()]
    for outcome in outcomes:
        del outcome["metrics"]["velocity_lag_s"]
    (folder / "journal.jsonl").write_text("".join(json.dumps(outcome) + "\n" for outcome in outcomes))
    return folder


@pytest.mark.parametrize(
    "release", [RELEASE_2, RELEASE_3, RELEASE_4, RELEASE_5], ids=lambda folder: folder.name
)
@pytest.mark.parametrize("scenario", ["windy.yaml", "campaign-finished/scenario.yaml"], ids=["own", "stored"])
def test_a_finished_campaign_is_reported_with_no_flight(release, scenario, cli, tmp_path):
    finished = release / "campaign-finished"
    folder = shutil.copytree(finished, tmp_path / "campaign")
    status, printed = cli("campaign", release / scenario, *PLAN, "--out", folder)
    assert status == 0 and "4 passed" in printed, printed
    assert (folder / "journal.jsonl").read_bytes() == (finished / "journal.jsonl").read_bytes()
    for then, now in zip(rows(finished / "results.csv"), rows(folder / "results.csv"), strict=True):
        assert then.items() <= now.items()
    for table in finished.glob("export/*.csv"):
        assert list(rows(table)[0]) == list(rows(folder / "export" / table.name)[0])
    assert (folder / "junit.xml").exists() and "ckf" in (folder / "report.html").read_text(encoding="utf-8")


@each_release
def test_an_interrupted_campaign_flies_the_rest_also_with_new_keys_and_metrics(release, cli, tmp_path):
    folder = without_some_keys_and_metrics(
        shutil.copytree(release / "campaign-interrupted", tmp_path / "campaign")
    )
    journal = (folder / "journal.jsonl").read_text()
    status, printed = cli("campaign", release / "windy.yaml", *PLAN, "--out", folder)
    assert status == 0, printed
    assert (folder / "journal.jsonl").read_text().startswith(journal)
    resumed = rows(folder / "results.csv")
    for then, now in zip(rows(release / "campaign-finished" / "results.csv"), resumed, strict=True):
        assert all(
            then[key] == now[key] for key in ("run", "seed", "status", "estimator.name", "network.loss")
        )
    assert [bool(row["velocity_lag_s"]) for row in resumed[:2]] == [False, False]
    assert "velocity_lag_s" in (folder / "journal.jsonl").read_text().removeprefix(journal)


@pytest.mark.parametrize("change", ["safety.floor_m=1", "perception.min_score=0.2", "faults.0.gust_m_s=1"])
def test_a_new_key_away_from_its_default_is_another_campaign(change, cli, tmp_path):
    folder = without_some_keys_and_metrics(shutil.copytree(FINISHED, tmp_path / "campaign"))
    status, printed = cli("campaign", RELEASE_2 / "windy.yaml", *PLAN, "--set", change, "--out", folder)
    assert status == 2 and "different campaign" in printed, printed


@pytest.mark.parametrize("command", ["report", "replay", "compare"])
def test_a_command_for_runs_says_what_to_do_with_a_campaign(command, cli, tmp_path):
    folder = shutil.copytree(FINISHED, tmp_path / "campaign")
    rest = {"report": [], "replay": ["--out", tmp_path / "again"], "compare": [folder]}[command]
    status, printed = cli(command, folder, *rest)
    assert status == 2 and "is a campaign" in printed and str(folder / "runs") in printed
