"""`sttr-sitl schema`."""

import sys
from typing import Annotated

import typer


def command(
    scenario: Annotated[
        str | None, typer.Argument(help="Also describe the options of this scenario's plug-ins.")
    ] = None,
) -> None:
    """Print the JSON Schema of a scenario file, with which editors complete and check it."""
    from sttr_sitl.scenario.load import load_scenario
    from sttr_sitl.scenario.model import Scenario
    from sttr_sitl.scenario.options import model_with_options
    from sttr_sitl.tools.init.schema import schema_text

    model = Scenario if scenario is None else model_with_options(load_scenario(scenario))
    sys.stdout.buffer.write(schema_text(model).encode())
