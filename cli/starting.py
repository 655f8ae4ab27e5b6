"""The commands for a first look."""

import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

import typer

from ..core.errors import SettingsError
from .calls import Answer, Call, Seed
from .screens import demo as demo_screens
from .screens.init import init_screen
from .terminal import say

_DEMO_FOLDER = Path("premia-demo")


def demo(call: Call) -> Answer:
    """Price six years of a simulated book, in ./premia-demo."""
    from ..flows.runtime.startup import prefect_ready
    from ..sql.storage.workspace import Workspace
    from ..tasks.examples.demo_book import clear_earlier_demo
    from .demo import demonstrate

    workspace = Workspace(call.folder or _DEMO_FOLDER)
    clear_earlier_demo(workspace)
    with prefect_ready():
        return Answer(demonstrate(workspace), demo_screens.demo_screen)


def simulate(
    call: Call,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    policies: Annotated[
        int, typer.Option(metavar="N", help="Policies in force in each quarter.", max=10**8)
    ] = 20_000,
    quarters: Annotated[int, typer.Option(metavar="N", help="How many quarters of history.")] = 24,
    until: Annotated[
        str | None,
        typer.Option(
            metavar="QUARTER",
            help="The last quarter, such as 2025Q4; by default, the last that has ended.",
        ),
    ] = None,
    segments: Annotated[
        int, typer.Option(metavar="N", help="Regions with differing frequencies.", max=10**4)
    ] = 1,
    noise: Annotated[
        float,
        typer.Option(metavar="SHARE", help="Random swing of a quarter's frequency, such as 0.02."),
    ] = 0.0,
    outbreak: Annotated[
        float, typer.Option(metavar="SHARE", help="Extra claims in the last quarter, such as 0.5.")
    ] = 0.0,
    form: Annotated[
        Literal["csv", "parquet"], typer.Option("--format", help="The files' format.")
    ] = "csv",
    seed: Seed = 0,
    realistic: Annotated[
        bool,
        typer.Option(
            "--realistic",
            help="With rating factors, late claims, development, trend and inflation.",
        ),
    ] = False,
) -> Answer:
    """Write the files and settings of a simulated book."""
    from ..tasks.examples import book_files, realistic_book
    from ..tasks.examples.demo_book import recent_book, recent_quarters
    from ..tasks.examples.realistic_book import simulate_realistic

    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise SettingsError(f"{folder} is not an empty folder. Name a new one.")
    periods = recent_quarters(quarters, until)
    if realistic:
        book = simulate_realistic(periods, policies, segments, noise, outbreak, seed)
        config, true = realistic_book.write_book(book, folder, form), book.truth[book.periods[-1]]
    else:
        book = recent_book(periods, policies, segments, noise, outbreak, seed)
        config, true = book_files.write_book(book, folder, form), book.params
    span = {"first": str(book.periods[0]), "last": str(book.periods[-1])}
    option = f"--config {shlex.quote(str(config))}"
    line = f"Wrote {span['first']} to {span['last']}. Next: premia run {option}"
    document = {"config": str(config), **span, "true": vars(true)}
    return Answer(document, lambda _: say(line, wrap=False))


def init(
    call: Call,
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="Your exposures, claims or totals.")
    ],
) -> Answer:
    """Draft a premia.toml from your files, and show what it reads."""
    from ..sql.storage.files import replaced
    from ..tasks.config import DEFAULT_FILE
    from ..tasks.draft.trial_reading import try_draft
    from ..tasks.draft.writing import draft_settings
    from ..tasks.load.inbox import refuse_missing

    config = call.config or DEFAULT_FILE
    if config.exists():
        raise SettingsError(f"{config} exists already. Move it, or name another with --config.")
    for file in files:
        refuse_missing(file)
    draft = draft_settings(files, config.absolute().parent)
    with replaced(config) as written:
        written.write_text(draft.text, encoding="utf-8")
    trial = try_draft(draft, config)
    document = {
        "config": str(config),
        "settings": draft.text,
        "read": trial.summary and asdict(trial.summary),
        "to_do": trial.to_do,
        "warnings": [*draft.notes, *trial.warnings],
    }
    return Answer(document, init_screen)
