"""The steps as Prefect tasks. Their bodies know nothing of Prefect, so that reading commands
can use them without it.
"""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from ...core.progress import stage
from ...sql.storage import published
from ...tasks import (
    alert,
    audit,
    backtest,
    fit,
    ingest,
    lay_out,
    monitor,
    price,
    publish,
    report,
    reproduce,
    shards,
)
from ...tasks import check_gates as gates
from ...tasks import fetch as fetching
from ...tasks import fit_tariff as rating
from ...tasks import hand_off as handing
from ...tasks import hold_out as holding
from ...tasks import project as projecting
from ...tasks import read_book as reading
from ...tasks.files import inbox
from .task_wrapper import LocalValue, as_task, unwrap

P = ParamSpec("P")
R = TypeVar("R")


def step(
    body: Callable[P, R],
    name: str,
    detail: Callable[..., str] | None = None,
    *,
    brief: bool = False,
) -> Callable[P, R]:
    """A `brief` step gets no line of its own in a log."""
    task = as_task(body, name)

    @wraps(body)
    def run(*positional: P.args, **named: P.kwargs) -> R:
        title = f"{name} {detail(*positional)}" if detail else name
        # Prefect formats a run's name, so a file's braces must not reach it as a template.
        titled = task.with_options(task_run_name=lambda: title)
        with stage(title, brief=brief):
            return unwrap(lambda: titled(LocalValue((positional, named))))

    return run


fetch = step(fetching.fetch, "Look in the databases and buckets")
take_in = step(inbox.take_in, "Look for new files", brief=True)
load_files = step(ingest.load_files, "Load the deliveries")
find_unchanged = step(reading.find_unchanged, "Look for changes", brief=True)
open_book = step(reading.open_book, "Open the book")
split_cover = step(shards.split_cover, "Split the book into shards")
fit_tariff = step(rating.fit_tariff, "Fit the tariff")
read_book = step(reading.read_book, "Read the book")
draw_samples = step(fit.draw_samples, "Compress the book", brief=True)
project = step(projecting.project, "Project the level", brief=True)
price_policies = step(price.price_policies, "Price the policies")
check_gates = step(gates.check_gates, "Check the gates", brief=True)
version_tables = step(lay_out.version_tables, "Lay out the version", brief=True)
write_version = step(publish.write_version, "Write the version")
repair_files = step(published.repair, "Check the published files")
publish_files = step(published.bring_up_to_date, "Publish the files")
hand_off = step(handing.hand_off, "Hand off the version in force", brief=True)
update_reports = step(report.update_reports, "Write the report")
examine = step(monitor.examine, "Check the newest data")
raise_alerts = step(alert.raise_alerts, "Raise alerts", brief=True)
hold_out = step(holding.hold_out, "Hold out the last periods")
score = step(backtest.score, "Score the models")
verify = step(audit.verify, "Verify the history")
reproduce = step(reproduce.reproduce, "Reproduce version", lambda *given: str(given[1]))
