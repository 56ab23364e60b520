"""Collects the commands and turns failures into exit statuses.

Command modules import what they need inside their function, which keeps `--help` quick.
"""

import importlib
import logging
import pkgutil
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from sttr_sitl.core.errors import AutopilotError, InputError, SimulatorError


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"sttr-sitl {version('sttr-sitl')}")
        raise typer.Exit


def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    pass


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Fly camera drones after a target drone in simulation, and judge the flight.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if not module.name.startswith("_"):
            app.command(module.name)(importlib.import_module(f"sttr_sitl.cli.{module.name}").command)
    return app


def main() -> None:
    """Exit 0 if all gates passed, 1 if one failed, 2 on bad input, 3 on a failure, 130 if interrupted."""
    for stop in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(stop) == signal.SIG_DFL:
            signal.signal(stop, signal.default_int_handler)
    _give_each_note_once()
    try:
        build_app()(prog_name="sttr-sitl")
    except (InputError, SimulatorError, AutopilotError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 3)
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        # Python's own status for a crash is 1, which would read as a failed gate.
        sys.excepthook(type(error), error, error.__traceback__)
        sys.exit(3)


def _give_each_note_once() -> None:
    """A command may read one file several times."""
    given: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        new = record.getMessage() not in given
        given.add(record.getMessage())
        return new

    if logging.lastResort is not None:
        logging.lastResort.filters[:] = [is_new]
