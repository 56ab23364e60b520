"""Take the measurements that are missing or asked for again, and write the page of figures."""

import json
import multiprocessing
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path
from typing import Annotated

import typer

from scripts.figures.measurements import Flight, Measurement, Result
from scripts.figures.page import render
from scripts.figures.series import all_series

_PAGE = Path(__file__).parents[2] / "docs" / "figures.md"
_RESULTS = Path(__file__).with_name("results.jsonl")


def main(
    data: Annotated[Path | None, typer.Option(help="The outside files, laid out as the page says.")] = None,
    only: Annotated[
        list[str] | None, typer.Option(help="A pattern such as 'pixels/*' or 'gazebo/sortie/0'. Repeatable.")
    ] = None,
    again: Annotated[bool, typer.Option(help="Drop the results that these have, and measure anew.")] = False,
    workers: Annotated[int, typer.Option(min=1, help="How many at once. Use 1 for times.")] = 1,
    busy: Annotated[
        int, typer.Option(min=0, help="How many other jobs keep the machine busy. Each replaces a busy loop.")
    ] = 0,
    results: Annotated[Path, typer.Option(help="The file that keeps each result.")] = _RESULTS,
    page: Annotated[Path, typer.Option(help="Where to write the page.")] = _PAGE,
) -> None:
    """Measure the figures, and write their page. An interrupted run carries on where it stopped."""
    chosen = {
        f"{series}/{index}": _with_fewer_loops(measurement, busy)
        for series, members in all_series(data and data.absolute()).items()
        for index, measurement in enumerate(members)
        if any(fnmatch(f"{series}/{index}", pattern) for pattern in only or ["*"])
    }
    known = _read(results)
    if again:
        known = {name: result for name, result in known.items() if name not in chosen}
        results.write_text("".join(_line(*each) for each in known.items()), encoding="utf-8")
    succeeded = _take({name: each for name, each in chosen.items() if name not in known}, results, workers)
    by_series = defaultdict(list)
    for name, result in sorted(_read(results).items(), key=lambda each: _series_and_index(each[0])):
        by_series[_series_and_index(name)[0]].append(result)
    page.write_text(render(dict(by_series)), encoding="utf-8")
    raise typer.Exit(0 if succeeded else 1)


def _with_fewer_loops(measurement: Measurement, fewer: int) -> Measurement:
    if not isinstance(measurement, Flight):
        return measurement
    return replace(measurement, busy_loops=max(measurement.busy_loops - fewer, 0))


def _series_and_index(name: str) -> tuple[str, int]:
    series, _, index = name.rpartition("/")
    return series, int(index)


def _read(results: Path) -> dict[str, Result]:
    lines = results.read_text(encoding="utf-8").splitlines() if results.exists() else []
    return dict(map(json.loads, lines))


def _line(name: str, result: Result) -> str:
    return json.dumps([name, result], separators=(",", ":"), ensure_ascii=False) + "\n"


def _take(due: dict[str, Measurement], results: Path, workers: int) -> bool:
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
            with results.open("a", encoding="utf-8") as file:
                file.write(_line(name, future.result()))
            print(name, *future.result().get("failures", ()), flush=True)
    return succeeded


if __name__ == "__main__":
    typer.run(main)
