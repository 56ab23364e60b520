"""Reads the manual's pages, and does what their code blocks tell a reader to do.

The blocks of a page are taken in order, in an empty folder that has `examples/` and stand-ins for the
reader's photograph, video, bearing log and detector.

- A block whose first line is a comment with a file's name is saved under that name.
- Any other `yaml` block must load as a scenario, and any other `python` block is run.
- An `sh` block is run, unless its first line is one of `Needs`. Each command must end with status 0, or with
  the one that a comment such as `# exits 1` states.

To keep this quick, a flight gets `_SHORT_FLIGHT` and synthetic perception, and the commands in `_FEWER` get
those options. So short a flight may fail a gate, so commands that judge it may also end with status 1. An
HTML comment before a block turns that off: `<!-- test: from pixels -->` keeps the block's perception, and
`<!-- test: as written -->` changes nothing. A block with other programs in it goes to bash as it stands.
"""

import contextlib
import os
import re
import shlex
import shutil
import signal
import subprocess
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

import av
import cv2
import numpy as np
from markdown_it import MarkdownIt

from sttr_sitl import load_scenario
from sttr_sitl.core.resources import WEIGHTS
from tests.paths import ROOT
from tests.project.commands import user_environment

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]
PROGRAM = "sttr-sitl"

_SHORT_FLIGHT = ["--set", "duration_s=2"]
_SYNTHETIC = ["--set", "perception.kind=synthetic"]
_FEWER = {
    "campaign": ["--runs", "1", "--workers", "1"],
    "paper": ["--layouts", "2"],
    "tune": ["--evaluations", "10"],
}
_FLYING = {"run", "campaign", "check"}
_JUDGING = {*_FLYING, "replay", "compare", "score"}
_BASH_LIMIT_S = 1800
"""A few times what the longest block, the rehearsal, takes on two cores."""


class Needs(StrEnum):
    """The first lines that tell a reader, and these tests, that a block cannot simply be run."""

    GAZEBO = "# Needs Gazebo and PX4"
    HARDWARE = "# Needs hardware"
    DOWNLOAD = "# Needs a download"
    OWN_FILES = "# Needs your own files"


class Hint(StrEnum):
    """The comments that keep a block from being shortened."""

    FROM_PIXELS = "<!-- test: from pixels -->"
    AS_WRITTEN = "<!-- test: as written -->"


@dataclass(frozen=True)
class Block:
    """One code block of a page."""

    language: str
    text: str
    hint: Hint | None

    @property
    def needs(self) -> Needs | None:
        return next((mark for mark in Needs if self.text.startswith(mark)), None)

    @property
    def file_name(self) -> str | None:
        named = re.match(r"# ([\w/-]+\.\w+)\n", self.text)
        return named[1] if named else None

    @property
    def lines(self) -> list[str]:
        """The lines that are not comments, with continued ones joined."""
        joined = self.text.replace("\\\n", " ").splitlines()
        return [line for line in joined if line.strip() and not line.startswith("#")]


def tokens_of(page: Path) -> list:
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def blocks_of(page: Path) -> list[Block]:
    """Return a page's fenced and indented blocks. One that names no language has an empty one."""
    blocks = []
    hint = None
    for token in tokens_of(page):
        if token.type in ("fence", "code_block"):
            blocks.append(Block(token.info.strip(), token.content, hint))
        hinted = token.type == "html_block" and token.content.startswith("<!-- test")
        hint = Hint(token.content.strip()) if hinted else None
    return blocks


def arguments_in(line: str) -> list[str] | None:
    """Return what a line of shell gives to sttr-sitl, or None if it does not call that."""
    called = re.search(rf"(?:^|\s){PROGRAM} (.*?)(?:\s(?:[|&]|\d?>).*)?$", line)
    return shlex.split(called[1], comments=True) if called else None


