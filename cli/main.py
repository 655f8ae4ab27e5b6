"""The `premia` command."""

import gc
import os
import sys
from typing import Annotated

import typer

from . import auditing, changes, operating, policies, publishing, starting, studies, versions
from .calls import Group, register

_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(
    cls=Group,
    help="Re-price a motor liability portfolio, and keep a history that can be audited.",
    epilog="Exit status: 0 done, 1 failure, 2 wrong call or settings, 3 data refused, 4 held.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for _panel, _commands in {
    "Getting started": [starting.demo, starting.init, starting.simulate],
    "For the actuary: pricing the book": [
        publishing.run,
        changes.preview,
        versions.report,
        versions.show,
        changes.diff,
        publishing.approve,
        publishing.reject,
        publishing.rollback,
    ],
    "For the actuary: studying the model": [studies.backtest, studies.ruin, studies.paper],
    "For underwriting and billing": [
        policies.quote,
        policies.rate,
        policies.explain,
        versions.export,
    ],
    "For the data team": [
        operating.status,
        operating.ingest,
        operating.retract,
        operating.monitor,
        operating.serve,
        auditing.backup,
        auditing.recover,
    ],
    "For the auditor": [versions.history, auditing.verify, auditing.reproduce],
}.items():
    for _command in _commands:
        register(app, _command, _panel)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"premia {version('premia')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_print_version,
            is_eager=True,
            help="Print premia's release number.",
        ),
    ] = False,
) -> None:
    pass


def main() -> None:
    # The fits multiply small matrices, for which threads cost more than they give.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Arrow's own allocator keeps what validation has freed, which DuckDB and NumPy then lack.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # Most objects are imported modules'. Collecting among them is a tenth of a reading command.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Typer would build a validator for every option of every command.
    if called := [command for command in app.registered_commands if command.name in sys.argv[1:2]]:
        app.registered_commands = called
    try:
        app(prog_name="premia")
    finally:
        gc.freeze()
