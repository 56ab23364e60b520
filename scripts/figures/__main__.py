"""Take the measurements that a folder lacks, and write the page of figures from all that it holds."""

import json
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from fnmatch import fnmatch
from pathlib import Path
from typing import Annotated

import typer

from scripts.figures.measurements import Measurement
from scripts.figures.page import render
from scripts.figures.series import all_series
from sttr_sitl.recording.folder import whole_file

_PAGE = Path(__file__).parents[2] / "docs" / "figures.md"


def main(
    folder: Annotated[Path, typer.Argument(help="Keeps each result. Begin a new one when the code changes.")],
    data: Annotated[Path | None, typer.Option(help="The outside files, laid out as the page says.")] = None,
    only: Annotated[
        list[str] | None, typer.Option(help="A pattern such as 'pixels/*' or 'gazebo/sortie/0'. Repeatable.")
    ] = None,
    workers: Annotated[
        int, typer.Option(min=1, help="How many at once. Use 1 for times and for Gazebo.")
    ] = 1,
    page: Annotated[Path, typer.Option(help="Where to write the page.")] = _PAGE,
) -> None:
    """Measure the figures, and write their page. An interrupted run carries on where it stopped."""
    series = all_series(data and data.absolute())
    named = {
        f"{name}/{index}": each for name, members in series.items() for index, each in enumerate(members)
    }
    due = {
        name: each
        for name, each in named.items()
        if any(fnmatch(name, pattern) for pattern in only or ["*"]) and not _path(folder, name).exists()
    }
    succeeded = _take(due, folder, workers)
    results = {
        name: [
            json.loads(path.read_text(encoding="utf-8"))
            for index in range(len(members))
            if (path := _path(folder, f"{name}/{index}")).exists()
        ]
        for name, members in series.items()
    }
    page.write_text(render({name: each for name, each in results.items() if each}), encoding="utf-8")
    raise typer.Exit(0 if succeeded else 1)


def _path(folder: Path, name: str) -> Path:
    return folder / f"{name}.json"


def _take(due: dict[str, Measurement], folder: Path, workers: int) -> bool:
    """Take these measurements, and keep each as it ends. Return whether all could be taken."""
    succeeded = True
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        names = {pool.submit(each.take): name for name, each in due.items()}
        for future in as_completed(names):
            name = names[future]
            if (error := future.exception()) is not None:
                print(f"{name} was not measured: {error}", file=sys.stderr, flush=True)
                succeeded = False
                continue
            path = _path(folder, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            with whole_file(path) as file:
                json.dump(future.result(), file)
            print(name, *future.result().get("failures", ()), flush=True)
    return succeeded


if __name__ == "__main__":
    typer.run(main)
