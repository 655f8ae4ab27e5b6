"""The `premia` command."""

import gc
import os
import sys
from typing import Annotated

import typer

from . import auditing, deciding, modelling, operating, reading, running, starting
from .calls import register

_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(
    help="Re-price a motor liability portfolio, and keep a history that can be proved.",
    epilog="Exit status: 0 done, 1 failure, 2 wrong call or settings, 3 data refused, 4 held.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for _panel, _commands in {
    "Start": [starting.demo, starting.simulate, starting.init],
    "Run": [running.run, running.ingest, deciding.retract, operating.monitor, operating.serve],
    "Read": [
        reading.status,
        reading.history,
        reading.show,
        reading.diff,
        reading.explain,
        reading.export,
        reading.report,
    ],
    "Price": [modelling.rate, modelling.quote],
    "Decide": [deciding.approve, deciding.reject, deciding.rollback],
    "Audit": [auditing.verify, auditing.reproduce, auditing.backup, auditing.recover],
    "Study": [
        modelling.preview,
        modelling.backtest,
        modelling.ruin,
        modelling.paper,
    ],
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
            "--version", callback=_print_version, is_eager=True, help="Print the release."
        ),
    ] = False,
) -> None:
    pass


def main() -> None:
    # The fits multiply small matrices, for which threads cost more than they give.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Most objects are imported modules'. Collecting among them is a tenth of a reading command.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Typer would build a validator for every option of every command.
    if called := [command for command in app.registered_commands if command.name in sys.argv[1:2]]:
        app.registered_commands = called
    try:
        app(prog_name="premia")
    finally:
        gc.freeze()
