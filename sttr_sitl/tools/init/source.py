"""Where a CI job can install this copy of sttr-sitl from, with no secret and no repository variable."""

import json
import subprocess
from importlib.metadata import distribution
from pathlib import Path
from urllib.parse import unquote, urlsplit

from sttr_sitl.config.text import quoted
from sttr_sitl.core.errors import InputError


def installed_source(project: Path) -> str | None:
    """A pip argument for the running copy, from the installer's record of its origin (PEP 610).

    That is an HTTPS URL, or the path of a wheel inside `project`. None if only this machine can reach it.
    """
    origin = json.loads(distribution("sttr-sitl").read_text("direct_url.json") or "{}")
    url, commit = origin.get("url", ""), origin.get("vcs_info", {}).get("commit_id")
    if url.startswith("file:"):
        path = Path(unquote(urlsplit(url).path)).resolve()
        if "archive_info" in origin:
            inside = path.is_relative_to(project.resolve())
            return f"./{path.relative_to(project.resolve())}" if inside else None
        if not (path / ".git").exists():
            return None
        url, commit = _git(path, "remote", "get-url", "origin"), commit or _git(path, "rev-parse", "HEAD")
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
