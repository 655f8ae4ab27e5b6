"""What a run leaves in Prefect's UI. No policy id goes there."""

import math
from collections.abc import Sequence
from datetime import date
from typing import Any

import httpx
from prefect import settings
from prefect.artifacts import create_table_artifact
from prefect.events import emit_event

from ...core.model.book import WHOLE_BOOK
from ...core.progress import LOG
from ...core.text import printable
from ...sql.storage.warehouse import Row
from ...sql.storage.workspace import Workspace
from ...tasks.present.policy_figures import kept_figures
from ...tasks.present.view import describe_version
from .failures import redact
from .startup import in_short, keeps_records

_ONE_RETRY: dict[Any, int] = {settings.PREFECT_CLIENT_MAX_RETRIES: 1}


def emit(workspace: Workspace, event: str, **payload: Any) -> None:
    name = printable(workspace.folder.absolute().name)
    resource = {"prefect.resource.id": f"premia.workspace.{name}"}
    payload = {key: printable(v) if isinstance(v, str) else v for key, v in payload.items()}
    emit_event(f"premia.{event}", resource, payload=payload)


def show_table(key: str, description: str, rows: Sequence[Row]) -> None:
    if rows and keeps_records():
        table = [{name: _plain(value) for name, value in row.items()} for row in rows]
        try:
            with settings.temporary_settings(_ONE_RETRY):
                create_table_artifact(table, key=f"premia-{key}", description=description)
        except (httpx.HTTPError, RuntimeError) as fault:  # the work is done, and stands without it
            LOG.warning("Prefect did not take the artifact premia-%s (%s).", key, in_short(fault))


def show_validation(workspace: Workspace, deliveries: Sequence[Row]) -> None:
    if not (deliveries and keeps_records()):
        return
    with workspace.read() as warehouse:
        numbers = [row["delivery"] for row in deliveries]
        results = warehouse.rows("deliveries/validation", deliveries=numbers)
    accounts = [row | {"warnings": len(row["warnings"])} for row in deliveries]
    results = [row | {"detail": redact(row["detail"] or "")} for row in results]
    show_table("deliveries", "What became of each file's rows", accounts)
    show_table("validation", "Each rule's result", results)


def show_version(workspace: Workspace, version: int) -> None:
    if not keeps_records():
        return
    with workspace.read() as warehouse:
        summary = describe_version(warehouse, version)
        changes = kept_figures(workspace, warehouse, version)["changes"]
    show_table("parameters", f"Parameters of version {version}", summary["parameters"])
    show_table("tests", f"Tests of version {version}", summary["tests"])
    show_table("gates", f"Gates of version {version}", summary["gates"])
    figures = summary["premia"] | (_spread(changes) if changes else {})
    rows = [{"segment": WHOLE_BOOK, "figure": name, "value": v} for name, v in figures.items()]
    show_table("premium-changes", f"Premiums of version {version}, and their change", rows)


def _spread(changes: Row) -> Row:
    counts = {name: changes[name] for name in ("renewing", "joiners", "leavers")}
    return counts | {f"change at quantile {level}": v for level, v in changes["spread"].items()}


def _plain(value: Any) -> Any:
    if isinstance(value, date | list) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value)
    return value
