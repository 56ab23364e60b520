"""A flight that takes no time. Run as a module, this is the command line with that flight."""

import os
import resource
import signal
import time
from pathlib import Path

from sttr_sitl.core.errors import InputError
from sttr_sitl.results.summary import GateResult, Summary

FLIGHT = "tests.tools.campaign.fake:fly"
BREAKING_LOSS = 0.3
HELD_FROM_SEED = 4


def error_m(scenario):
    """Past the gate of 0.5 m exactly when the loss is above BREAKING_LOSS."""
    loss = scenario.network.loss
    return 0.5 * loss / BREAKING_LOSS + (scenario.seed % 7 * 1e-3 if loss > BREAKING_LOSS else 0)


def summary_of(scenario, error=None):
    value = error_m(scenario)
    gate = GateResult("position_rmse_m", "position_rmse_m", "max", 0.5, value, value <= 0.5, None)
    passed, metrics = gate.passed and error is None, {"position_rmse_m": value}
    return Summary(scenario.name, "builtin", scenario.seed, passed, error, (gate,), (0.0, 1.0), metrics)


def fly(scenario, sim, out, *, px4, on_step, one_process, light):
    """The scenario's description says how to misbehave, and after a colon, in which folder to leave marks."""
    act, _, place = scenario.description.partition(":")
    (out / "logs").mkdir(parents=True)
    (out / "logs" / "threads").write_text(f"{os.environ['OMP_NUM_THREADS']} {os.environ['LP_NUM_THREADS']}")
    (out / "run.mcap").write_text(f"seed {scenario.seed}")
    if weights := scenario.perception.detector_weights:
        (out / "weights").write_text(f"{weights}\n{weights.read_text()}")
    if act == "crash":
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        os.abort()
    if act == "hang":
        time.sleep(3600)
    if act == "refuse":
        raise InputError(f"{weights}: not a model")
    if act == "killed" and not Path(place, "killed").exists():
        Path(place, "killed").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    if act == "hold":
        Path(place, f"{scenario.seed}.{os.getppid()}.{os.getpid()}").touch()
        while scenario.seed >= HELD_FROM_SEED and not Path(place, "release").exists():
            time.sleep(0.02)
    return summary_of(scenario, "px4 exited" if act == "error" else None)


if __name__ == "__main__":
    from sttr_sitl.cli._app import main
    from sttr_sitl.tools.campaign import job

    job.FLIGHT = FLIGHT
    main()
