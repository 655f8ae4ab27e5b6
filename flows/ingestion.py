"""Load and validate."""

from datetime import date
from pathlib import Path

from ..core.errors import DataError, SettingsError, UnreachableError
from ..core.progress import announce
from ..core.sources import Kind
from ..sql.storage.staged import Staged
from ..sql.storage.workspace import DEFAULT_FOLDER, Workspace
from ..tasks.files.config import Config, load_config
from ..tasks.files.inbox import Intake, Request, find_files, needs_fetching, refuse_no_files
from ..tasks.ingest import Loaded
from ..tasks.validate import validate_files
from .runtime import artifacts, steps
from .runtime.jobs import Result, job
from .runtime.workers import team_for_files


@job("premia-ingest", "Load new files")
def ingest(
    workspace: str | Path = DEFAULT_FOLDER,
    config: str | Path | None = None,
    files: list[str | Path] | None = None,
    *,
    kind: Kind | None = None,
    replaces: list[str | int] | None = None,
    allow_repeats: bool = False,
    settled_only: bool = False,
    record_date: date | None = None,
) -> Result:
    """Load the named files, or else the new ones that the settings match: all of them or none."""
    place, setup = Workspace(Path(workspace)), load_config(config)
    request = Request(
        files=tuple(map(Path, files or ())),
        kind=kind,
        replaces=tuple(map(str, replaces or ())),
        allow_repeats=allow_repeats,
        settled_only=settled_only,
        record_date=record_date,
    )
    with place.writer(on_wait=announce):
        loaded = load(place, setup, request)
    return {
        "status": "loaded" if loaded.deliveries else "unchanged",
        "deliveries": list(loaded.deliveries),
        "warnings": list(loaded.warnings),
    }


def load(workspace: Workspace, config: Config, request: Request) -> Loaded:
    """The caller is the workspace's writer."""
    try:
        if needs_fetching(config, request):
            request = steps.fetch(workspace, config, request)
        found = find_files(config, request)
        if not request.settled_only:
            refuse_no_files(workspace, config, found)
        intake = steps.take_in(workspace, config, request, found)
        staged = list(_validate(workspace, intake).values())
        loaded = steps.load_files(workspace, intake, staged, request.allow_repeats)
    except (DataError, SettingsError, UnreachableError) as fault:
        raise type(fault)(f"{fault} Nothing was loaded.") from None
    artifacts.show_validation(workspace, loaded.deliveries)
    return loaded


def _validate(workspace: Workspace, intake: Intake) -> dict[int, Staged]:
    if not intake.arrivals:
        return {}
    with team_for_files(intake.settings.cluster, workspace.scratch) as team:
        return validate_files(workspace, intake, team)
