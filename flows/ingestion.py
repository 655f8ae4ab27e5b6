"""Fetch, validate and load files: a job of its own, and the first part of a re-pricing."""

from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from ..core.errors import DataError, PremiaError, SettingsError, UnreachableError
from ..core.progress import announce
from ..core.sources import Kind
from ..sql.storage import published
from ..sql.storage.staged import Staged
from ..sql.storage.workspace import DEFAULT_FOLDER, Workspace
from ..tasks.config import Config, load_config
from ..tasks.load.fetch import fetch
from ..tasks.load.inbox import Intake, Request, find_files, needs_fetching, refuse_no_files, take_in
from ..tasks.load.ingest import Loaded, load_files
from ..tasks.load.refusals import MissingInboxError, Refusals, missing_folders
from ..tasks.load.validate import validate_files
from ..tasks.operate.monitor import examine_loaded_cover
from ..tasks.publish.hand_off import hand_off, pending_hand_offs
from . import Result
from .monitoring import alert
from .runtime import artifacts, steps
from .runtime.executors import executors_for_files
from .runtime.failures import redact
from .runtime.jobs import is_deployed, job

_INPUT_FAULTS = (DataError, SettingsError, UnreachableError)


@job("premia-ingest", "Load new files")
def ingest(
    workspace: str | Path = DEFAULT_FOLDER,
    config: str | Path | None = None,
    files: list[str | Path] | None = None,
    *,
    exposures: Any = None,
    claims: Any = None,
    kind: Kind | None = None,
    replaces: list[str | int] | None = None,
    allow_repeats: bool = False,
    settled_only: bool = False,
    record_date: date | None = None,
) -> Result:
    """Load the named files, or else the new ones that the settings match: all of them or none.

    Parameters
    ----------
    exposures, claims
        A pandas DataFrame with a file's columns. It is loaded as a file that is named in `files`.
    kind
        "exposures", "claims" or "totals", if the files' headers do not tell.
    replaces
        The earlier deliveries that the files restate, by number or file name.
    allow_repeats
        Load claims or movements that repeat earlier rows.
    settled_only
        Be the watch, which leaves files that may still be growing. It finishes what an earlier run
        left undone, and loads the good files before it fails for a refused one.
    record_date
        The day as at which the new claims files were extracted, where their rows do not say.
    """
    place, setup = Workspace(Path(workspace)), load_config(config)
    request = Request(
        files=tuple(map(Path, files or ())),
        frames=frames_given(exposures, claims),
        kind=kind,
        replaces=tuple(map(str, replaces or ())),
        allow_repeats=allow_repeats,
        settled_only=settled_only,
        record_date=record_date,
    )
    with place.writer(on_wait=announce):
        failures = []
        if place.exists() and (settled_only or pending_hand_offs(place, setup)):
            steps.run(published.repair, place)
            failures = catch_up(place, setup)
        loaded = load(place, setup, request)
    return {
        "status": "loaded" if loaded.deliveries else "unchanged",
        "deliveries": list(loaded.deliveries),
        "hand_off_failed": bool(failures),
        "warnings": [*failures, *loaded.warnings],
    }


def frames_given(exposures: object, claims: object) -> dict[Kind, object]:
    frames: dict[Kind, object] = {"exposures": exposures, "claims": claims}
    return {kind: frame for kind, frame in frames.items() if frame is not None}


def catch_up(workspace: Workspace, config: Config, *, recheck: bool = False) -> list[str]:
    """Hands off the version in force, and raises the alerts that are due. Returns the failures."""
    failures = steps.run(hand_off, workspace, config, recheck=recheck)
    alert(workspace, config.settings)
    return failures


def load(workspace: Workspace, config: Config, request: Request) -> Loaded:
    """Loads, and says in any fault what was loaded. The caller is the workspace's writer."""
    try:
        loaded, faults = _load(workspace, config, request)
    except _INPUT_FAULTS as fault:
        raise type(fault)(f"{fault} Nothing was loaded.") from None
    artifacts.show_validation(workspace, loaded.deliveries)
    if any(row["kind"] == "exposures" for row in loaded.deliveries):
        found, saved = steps.run(examine_loaded_cover, workspace, config.settings, loaded.relations)
        if found:
            alert(workspace, config.settings, found)
        warnings = (*loaded.warnings, *(row["message"] for row in found))
        loaded = replace(loaded, warnings=warnings, relations=saved)
    if faults:
        if files := [row["file"] for row in loaded.deliveries]:
            faults[0].add_note(f"The good files were loaded: {', '.join(files)}.")
        raise faults[0]
    return loaded


def _load(
    workspace: Workspace, config: Config, request: Request
) -> tuple[Loaded, list[PremiaError]]:
    """What was loaded, and the faults that the watch went past. Other runs stop at the first."""
    unfetched: list[PremiaError] = []
    try:
        if needs_fetching(config, request):
            request = steps.run(fetch, workspace, config, request)
    except _INPUT_FAULTS as fault:
        if not request.settled_only:
            raise
        unfetched.append(fault)
    found, is_unattended = find_files(config, request), request.settled_only or is_deployed()
    if not request.settled_only:
        refuse_no_files(workspace, config, found)
    intake = steps.run(take_in, workspace, config, request, found)
    if not request.files and (missing := missing_folders(config, intake.known)):
        if is_unattended:
            raise MissingInboxError(" ".join(missing))
        intake = replace(intake, warnings=(*intake.warnings, *missing))
    refusals = Refusals(workspace, config, request, is_unattended, redact)
    loaded = _load_accepted(workspace, intake, _validate(workspace, intake, refusals), refusals)
    has_fetched = not (request.files or unfetched)
    refusals.close(found, has_loaded=bool(loaded.deliveries), has_fetched=has_fetched)
    return loaded, [*unfetched, *refusals.faults.values()]


def _validate(workspace: Workspace, intake: Intake, refusals: Refusals) -> dict[int, Staged]:
    """The files that pass, by their place among the arrivals."""
    if not intake.arrivals:
        return {}
    with executors_for_files(intake.settings.cluster, workspace.scratch) as executors:
        return validate_files(
            workspace, intake, executors, lambda path, fault: refusals.add([path], fault)
        )


def _load_accepted(
    workspace: Workspace, intake: Intake, staged: dict[int, Staged], refusals: Refusals
) -> Loaded:
    """Loads the files that passed. The watch tries again without one that the warehouse refuses.

    Some faults, such as repeated claims, show only beside the rows in the warehouse.
    """
    while True:
        kept = [n for n in staged if intake.arrivals[n][0].path not in refusals.faults]
        accepted = replace(intake, arrivals=tuple(intake.arrivals[n] for n in kept))
        files, overtakers = [staged[n] for n in kept], refusals.overtakers(accepted)
        try:
            return steps.run(
                load_files, workspace, accepted, files, refusals.request.allow_repeats, overtakers
            )
        except DataError as fault:
            if not kept:
                raise
            refusals.add([arrival.path for arrival, _ in accepted.arrivals], fault)
