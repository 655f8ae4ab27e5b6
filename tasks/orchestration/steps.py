"""The steps as Prefect tasks. Their bodies know nothing of Prefect, so that reading commands
can use them without it.
"""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from ...sql import published
from .. import alerting, backtesting, monitoring
from ..inspection import reproduction, verification
from ..intake import inbox, loading
from ..progress import announce
from ..report import page
from ..versioning import inputs, publishing, valuation, version_tables
from .wrapping import Opaque, as_task, unwrap

P = ParamSpec("P")
R = TypeVar("R")


def step(
    body: Callable[P, R], name: str, detail: Callable[..., str] | None = None
) -> Callable[P, R]:
    task = as_task(body, name)

    @wraps(body)
    def run(*positional: P.args, **named: P.kwargs) -> R:
        title = f"{name} {detail(*positional)}" if detail else name
        announce(title)
        # Prefect formats a run's name, so a file's braces must not reach it as a template.
        titled = task.with_options(task_run_name=lambda: title)
        return unwrap(lambda: titled(Opaque((positional, named))))

    return run


take_in = step(inbox.take_in, "Look for new files")
validate_file = step(loading.validate_file, "Validate", lambda *given: given[2].path.name)
load_files = step(loading.load_files, "Load the deliveries")
read_inputs = step(inputs.read_inputs, "Read the book")
draw_samples = step(valuation.draw_samples, "Compress the book")
price_policies = step(valuation.price_policies, "Price the policies")
judge = step(valuation.judge, "Check the gates")
lay_out = step(version_tables.version_tables, "Lay out the version")
write_version = step(publishing.write_version, "Write the version")
publish_files = step(published.bring_up_to_date, "Publish the files")
write_report = step(page.write_report, "Write the report")
examine = step(monitoring.examine, "Check the newest data")
raise_alerts = step(alerting.raise_alerts, "Raise alerts")
send_alerts = step(alerting.send_alerts, "Send alerts")
hold_out = step(backtesting.hold_out, "Hold out the last period")
score = step(backtesting.score, "Score the models")
verify = step(verification.verify, "Verify the history")
reproduce = step(reproduction.reproduce, "Reproduce version", lambda *given: str(given[1]))
