"""Finds the files to load: those that are completely written, and not delivered yet."""

import glob
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

from ...core.errors import SettingsError
from ...core.progress import step
from ...core.settings import Settings
from ...core.sources import KINDS, Kind, is_address
from ...sql.ledger import deliveries
from ...sql.ledger.deliveries import Arrival, Delivery
from ...sql.storage import clock, retractions
from ...sql.storage.files import sha256_of
from ...sql.storage.retractions import Content
from ...sql.storage.workspace import Workspace
from ..config import Config
from ..remote.locations import without_credentials
from .readings import examine, is_read_otherwise, is_unexamined, reading_of
from .settling import Stamp, is_settled, is_temporary, stamp_when_written

Found = tuple[Path, Kind]

DATA_FRAME = "DataFrame"  # the origin of a delivery that came as one

_ADDRESS = re.compile(r"([a-z][a-z0-9+]+):/(.+)")  # one letter would be a drive


@dataclass(frozen=True)
class Fetched:
    """Where a file that was brought from a bucket, a database or a DataFrame came from."""

    kinds: frozenset[Kind]  # empty if the settings do not list it
    origin: str  # the address or the query, which the delivery keeps as its path
    content_hash: str
    is_query: bool = False


@dataclass(frozen=True)
class Request:
    """What to load: the named files and DataFrames, or else all that the settings match."""

    files: tuple[Path, ...] = ()
    kind: Kind | None = None
    replaces: tuple[str, ...] = ()
    allow_repeats: bool = False
    settled_only: bool = False  # leave files that may still be growing for the next look
    record_date: date | None = None  # the day on which the new files were true
    frames: Mapping[Kind, object] = field(default_factory=dict)  # `fetch` makes files of them
    fetched: Mapping[Path, Fetched] = field(default_factory=dict)  # filled in by `fetch`


@dataclass(frozen=True)
class Intake:
    """What a look at the files found to load."""

    arrivals: tuple[tuple[Arrival, Stamp], ...]
    restored: tuple[int, ...]  # retracted deliveries that were named again
    known: tuple[Delivery, ...]
    warnings: tuple[str, ...]
    settings: Settings


def find_files(config: Config, request: Request) -> list[Found]:
    if request.record_date and request.record_date > clock.today():
        raise SettingsError(
            f"--record-date {request.record_date} is after today. Give the day on which the "
            "files were extracted."
        )
    if request.files:
        at_hand = [path for path in request.files if not _names_remote(path, config.settings)]
        return [found for path in at_hand for found in _named(path, config, request)]
    if request.replaces or request.kind or request.allow_repeats:
        raise SettingsError("--replaces, --kind and --allow-repeats need the FILE to be named.")
    found: list[Found] = [
        (path, kind) for kind in KINDS for path in _matches(config, kind, must_exist=True)
    ]
    found.extend((path, kind) for path, one in request.fetched.items() for kind in one.kinds)
    wait = config.settings.schedule.settle_seconds
    return [item for item in found if not request.settled_only or is_settled(item[0], wait)]


def needs_fetching(config: Config, request: Request) -> bool:
    if request.frames:
        return True
    if request.files:
        return any(_names_remote(path, config.settings) for path in request.files)
    return config.settings.has_remote_sources


def queries_by_name(settings: Settings) -> dict[str, list[Kind]]:
    """The kinds that each query gives, by a name such as "claims query". Kinds may share one."""
    kinds: dict[object, list[Kind]] = {}
    for kind in KINDS:
        if (source := settings.source(kind)).query:
            kinds.setdefault((source.database, source.query), []).append(kind)
    return {f"{' and '.join(shared)} query": shared for shared in kinds.values()}


def address_in(path: Path) -> str | None:
    """The address that was typed as a path, which keeps one slash of s3://bucket/claims.csv."""
    found = _ADDRESS.fullmatch(path.as_posix())
    if found is None or path.exists():
        return None
    return f"file:///{found[2]}" if found[1] == "file" else f"{found[1]}://{found[2]}"


def _names_remote(path: Path, settings: Settings) -> bool:
    return bool(address_in(path)) or str(path) in queries_by_name(settings)


def refuse_missing(path: Path) -> None:
    if address_in(path):
        raise SettingsError(
            f"{path.name}: this command reads only files on this machine. Download it first."
        )
    if not path.is_file():
        cause = "this is a folder" if path.is_dir() else "there is no such file"
        raise SettingsError(f"{path}: {cause}. Name a CSV, Parquet, workbook or zip file.")


def refuse_no_files(workspace: Workspace, config: Config, found: Sequence[Found]) -> None:
    if found or workspace.exists():
        return
    patterns = [pattern for kind in KINDS for pattern in config.settings.source(kind).files]
    if remote := [without_credentials(pattern) for pattern in patterns if is_address(pattern)]:
        raise SettingsError(f"{config.file}: no file matches {', '.join(remote)}. Correct it.")
    if patterns:
        raise SettingsError(
            f"{config.file}: no file in {config.folder} matches {', '.join(patterns)}. "
            "Paths are relative to the settings file."
        )
    raise SettingsError(
        "There is nothing to load. Name the files, or list them in a premia.toml: "
        "`premia init FILE…` drafts one."
    )


