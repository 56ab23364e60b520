"""The `fly` fixture. pytest loads this in every project beside it, so it imports nothing heavy up front."""

import re
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from sttr_sitl.core.errors import InputError, SimulatorError
from sttr_sitl.core.sim_names import SIMS

if TYPE_CHECKING:
    from sttr_sitl.api import PathLike
    from sttr_sitl.config.settings import Overrides
    from sttr_sitl.results.summary import Summary
    from sttr_sitl.scenario.model import Scenario

_LONGEST_NAME = 80
"""Characters of a test's name that go into its folder's, well within the usual limit of 255 bytes."""


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("sttr-sitl")
    group.addoption("--sitl-sim", choices=SIMS, default="builtin", help="The world that `fly` flies in.")
    group.addoption(
        "--sitl-out", metavar="DIR", help="Where `fly` puts its run folders. Default: a temporary folder."
    )
    group.addoption("--sitl-light", action="store_true", help="`fly` records no frames, which is faster.")


@dataclass(frozen=True)
class Fly:
    """The type of the `fly` fixture."""

    sim: str
    out: Path
    test_name: str
    test_folder: Path
    light: bool = False

    def __call__(
        self, scenario: "Scenario | PathLike", *, overrides: "Overrides" = (), must_pass: bool = True
    ) -> "Summary":
        """Fly, and fail the test if a gate fails, unless `must_pass` is off, or if the run does not finish.

        A relative path starts at the test's folder, or else at the current one.
        """
        __tracebackhide__ = True
        from sttr_sitl import api
        from sttr_sitl.scenario.load import shipped_scenarios

        if isinstance(scenario, str | Path) and scenario not in shipped_scenarios():
            scenario = beside if (beside := self.test_folder / scenario).is_file() else scenario
        try:
            summary = api.run(
                scenario, self._new_folder(), overrides=overrides, sim=self.sim, light=self.light
            )
        except (InputError, SimulatorError) as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None
        if summary.error is not None or (must_pass and not summary.passed):
            pytest.fail(_explain(summary), pytrace=False)
        return summary

    def _new_folder(self) -> Path:
        name = re.sub(r"[^\w.-]+", "-", self.test_name, flags=re.ASCII)[:_LONGEST_NAME].strip("-")
        return self.out / f"{name}-{secrets.token_hex(4)}"


@pytest.fixture
def fly(request: pytest.FixtureRequest, tmp_path: Path) -> Fly:
    """`fly("scenario.yaml", overrides={"seed": 3})` flies it, and fails the test if a gate fails."""
    config = request.config
    out = config.getoption("--sitl-out")
    folder = tmp_path if out is None else config.invocation_params.dir / out
    sim = config.getoption("--sitl-sim")
    light = config.getoption("--sitl-light")
    return Fly(sim, folder, request.node.name, request.path.parent, light)


def _explain(summary: "Summary") -> str:
    """The failure message: the verdict, each cause, and the report's path."""
    from sttr_sitl.recording.folder import REPORT

    causes = (
        [summary.error] if summary.error is not None else [*map(str, summary.failed_gates), *summary.causes]
    )
    lines = [f"{summary.name} {summary.verdict} ({summary.sim}, seed {summary.seed})"]
    return "\n".join([*lines, *(f"  {cause}" for cause in causes), f"Report: {summary.folder / REPORT}"])
