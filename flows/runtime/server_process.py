"""The process that local_server starts: Prefect's own server, until its parent ends."""

import asyncio
import os
import shutil
import sys
import traceback
from pathlib import Path
from typing import Any

from .child_process import HOST, exit_with_parent
from .startup import gc_paused

_TEMPORARY = {
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    # To note which blocks it has, the server would import every integration, and Dask with them.
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_UI_ENABLED": "false",
    # Recording tasks and events is half of the server's work, and nobody would read them.
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
}


def main(port: int, temporary: bool) -> None:
    home = Path(os.environ["PREFECT_HOME"])
    exit_with_parent((lambda: shutil.rmtree(home, ignore_errors=True)) if temporary else None)
    os.environ.update(_settings(home, port) | (_TEMPORARY if temporary else {}))
    asyncio.run(_serve(home, port, temporary))


def _settings(home: Path, port: int) -> dict[str, str]:
    return {
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{home}/prefect.db",
        "PREFECT_SERVER_UI_API_URL": "/api",
        # By default it is copied into Prefect's installation, which may be read-only.
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        # By default any page open in a browser on this machine could start runs.
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": f"http://{HOST}:{port}",
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
    }


async def _serve(home: Path, port: int, temporary: bool) -> None:
    with gc_paused():
        import uvicorn
        from prefect.server.api.server import create_app

        if temporary:
            await _create_database(home)
        app = create_app(ephemeral=temporary, webserver_only=temporary)
    config = uvicorn.Config(app, HOST, port, log_level="warning", timeout_graceful_shutdown=2)
    await uvicorn.Server(config).serve()


async def _create_database(home: Path) -> None:
    """A database that is thrown away needs today's tables, not their history."""
    from prefect.server.database import provide_database_interface

    database = provide_database_interface()
    try:
        await _create_tables(database)
    except Exception:  # the short cut leans on Prefect's insides, which a release may change
        traceback.print_exc()
        await (await database.engine()).dispose()
        for file in home.glob("prefect.db*"):
            file.unlink()
        await database.create_db()


async def _create_tables(database: Any) -> None:
    from sqlalchemy.schema import CreateIndex, CreateTable

    async with (await database.engine()).begin() as connection:
        for table in database.Base.metadata.tables.values():
            await connection.execute(CreateTable(table))
            for index in table.indexes:  # Prefect declares some twice
                await connection.execute(CreateIndex(index, if_not_exists=True))


if __name__ == "__main__":
    main(int(sys.argv[1]), temporary=sys.argv[2] == "temporary")
