"""The commands for running unattended."""

from typing import Annotated

import typer

from .calls import Answer, Call
from .screens import studies
from .terminal import say


def monitor(call: Call) -> Answer:
    """Check the newest data for late files, outbreaks and other surprises."""
    from .. import flows
    from ..flows.runtime.startup import prefect_ready
    from ..tasks.config import load_config

    load_config(call.config)
    call.workspace.require()
    with prefect_ready():
        return Answer(flows.monitor(**call.flow_arguments), studies.monitor_screen)


def serve(
    call: Call,
    port: Annotated[int, typer.Option(metavar="N", help="The local Prefect server's port.")] = 4200,
) -> Answer:
    """Run unattended until Ctrl-C: load new files, re-price, monitor and audit."""
    from ..deployments.serve import serve_schedules

    serve_schedules(call.workspace, call.config, port)
    return Answer({"status": "stopped"}, lambda _: say("Stopped."))
