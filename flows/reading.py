"""The commands that read the history. Each imports its own task, so that it starts quickly."""

from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

from ..core.errors import SettingsError
from ..sql.ledger.versions import When
from ..sql.storage.workspace import DEFAULT_FOLDER, Workspace
from . import Result, day_of, number_of

if TYPE_CHECKING:
    from ..tasks.present.exports import ExportName


def status(
    workspace: str | Path = DEFAULT_FOLDER, config: str | Path | None = None, *, check: bool = False
) -> Result:
    """The version in force, the problems and the files loaded.

    With `check` it gives only the problems and the jobs' health, and `ok` says whether all is well.
    """
    from ..tasks.operate.status import status

    return status(Workspace(Path(workspace)), Path(config) if config else None, check=check)


def history(workspace: str | Path = DEFAULT_FOLDER) -> Result:
    """Every version, when it was in force, and the rate schedule."""
    from ..tasks.present import view

    return view.history(Workspace(Path(workspace)))


def show(
    version: int | None = None,
    *,
    as_of: datetime | date | str | None = None,
    cover_starts: date | str | None = None,
    workspace: str | Path = DEFAULT_FOLDER,
) -> Result:
    """A version's data, parameters, tests, gates and decisions.

    In place of a version, `as_of` takes the one in force at a time or at a day's end (UTC), and
    `cover_starts` the one that prices cover starting on a day.
    """
    from ..tasks.present import view

    return view.describe(
        Workspace(Path(workspace)), number_of(version), _when(version, as_of, cover_starts)
    )


def explain(
    policy: str | int,
    *,
    version: int | None = None,
    as_of: datetime | date | str | None = None,
    cover_starts: date | str | None = None,
    workspace: str | Path = DEFAULT_FOLDER,
) -> Result:
    """One policy's premium, step by step. The version is chosen as in `show`."""
    from ..tasks.present.explain import explain

    when = _when(version, as_of, cover_starts)
    return explain(Workspace(Path(workspace)), str(policy), number_of(version), when)


def diff(a: int, b: int, *, workspace: str | Path = DEFAULT_FOLDER) -> Result:
    """What changed from version `a` to version `b`, and why the premiums moved."""
    from ..tasks.present.diff import compare

    return compare(Workspace(Path(workspace)), number_of(a), number_of(b))


def report(
    version: int | None = None,
    output: str | Path | None = None,
    *,
    workspace: str | Path = DEFAULT_FOLDER,
) -> Result:
    """Write a version's HTML report, by default into the workspace."""
    from ..tasks.present.html.report import write_report

    place, file = Workspace(Path(workspace)), Path(output) if output else None
    number = show(version, workspace=workspace)["version"]
    if file:
        place.refuse_own_file(file)
    return {"version": number, "file": str(write_report(place, number, file))}


def export(
    table: "ExportName | Literal['rates', 'evidence']" = "premia",
    output: str | Path | None = None,
    *,
    format: Literal["csv", "parquet", "xlsx"] | None = None,
    version: int | None = None,
    policy: str | int | None = None,
    keep_reasons: bool = False,
    workspace: str | Path = DEFAULT_FOLDER,
) -> Any:
    """Write a version's premiums or another table, or a zip of evidence for an auditor.

    With neither `output` nor `format`, it writes nothing, and returns the table as a DataFrame.

    The tables are "premia", "parameters", "bonus-malus", "tariff", "actual-expected", "triangle",
    "projection", "quarantine" and "evidence". The `format` is by default as the name of `output`
    ends, or else CSV. Evidence can add a `policy`'s rows and premium, and `keep_reasons` that name
    a policy. "rates" writes the rate book, as JSON.
    """
    place, file = Workspace(Path(workspace)), Path(output) if output else None
    if table == "evidence":
        from ..tasks.audit.evidence import export_evidence

        if format:
            raise SettingsError("Evidence is always a zip. Leave out --format.")
        policy_id = None if policy is None else str(policy)
        return export_evidence(
            place, number_of(version), file, policy_id, keep_reasons=keep_reasons
        )
    if policy is not None or keep_reasons:
        raise SettingsError("--policy and --keep-reasons belong to `premia export evidence`.")
    from ..tasks.present import exports

    if table == "rates":
        if format:
            raise SettingsError("The rate book is always JSON. Leave out --format.")
        return exports.export_rates(place, number_of(version), file)
    if table not in (tables := get_args(exports.ExportName)):
        names = ", ".join(tables)
        raise SettingsError(f'There is no table "{table}". Name {names}, rates or evidence.')
    if format not in (None, "csv", "parquet", "xlsx"):
        raise SettingsError(f'There is no format "{format}". Name csv, parquet or xlsx.')
    if not (file or format):
        return exports.exported_rows(place, table, number_of(version)).to_pandas()
    return exports.export(place, table, number_of(version), file, format)


def verify(
    evidence: str | Path | None = None,
    *,
    head: str | None = None,
    workspace: str | Path = DEFAULT_FOLDER,
) -> Result:
    """Check that nothing has been changed in the workspace, or in a zip of `evidence`.

    A `head` hash that you kept proves the history up to it. Faults are not raised: see `ok`.
    """
    if evidence:
        from ..tasks.audit.evidence_check import verify_evidence

        return verify_evidence(Path(evidence), head)
    from ..tasks.audit.verify import verify

    return verify(Workspace(Path(workspace)), head)


def reproduce(version: int | None = None, *, workspace: str | Path = DEFAULT_FOLDER) -> Result:
    """Recompute a version from its stored data. A different premium is not raised: see `ok`."""
    from ..tasks.audit.reproduce import reproduce

    return reproduce(Workspace(Path(workspace)), number_of(version))


def backup(folder: str | Path, *, workspace: str | Path = DEFAULT_FOLDER) -> Result:
    """Make a consistent, verified copy of the workspace in a new or empty folder."""
    from ..tasks.audit.verify import back_up

    return back_up(Workspace(Path(workspace)), Path(folder))


def _when(
    version: int | None, as_of: datetime | date | str | None, cover_starts: date | str | None
) -> When:
    if version is not None and (as_of, cover_starts) != (None, None):
        option = "--as-of" if cover_starts is None else "--cover-starts"
        raise SettingsError(f"Give a version or {option}, not both.")
    return When(_moment(as_of), day_of("--cover-starts", cover_starts))


def _moment(given: datetime | date | str | None) -> datetime | None:
    """The moment in UTC. A day alone means its end."""
    if given is None:
        return None
    try:
        if len(str(given)) <= len("2024-05-03"):
            return datetime.combine(date.fromisoformat(str(given)), time.max)
        moment = datetime.fromisoformat(str(given))
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        raise SettingsError(
            f'--as-of "{given}" is not a date. Write it as 2024-05-03, or 2024-05-03T14:30+02:00.'
        ) from None
