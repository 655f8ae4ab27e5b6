"""The process that local_server starts: Prefect's own server, until standard input closes."""

import asyncio
import gc
import os
import shutil
import signal
import sys
import threading

from .. import tasks  # noqa: F401  (switches telemetry off)
from .local_server import HOST

_TEMPORARY = {
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_UI_ENABLED": "false",
}


def main(port: int, temporary: bool) -> None:
    threading.Thread(target=_end_with_parent, args=[temporary], daemon=True).start()
    database = f"sqlite+aiosqlite:///{os.environ['PREFECT_HOME']}/prefect.db"
    os.environ["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = database
    os.environ["PREFECT_SERVER_UI_API_URL"] = "/api"
    os.environ.update(_TEMPORARY if temporary else {})
    asyncio.run(_serve(port, temporary))


async def _serve(port: int, temporary: bool) -> None:
    gc.disable()  # collecting during these imports finds nothing, and takes a second
    import uvicorn
    from prefect.server.api.server import create_app

    if temporary:
        await _create_tables()
    app = create_app(ephemeral=temporary, final=True)
    gc.freeze()
    gc.enable()
    config = uvicorn.Config(app, HOST, port, log_level="warning", timeout_graceful_shutdown=2)
    await uvicorn.Server(config).serve()


async def _create_tables() -> None:
    """A database that is thrown away needs today's tables, not their history."""
    from prefect.server.database import provide_database_interface
    from sqlalchemy.schema import CreateIndex, CreateTable

    database = provide_database_interface()
    async with (await database.engine()).begin() as connection:
        for table in database.Base.metadata.tables.values():
            await connection.execute(CreateTable(table))
            for index in table.indexes:  # Prefect declares some twice
                await connection.execute(CreateIndex(index, if_not_exists=True))


def _end_with_parent(temporary: bool) -> None:
    os.read(sys.stdin.fileno(), 1)
    if temporary:
        shutil.rmtree(os.environ["PREFECT_HOME"], ignore_errors=True)
        os._exit(0)
    signal.raise_signal(signal.SIGTERM)


if __name__ == "__main__":
    main(int(sys.argv[1]), temporary=sys.argv[2] == "temporary")
