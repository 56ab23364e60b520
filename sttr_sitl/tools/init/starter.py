"""The files that `sttr-sitl init` writes."""

import json
import os
from contextlib import ExitStack
from pathlib import Path

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.new_file import new_file
from sttr_sitl.core.resources import SITL
from sttr_sitl.tools.init.schema import SCHEMA_FILE, schema_text
from sttr_sitl.tools.init.source import check_source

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
