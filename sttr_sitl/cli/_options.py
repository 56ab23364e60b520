"""Arguments that several commands share."""

from typing import Annotated

import typer

from sttr_sitl.sim.names import SIMS, known_sim


def with_seed(overrides: list[str] | None, seed: int | None) -> list[str]:
    return [*(overrides or []), *([] if seed is None else [f"seed={seed}"])]


ScenarioArgument = Annotated[str, typer.Argument(help="A shipped scenario's name, or a YAML file.")]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one setting. Repeatable.")
]
SimOption = Annotated[
    str, typer.Option(metavar="|".join(SIMS), callback=known_sim, help="The world to fly in.")
]
