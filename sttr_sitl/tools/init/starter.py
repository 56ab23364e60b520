"""The files that `sttr-sitl init` writes, and where their CI job installs sttr-sitl from."""

import json
import os
import subprocess
from contextlib import ExitStack
from importlib.metadata import distribution
from pathlib import Path
from urllib.parse import unquote, urlsplit

from sttr_sitl.config.text import quoted
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.new_file import new_file
from sttr_sitl.core.resources import SITL
from sttr_sitl.tools.init.schema import SCHEMA_FILE, schema_text

WORKFLOW = ".github/workflows/sitl.yml"
_TEMPLATES = {
    "scenarios/follow.yaml": "follow.yaml",
    "tests/test_follow.py": "test_follow.py",
    WORKFLOW: "workflow.yml",
}


def write_starter(folder: Path, source: str | None = None) -> list[Path]:
    """Write all of the files or none. The workflow installs sttr-sitl from `source`, an argument for pip."""
    texts = {
        folder / target: (SITL / "templates" / template).read_text(encoding="utf-8")
        for target, template in _TEMPLATES.items()
    }
    if source is not None:
        check_source(source)
        line = f"SOURCE: {json.dumps(source, ensure_ascii=False)}"
        texts[folder / WORKFLOW] = texts[folder / WORKFLOW].replace('SOURCE: ""', line)
    texts[folder / "scenarios" / SCHEMA_FILE] = schema_text()
    if present := [str(path) for path in texts if os.path.lexists(path)]:
        raise InputError(
            f"{', '.join(present)}: already there, and never overwritten. Name another folder: init DIR"
        )
    with ExitStack() as written:
        for path, text in texts.items():
            written.enter_context(new_file(path)).write_text(text, encoding="utf-8")
    return list(texts)


def installed_source(project: Path) -> str | None:
    """A pip argument for the running copy, from the installer's record of its origin (PEP 610).

    That is an HTTPS URL, or the path of a wheel inside `project`. None if only this machine can reach it.
    """
    origin = json.loads(distribution("sttr-sitl").read_text("direct_url.json") or "{}")
    url = origin.get("url", "")
    commit = origin.get("vcs_info", {}).get("commit_id")
    if url.startswith("file:"):
        path = Path(unquote(urlsplit(url).path)).resolve()
        if "archive_info" in origin:
            inside = path.is_relative_to(project.resolve())
            return f"./{path.relative_to(project.resolve())}" if inside else None
        if not (path / ".git").exists():
            return None
        url = _git(path, "remote", "get-url", "origin")
        commit = commit or _git(path, "rev-parse", "HEAD")
    parts = urlsplit(url)
    if parts.scheme != "https":
        return None
    public = f"https://{parts.netloc.rpartition('@')[2]}{parts.path}"  # with no password or token
    source = f"git+{public}@{commit}" if commit else public
    return f"{source}#subdirectory={origin['subdirectory']}" if "subdirectory" in origin else source


def check_source(source: str) -> None:
    """Raise InputError unless `source` can stand in a workflow file that everyone reads."""
    if not source.strip() or not source.isprintable() or "${{" in source:
        raise InputError(f"--source: {quoted(source)} is not a URL or a path")
    scheme, _, rest = source.partition("://")
    if scheme.endswith(("http", "https")) and "@" in rest.partition("/")[0]:
        raise InputError("--source: the URL holds a login, which the workflow would publish. Leave it out")


def _git(checkout: Path, *arguments: str) -> str:
    """What the command prints. Empty if it fails."""
    try:
        done = subprocess.run(["git", "-C", checkout, *arguments], capture_output=True, text=True)
    except OSError:
        return ""
    return done.stdout.strip() if done.returncode == 0 else ""
