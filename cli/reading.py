"""The commands that only read. They import neither Prefect nor Great Expectations."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ..core.errors import SettingsError
from ..core.text import counted
from .calls import Answer, Call, Version, VersionArgument
from .dates import day_of, moment_of
from .screens import changes, evidence, policy
from .screens import status as status_screens
from .screens import version as version_screens
from .terminal import say

if TYPE_CHECKING:
    from ..sql.ledger.versions import When

Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")
]
AsOf = Annotated[
    str | None,
    typer.Option(
        metavar="DATE", help="Use the version in force at this time, or at this day's end (UTC)."
    ),
]
CoverStarts = Annotated[
    str | None,
    typer.Option(metavar="DATE", help="Use the version that prices cover starting on this day."),
]


def status(
    call: Call,
    check: Annotated[
        bool, typer.Option("--check", help="Show only problems, and exit 1 if there are any.")
    ] = False,
) -> Answer:
    """Show the version in force, any problems, and the files loaded."""
    from ..tasks.operate import status as health

    found = health.status(call.workspace, call.config, check=check)
    if check:
        return Answer(found, status_screens.check_screen, 0 if found["ok"] else 1)
    return Answer(found, status_screens.status_screen)


def history(call: Call) -> Answer:
    """List every version, and when it was in force."""
    from ..tasks.present import view

    return Answer(view.history(call.workspace), version_screens.history_screen)


def show(
    call: Call,
    version: VersionArgument = None,
    as_of: AsOf = None,
    cover_starts: CoverStarts = None,
) -> Answer:
    """Show a version's data, parameters, tests, gates and decisions."""
    from ..tasks.present import view

    when = _when(version, as_of, cover_starts)
    return Answer(view.describe(call.workspace, version, when), version_screens.show_screen)


def diff(
    call: Call,
    a: Annotated[int, typer.Argument(metavar="A", help="The version to compare from.")],
    b: Annotated[int, typer.Argument(metavar="B", help="The version to compare to.")],
) -> Answer:
    """Compare two versions, and show why the premiums moved."""
    from ..tasks.present.diff import compare

    return Answer(compare(call.workspace, a, b), changes.diff_screen)


def explain(
    call: Call,
    policy_id: Annotated[str, typer.Argument(metavar="POLICY", help="The policy's id.")],
    version: Version = None,
    as_of: AsOf = None,
    cover_starts: CoverStarts = None,
) -> Answer:
    """Work out one policy's premium, step by step."""
    from ..tasks.present import explain as explanation

    told = explanation.explain(
        call.workspace, policy_id, version, _when(version, as_of, cover_starts)
    )
    return Answer(told, policy.explain_screen)


def export(
    call: Call,
    table: Annotated[
        Literal[
            "premia",
            "parameters",
            "bonus-malus",
            "tariff",
            "triangle",
            "projection",
            "quarantine",
            "evidence",
        ],
        typer.Argument(
            metavar="TABLE",
            help="premia (the premiums), parameters, bonus-malus, tariff, triangle, "
            "projection, quarantine or evidence.",
        ),
    ] = "premia",
    output: Output = None,
    form: Annotated[
        Literal["csv", "parquet", "xlsx"] | None,
        typer.Option("--format", help="By default, as the file's name ends, or else CSV."),
    ] = None,
    version: Version = None,
    policy_id: Annotated[
        str | None,
        typer.Option(
            "--policy", metavar="ID", help="With evidence: add this policy's rows and premium."
        ),
    ] = None,
    keep_reasons: Annotated[
        bool, typer.Option("--keep-reasons", help="With evidence: keep reasons that name a policy.")
    ] = False,
) -> Answer:
    """Write a version's premiums or another table, or evidence for an auditor."""
    if table == "evidence":
        from ..tasks.audit.evidence import export_evidence

        if form:
            raise SettingsError("Evidence is always a zip. Leave out --format.")
        done = export_evidence(
            call.workspace, version, output, policy_id, keep_reasons=keep_reasons
        )
        return Answer(done, evidence.written_screen)
    if policy_id is not None or keep_reasons:
        raise SettingsError("--policy and --keep-reasons belong to `premia export evidence`.")
    from ..tasks.present import exports

    written = exports.export(call.workspace, table, version, output, form)
    return Answer(
        written, lambda done: say(f"Wrote {counted(done['rows'], 'row')} to {done['file']}")
    )


def report(
    call: Call,
    version: VersionArgument = None,
    output: Output = None,
) -> Answer:
    """Write a version's HTML report."""
    from ..tasks.present.html.report import write_report
    from ..tasks.present.view import describe

    number = describe(call.workspace, version)["version"]
    if output:
        call.workspace.refuse_own_file(output)
    written = {"version": number, "file": str(write_report(call.workspace, number, output))}
    return Answer(written, lambda done: say(f"Wrote {done['file']}"))


def _when(version: int | None, as_of: str | None, cover_starts: str | None) -> "When":
    from ..sql.ledger.versions import When

    if version is not None and (as_of, cover_starts) != (None, None):
        option = "--as-of" if cover_starts is None else "--cover-starts"
        raise SettingsError(f"Give a version or {option}, not both.")
    return When(moment_of("--as-of", as_of), day_of("--cover-starts", cover_starts))
