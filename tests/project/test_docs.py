"""The manual is true: its commands work, and its links and names lead somewhere.

`manual.py` says how a page's blocks are run, shortened and marked.
"""

import re
import sys
from functools import partial

import pytest
import typer

from sttr_sitl.cli._app import build_app
from sttr_sitl.runner.run import fly
from tests.paths import ROOT
from tests.project.manual import PAGES, PROGRAM, Needs, arguments_in, blocks_of, follow, tokens_of

FIGURES = ROOT / "docs" / "figures.md"
"""The command that this page gives is the one that writes it, and it takes hours."""
WRITTEN = [page for page in PAGES if page != FIGURES]
RUNNABLE = ("sh", "python", "yaml")
COMMANDS = typer.main.get_command(build_app())


def name_of(page):
    return str(page.relative_to(ROOT))


def pages_that_need(needs):
    return [
        page
        for page in WRITTEN
        if any(block.language in RUNNABLE and block.needs == needs for block in blocks_of(page))
    ]


def inline_tokens(page):
    return [child for token in tokens_of(page) for child in token.children or ()]


def anchors_of(page):
    """The anchors that GitHub gives to a page's headings."""
    tokens = tokens_of(page)
    titles = [tokens[index + 1].content for index, token in enumerate(tokens) if token.type == "heading_open"]
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.fixture
def readers_folder(tmp_path, monkeypatch):
    """An empty current folder. The built-in world stays in this process, which flies the same for less."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("sttr_sitl.runner.run.fly", partial(fly, one_process=True))


@pytest.mark.parametrize("page", pages_that_need(None), ids=name_of)
def test_the_steps_work(page, cli, readers_folder):
    follow(page, cli)


@pytest.mark.gazebo
@pytest.mark.parametrize("page", pages_that_need(Needs.GAZEBO), ids=name_of)
def test_the_steps_on_gazebo_work(page, cli, readers_folder):
    if "model://x500" in page.read_text(encoding="utf-8"):
        _, printed = cli(
            "check", "--sim", "gazebo", "--set", "target.model=model://x500", "--set", "duration_s=1"
        )
        if "NXP-HGD-CF.dae is missing" in printed:
            pytest.skip("this copy of PX4's models lacks the x500's body mesh")
    follow(page, cli, Needs.GAZEBO)


@pytest.mark.parametrize("page", WRITTEN, ids=name_of)
def test_no_command_hides_in_a_block_that_is_not_run(page):
    for block in blocks_of(page):
        assert block.language in (*RUNNABLE, "text", "toml"), block.text
        if block.language != "sh":
            assert not re.search(rf"^\W*({PROGRAM}|python|pytest|make|pip) ", block.text, re.MULTILINE)
        elif "# Needs" in block.text:
            assert block.needs is not None, block.text


@pytest.mark.parametrize("page", WRITTEN, ids=name_of)
def test_even_commands_that_cannot_run_here_have_the_right_options(page):
    lines = [line for block in blocks_of(page) if block.language == "sh" for line in block.lines]
    for name, *arguments in filter(None, map(arguments_in, lines)):
        if not name.startswith("-"):
            COMMANDS.commands[name].make_context(name, arguments)


def test_every_command_and_option_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in WRITTEN if page.name != "CHANGELOG.md")
    for name, command in COMMANDS.commands.items():
        assert re.search(rf"(`|{PROGRAM} ){name}\b", manual), name
        options = [option for each in command.params for option in each.opts if option.startswith("--")]
        assert [option for option in options if not re.search(rf"{option}(?![\w-])", manual)] == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    links = [token.attrs.get("href") or token.attrs.get("src") for token in inline_tokens(page)]
    for link in links:
        if link and "://" not in link:
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            assert target.exists(), link
            assert not anchor or anchor in anchors_of(target), link


@pytest.mark.parametrize("page", WRITTEN, ids=name_of)
def test_the_scripts_that_it_names_exist(page):
    for name in re.findall(r"\bscripts[./]([\w./]*\w)", page.read_text(encoding="utf-8")):
        assert (ROOT / "scripts" / f"{name.removesuffix('.py').replace('.', '/')}.py").is_file(), name


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [name_of(page) for page in PAGES[1:] if f"({name_of(page)})" not in readme] == []


def test_the_pages_that_the_code_names_exist():
    for source in (*ROOT.glob("sttr_sitl/**/*.py"), *ROOT.glob("scripts/**/*.py"), *ROOT.glob("*.yml")):
        for name in re.findall(r"\bdocs/[\w/-]+\.md", source.read_text(encoding="utf-8")):
            assert (ROOT / name).is_file(), f"{source} names {name}"
