"""Running a campaign: opening its folder, flying what is missing and writing the reports."""

from pathlib import Path

from rich.console import Console

from sttr_sitl.config.text import printable
from sttr_sitl.core.errors import InputError
from sttr_sitl.recording.folder import CAMPAIGN, JUNIT, REPORT
from sttr_sitl.tools.campaign.answer import Answer, answer
from sttr_sitl.tools.campaign.cluster import MAX_WORKERS, existing_cluster, local_cluster
from sttr_sitl.tools.campaign.engine import fly_campaign
from sttr_sitl.tools.campaign.job import Job
from sttr_sitl.tools.campaign.junit import write_junit
from sttr_sitl.tools.campaign.page import write_page
from sttr_sitl.tools.campaign.plan import Plan, refuse_idle_keys
from sttr_sitl.tools.campaign.search import to_fly
from sttr_sitl.tools.campaign.store import open_store
from sttr_sitl.tools.campaign.terminal import campaign_progress, show_answer
from sttr_sitl.tools.campaign.verdict import Requirement, Tally


def run_campaign(
    plan: Plan,
    job: Job,
    requirement: Requirement,
    out: Path,
    console: Console,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Answer:
    """Fly what `out` lacks, and report. However it stops, the runs so far are kept and reported."""
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"--workers: should be from 1 to {MAX_WORKERS}, not {workers}")
    if plan.search and plan.runs < (least := requirement.more_for_go(Tally())):
        raise InputError(f"--runs: a search needs at least {least} at each value to show that {requirement}")
    if not (out / CAMPAIGN).exists():  # one that an earlier release began is still resumed
        refuse_idle_keys(plan)
    with open_store(out, plan, job) as store:
        for warning in plan.warnings:
            console.print(printable(f"warning: {warning}"), soft_wrap=True)
        for stale in (JUNIT, REPORT):  # a command that is killed must not leave an earlier verdict standing
            (out / stale).unlink(missing_ok=True)
        try:
            if to_fly(plan, requirement, store.outcomes)[0]:
                cluster = local_cluster(workers) if scheduler is None else existing_cluster(scheduler, job)
                with campaign_progress(store) as on_progress, cluster as client:
                    fly_campaign(client, plan, job, requirement, store, on_progress)
        finally:
            found = answer(plan, requirement, store.outcomes)
            if store.outcomes:
                write_junit(out, plan, found, store.outcomes)
                write_page(out, plan, found, store.outcomes)
                show_answer(console, out, plan, found)
    return found
