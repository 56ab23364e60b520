"""Arguments that several commands share."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from sttr_sitl.core.sim_names import SIMS, known_sim


def with_seed(overrides: list[str] | None, seed: int | None) -> list[str]:
    return [*(overrides or []), *([] if seed is None else [f"seed={seed}"])]


def new_folder(name: str) -> Path:
    """Named to the millisecond, so that runs started together keep apart."""
    now = datetime.now()
    return Path("runs", f"{name}-{now:%Y%m%d-%H%M%S}-{now.microsecond // 1000:03}")


ScenarioArgument = Annotated[str, typer.Argument(help="A shipped scenario's name, or a YAML file.")]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one setting. Repeatable.")
]
LightOption = Annotated[
    bool, typer.Option("--light", help="Record no frames: faster and smaller, but no video or pixel replay.")
]
SimOption = Annotated[
    str, typer.Option(metavar="|".join(SIMS), callback=known_sim, help="The world to fly in.")
]