@step("Look for new files", brief=True)
def take_in(workspace: Workspace, config: Config, request: Request, found: list[Found]) -> Intake:
    """Sorts the files into new ones, ones to read again, and ones already delivered."""
    arrivals: dict[tuple[Kind, str], tuple[Arrival, Stamp]] = {}
    restored, warnings = [], []
    in_order = sorted(found, key=lambda item: (KINDS.index(item[1]), item[0].name, item[0]))
    seen = {path: (stamp_when_written(path), _hash(path, request)) for path, _ in in_order}
    at_hand = {content_hash: path for path, (_, content_hash) in seen.items()}
    known = _examined_deliveries(workspace, at_hand, config.settings)
    withdrawn = withdrawn_contents(workspace)
    replaced = [deliveries.find(known, name) for name in request.replaces]
    # A record date is for the new files. It corrects that of old ones only if they alone are named.
    loaded = {row.content_hash for row in known}
    redates = bool(request.files) and all(hashed in loaded for _, hashed in seen.values())
    covers = {row.content_hash for row in known if row.kind == "exposures"}
    covers |= {seen[path][1] for path, kind in found if kind == "exposures"}
    for path, kind in in_order:
        stamp, content_hash = seen[path]
        fetched = request.fetched.get(path)
        copies = _copies(known, kind, content_hash, fetched)
        earlier = _same_delivery(copies, config.settings.source(kind).period)
        arrival = _arrival(path, kind, content_hash, config.settings, earlier, replaced)
        arrival = replace(arrival, origin=fetched and fetched.origin)
        if request.record_date and (earlier is None or redates):
            arrival = replace(arrival, record_date=request.record_date)
        if kind == "claims" and content_hash in covers:
            arrival = replace(arrival, is_flat=True)
        retracted = earlier is not None and earlier.status == "retracted"
        is_lost = earlier is None and is_withdrawn(kind, content_hash, withdrawn, config.settings)
        if (retracted or is_lost) and not request.files:
            warnings += _still_retracted(path, fetched)
            continue
        if earlier is None or _differs(arrival, earlier, config.settings):
            arrivals.setdefault((kind, content_hash), (arrival, stamp))
        elif retracted:
            restored.append(earlier.delivery)
        if earlier is None and (twins := [row for row in copies if row.status == "in_use"]):
            warnings.append(
                f"{path.name} is also delivery {twins[-1].delivery}, for "
                f"{twins[-1].period}. If that period was a mistake, retract that delivery."
            )
    _refuse_other_kinds(replaced, found)
    warnings += _unused_control_totals(config.settings, found, known)
    return Intake(
        tuple(arrivals.values()),
        tuple(set(restored)),
        tuple(known),
        tuple(warnings),
        config.settings,
    )


def is_delivered(
    path: Path, fetched: Fetched, known: Sequence[Delivery], settings: Settings
) -> bool:
    """Whether `take_in` would pass over this content, so that it need not be fetched."""
    for kind in fetched.kinds:
        copies = _copies(known, kind, fetched.content_hash, fetched)
        if not (earlier := _same_delivery(copies, settings.source(kind).period)):
            return False
        arrival = _arrival(path, kind, fetched.content_hash, settings, earlier, ())
        if earlier.status != "retracted" and _differs(arrival, earlier, settings):
            return False
        if earlier.status == "in_use" and is_unexamined(earlier):
            return False
    return True


def known_deliveries(workspace: Workspace) -> list[Delivery]:
    if not workspace.exists():
        return []
    with workspace.read() as warehouse:
        return deliveries.all_of(warehouse)


def withdrawn_contents(workspace: Workspace) -> set[Content]:
    """What is retracted, though a restored warehouse has no delivery of it."""
    if not (workspace.exists() and workspace.retractions_file.exists()):
        return set()
    with workspace.read() as warehouse:
        loaded = {(row.kind, row.content_hash, row.period) for row in deliveries.all_of(warehouse)}
        return {retraction.content for retraction in retractions.standing(warehouse)} - loaded


def is_withdrawn(kind: Kind, hashed: str, withdrawn: set[Content], settings: Settings) -> bool:
    return any((kind, hashed, at) in withdrawn for at in (None, settings.source(kind).period))


def _examined_deliveries(
    workspace: Workspace, at_hand: Mapping[str, Path], settings: Settings
) -> list[Delivery]:
    """The deliveries, after examining the files of release 2 for columns that it did not read.

    What is found is stored at once, since it must outlast a refusal of the file.
    """
    known = known_deliveries(workspace)
    if not (examined := examine(known, at_hand, settings)):
        return known
    with workspace.write() as warehouse:
        warehouse.append("unread_columns", examined)
        return deliveries.all_of(warehouse)


