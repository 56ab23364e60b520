"""The workflow that `init` writes needs nothing that a pull request from a fork lacks."""

import json
import re

import pytest
from ruamel.yaml import YAML

from sttr_sitl import InputError
from sttr_sitl.cli import init
from tests.project.commands import call

URL = "https://example.org/team/sttr-sitl"


@pytest.fixture
def installed_from(tmp_path, monkeypatch):
    def record(**origin):
        (info := tmp_path / "site" / "sttr_sitl-1.dist-info").mkdir(parents=True)
        (info / "METADATA").write_text("Name: sttr-sitl\nVersion: 1\n")
        (info / "direct_url.json").write_text(json.dumps(origin))
        monkeypatch.syspath_prepend(info.parent)

    return record


def install_as_a_fork(project, status=0, job="fly"):
    """Run the install step with every variable and secret empty, and a pip that prints its arguments."""
    text = (project / ".github" / "workflows" / "sitl.yml").read_text()
    workflow = YAML(typ="safe").load(re.sub(r"\$\{\{ *(vars|secrets)\..*?\}\}", '""', text))
    steps = workflow["jobs"][job]["steps"]
    (step,) = (step for step in steps if "pip install" in step.get("run", ""))
    script = 'pip() { printf "%s\\n" "$@"; }\n' + step["run"]
    return call(project, "bash", "-ec", script, status=status, **workflow["env"]).splitlines()


def test_it_installs_the_commit_that_wrote_it_and_publishes_no_token(tmp_path, installed_from):
    installed_from(url=URL.replace("//", "//me:token@"), vcs_info={"vcs": "git", "commit_id": "abc123"})
    init.command(tmp_path)
    assert install_as_a_fork(tmp_path) == ["install", f"git+{URL}@abc123", "pytest"]


def test_a_clone_gives_its_origin(tmp_path, installed_from):
    (clone := tmp_path / "my clone").mkdir()
    git = "git", "-c", "user.name=A", "-c", "user.email=a@example.org"
    for words in (["init"], ["remote", "add", "origin", URL], ["commit", "--allow-empty", "-m", "Start"]):
        call(clone, *git, *words)
    installed_from(url=clone.as_uri(), dir_info={"editable": True})
    init.command(tmp_path)
    assert install_as_a_fork(tmp_path)[1] == f"git+{URL}@{call(clone, 'git', 'rev-parse', 'HEAD').strip()}"


def test_a_wheel_in_the_project_is_named_from_its_root(tmp_path, installed_from):
    installed_from(url=(tmp_path / "vendor" / "sttr_sitl-1.whl").as_uri(), archive_info={})
    init.command(tmp_path)
    assert install_as_a_fork(tmp_path)[1] == "./vendor/sttr_sitl-1.whl"


def test_a_source_that_ci_cannot_reach_is_asked_for(tmp_path, installed_from, capsys):
    installed_from(url=(tmp_path / "sttr_sitl-1.whl").as_uri(), archive_info={})
    init.command(project := tmp_path / "project")
    assert "Fill in SOURCE" in capsys.readouterr().out
    assert "Fill in SOURCE" in install_as_a_fork(project, status=1)[0]


def test_a_given_source_is_passed_on_as_it_is(tmp_path):
    init.command(tmp_path, source := "wheels: $new/it's #1.whl")
    assert install_as_a_fork(tmp_path)[1] == install_as_a_fork(tmp_path, job="px4")[1] == source


def test_the_px4_job_is_optional_installs_packages_and_says_that_it_is_untried(tmp_path):
    init.command(tmp_path, "x.whl")
    text = (tmp_path / ".github" / "workflows" / "sitl.yml").read_text()
    job = YAML(typ="safe").load(text)["jobs"]["px4"]
    script = "\n".join(step.get("run", "") for step in job["steps"])
    call(tmp_path, "bash", "-n", "-c", script)
    assert job["if"] == "${{ inputs.px4 }}" and "NOT BEEN TRIED ON A HOSTED RUNNER" in text
    assert (
        "--sitl-sim gazebo" in script and "${{" not in script and not re.search(r"\b(c?make|git)\b", script)
    )


@pytest.mark.parametrize("source", ["", "a\nb", "${{ vars.X }}", "git+https://me:token@example.org/a"])
def test_an_unusable_source_writes_nothing(tmp_path, source):
    with pytest.raises(InputError, match="--source"):
        init.command(tmp_path, source)
    assert not list(tmp_path.iterdir())
