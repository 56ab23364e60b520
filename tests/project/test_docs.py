"""The manual's commands work. A block fenced as `sh` is run, and one fenced as `console` is not."""

import shutil
import sys

import pytest
from markdown_it import MarkdownIt

from tests.paths import ROOT
from tests.project.commands import call


def blocks(page, language):
    tokens = MarkdownIt().parse(page.read_text(encoding="utf-8"))
    return [token.content for token in tokens if token.type == "fence" and token.info.strip() == language]


PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if blocks(page, "sh")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_shell_blocks_run_in_order(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    call(tmp_path, "bash", "-euxo", "pipefail", "-c", "\n".join(blocks(page, "sh")))


def test_api_page_runs(tmp_path):
    program = "\n".join(blocks(ROOT / "docs" / "api.md", "python"))
    assert "obs0" in call(tmp_path, sys.executable, "-c", program)
