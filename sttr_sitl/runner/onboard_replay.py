"""Running one observer again on what its onboard program recorded: its sensors, and what it heard."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

from sttr_sitl.autonomy.observer import MAIN, channels
from sttr_sitl.config.settings import Overrides, apply_overrides
from sttr_sitl.onboard.log import Log, LogWriter
from sttr_sitl.onboard.run import make_observer
from sttr_sitl.recording.folder import ONBOARD_SETTINGS
from sttr_sitl.results.report.onboard import write_onboard_report
from sttr_sitl.results.summary import Summary
from sttr_sitl.runner.replay_guard import refuse_closed_loop, refuse_code


def replay_onboard(folder: Path, out: Path, overrides: Overrides, trust: bool) -> Summary:
    """The teammates said what they said in flight, so a shadow that did not fly hears the main channel."""
    log = Log(folder)
    settings = apply_overrides(log.settings, overrides)
    refuse_closed_loop(log.settings, settings)
    if not trust:
        refuse_code(folder / ONBOARD_SETTINGS, log.settings, overrides, apply_overrides)
    observer = make_observer(settings, log.camera)
    listening = channels(settings.estimator)
    with closing(LogWriter(out, settings, log.camera, replay_of=folder.resolve().name)) as writer:
        for period in log.periods():
            for order in filter(None, (receipt.passed_on for receipt in period.receipts)):
                observer.obey(order)
            observer.sense(period.sensors)
            heard = {channel: period.heard.get(channel, period.heard[MAIN]) for channel in listening}
            writer.add(replace(period, output=observer.act(heard)))
    summary = write_onboard_report(out)
    cut = () if log.complete else (f"{log.path} is cut off or damaged, and was replayed as far as that.",)
    return replace(summary, warnings=(*cut, *summary.warnings))