def follow(page: Path, cli, needs: Needs | None = None) -> None:
    """In the current folder, save a page's files and run those of its blocks that have these `needs`."""
    folder = Path.cwd()
    shutil.copytree(ROOT / "examples", folder / "examples")
    _write_photograph(folder / "site.jpg")
    _write_clip(folder / "clip.mp4")
    _write_bearing_log(folder / "log.csv", folder / "truth.csv")
    shutil.copy(WEIGHTS / "detector.onnx", folder / "best.onnx")
    for block in blocks_of(page):
        if block.file_name:
            (folder / block.file_name).parent.mkdir(exist_ok=True)
            (folder / block.file_name).write_text(block.text, encoding="utf-8")
        elif block.needs != needs:
            continue
        elif block.language == "yaml":
            (folder / "fragment.yaml").write_text(block.text, encoding="utf-8")
            load_scenario(folder / "fragment.yaml")
        elif block.language == "python":
            exec(block.text, {"__name__": "manual"})
        elif block.language == "sh" and all(map(_is_plain_call, block.lines)):
            for line in block.lines:
                _run_here(line, block, cli)
        elif block.language == "sh":
            _run_in_bash(block.text)


def _is_plain_call(line: str) -> bool:
    return line.startswith(f"{PROGRAM} ") and not re.search(r"[|&>$]", line)


def _run_here(line: str, block: Block, cli) -> None:
    """Run one command in this process, which saves starting Python, and check its exit status."""
    arguments = arguments_in(line)
    command = arguments[0]
    stated = re.search(r"# exits (\d)", line)
    allowed = {int(stated[1]) if stated else 0}
    if block.hint != Hint.AS_WRITTEN:
        arguments += _FEWER.get(command, [])
        if command in _FLYING:
            arguments += _SHORT_FLIGHT
            if block.hint != Hint.FROM_PIXELS and block.needs != Needs.GAZEBO:
                arguments += _SYNTHETIC
        if command in _JUDGING:
            allowed = {0, 1}
    status, printed = cli(*arguments)
    assert status in allowed, f"{shlex.join(arguments)}\n{printed}"


def _run_in_bash(script: str) -> None:
    """Run a script, which prints to this test's output, and then end any jobs that it has left running."""
    shell = subprocess.Popen(
        ["bash", "-euxo", "pipefail", "-c", script],
        env=user_environment(),
        stdin=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        assert shell.wait(_BASH_LIMIT_S) == 0, script
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGTERM)


def _write_photograph(path: Path) -> None:
    """Write a panorama of a blue sky over mottled ground."""
    ground = np.random.default_rng(0).integers((90, 150, 120), (100, 165, 135), (16, 64, 3), np.uint8)
    sky = np.full((600, 2400, 3), (235, 200, 160), np.uint8)
    cv2.imwrite(str(path), np.vstack([sky, cv2.resize(ground, (2400, 600))]))


def _write_clip(path: Path) -> None:
    """Write a second of video in which a dark spot crosses the sky."""
    with av.open(path, "w") as video:
        stream = video.add_stream("mpeg4", rate=10, width=160, height=128)
        for index in range(10):
            picture = np.full((128, 160, 3), (160, 200, 235), np.uint8)
            cv2.ellipse(picture, (50 + 4 * index, 60), (9, 3), 0, 0, 360, (30, 30, 30), cv2.FILLED)
            video.mux(stream.encode(av.VideoFrame.from_ndarray(picture, format="rgb24")))
        video.mux(stream.encode())


def _write_bearing_log(log: Path, truth: Path) -> None:
    """Write 13 s in which two still cameras watch a target fly east at 1 m/s."""
    rng = np.random.default_rng(0)
    bearings = ["t,observer,px,py,pz,vx,vy,vz,gx,gy,gz"]
    states = ["t,px,py,pz,vx,vy,vz"]
    for t in np.arange(0, 13, 0.25):
        states.append(f"{t},{t},10,5,1,0,0")
        for name, east in (("a", 0), ("b", 15)):
            bearing = ",".join(map(str, rng.normal([t - east, 10, 5], 0.1)))
            bearings.append(f"{t},{name},{east},0,0,0,0,0,{bearing}")
    log.write_text("\n".join(bearings) + "\n")
    truth.write_text("\n".join(states) + "\n")