def _named(path: Path, config: Config, request: Request) -> list[Found]:
    refuse_missing(path)
    path = path.absolute()
    fetched = request.fetched.get(path)
    if fetched and fetched.origin == DATA_FRAME:
        return [(path, kind) for kind in fetched.kinds]
    if request.kind:
        return [(path, request.kind)]
    listed = fetched.kinds if fetched else ()
    matched: list[Found] = [
        (path, kind)
        for kind in KINDS
        if kind in listed or any(map(path.samefile, _matches(config, kind)))
    ]
    if matched:
        return matched
    from .formats.opening import detect_kind

    return [(path, detect_kind(path, config.settings))]


def _matches(config: Config, kind: Kind, *, must_exist: bool = False) -> list[Path]:
    paths: set[Path] = set()
    for pattern in config.settings.source(kind).local_files:
        if (literal := config.folder / pattern).is_file():
            paths.add(literal)
        elif glob.has_magic(pattern):
            names = glob.glob(pattern, root_dir=config.folder, recursive=True)  # noqa: PTH207
            paths.update(filter(_is_finished_file, (config.folder / name for name in names)))
        elif must_exist:
            cause = "is a folder" if literal.is_dir() else "does not exist"
            raise SettingsError(
                f"{config.file}: {kind}.files names {literal}, which {cause}. Correct the path, "
                'which is relative to the settings file, or use a pattern such as "inbox/*.csv".'
            )
    return sorted(paths)


def _is_finished_file(path: Path) -> bool:
    return path.is_file() and not is_temporary(path.name)


def _hash(path: Path, request: Request) -> str:
    if fetched := request.fetched.get(path):
        return fetched.content_hash
    return sha256_of(path)


def _copies(
    known: Sequence[Delivery], kind: Kind, content_hash: str, fetched: Fetched | None
) -> list[Delivery]:
    """The readings of this content. A query that goes back to an earlier result is news."""
    copies = [row for row in known if (row.kind, row.content_hash) == (kind, content_hash)]
    if fetched and fetched.is_query:
        return [row for row in copies if not _is_outdated(row, known)]
    return copies


def _is_outdated(result: Delivery, known: Sequence[Delivery]) -> bool:
    if result.status != "in_use":
        return result.status == "replaced"
    return any(
        (row.kind, row.file, row.status) == (result.kind, result.file, "in_use")
        and row.arrival > result.arrival
        for row in known
    )


def _still_retracted(path: Path, fetched: Fetched | None) -> list[str]:
    if not (fetched and fetched.is_query):
        return []
    return [
        f"The {path.name} still gives the rows that were retracted, so they stay out. Mend them "
        f'in the database, or bring them back with `premia ingest "{path.name}"`.'
    ]


def _same_delivery(copies: Sequence[Delivery], period: str | None) -> Delivery | None:
    """The newest of these readings. With another `period`, a file is another delivery."""
    return next((row for row in reversed(copies) if row.period in (None, period)), None)


def _arrival(
    path: Path,
    kind: Kind,
    content_hash: str,
    settings: Settings,
    earlier: Delivery | None,
    replaced: Sequence[Delivery],
) -> Arrival:
    rereads = earlier.arrival if earlier else None
    replaces = {row.arrival for row in replaced if row.kind == kind}
    if rereads and any(arrival >= rereads for arrival in replaces):
        raise SettingsError(
            f"{path.name} was already loaded as delivery {rereads}, and can replace only earlier "
            "ones. To go back to it, retract the delivery that came after."
        )
    return Arrival(
        path=path,
        kind=kind,
        content_hash=content_hash,
        reading=reading_of(kind, settings),
        cumulative=settings.source(kind).cumulative,
        counts_include_nil=settings.exposures.counts_include_nil,
        rereads=rereads,
        replaces=tuple(sorted(replaces.union(earlier.replaces if earlier else ()))),
        record_date=earlier.record_date if earlier else None,
    )


def _differs(arrival: Arrival, earlier: Delivery, settings: Settings) -> bool:
    """Whether a file that was delivered before must be read again."""
    control = settings.source(arrival.kind).control_totals.get(arrival.path.name)
    if control and control.model_dump() != json.loads(earlier.profile).get("control_totals"):
        return True
    was = earlier.replaces, earlier.record_date
    return (
        is_read_otherwise(earlier, settings) or (list(arrival.replaces), arrival.record_date) != was
    )


def _unused_control_totals(
    settings: Settings, found: Sequence[Found], known: Sequence[Delivery]
) -> list[str]:
    names = {(kind, path.name) for path, kind in found} | {(r.kind, r.file) for r in known}
    return [
        f'control_totals under [{kind}] names "{name}", but no file of that name has come.'
        for kind in KINDS
        for name in settings.source(kind).control_totals
        if (kind, name) not in names
    ]


def _refuse_other_kinds(replaced: Sequence[Delivery], found: Sequence[Found]) -> None:
    for row in replaced:
        if row.kind not in {kind for _, kind in found}:
            raise SettingsError(
                f"Delivery {row.delivery} ({row.file}) holds {row.kind}, and only a file "
                "of that kind can replace it. `premia status` lists the deliveries."
            )
