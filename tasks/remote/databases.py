"""A connection to any database that SQLAlchemy knows."""

from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy import exc

from ...core.errors import PremiaError, SettingsError, UnreachableError
from ..secrets import describe, logs_withheld
from .locations import missing_driver

# A peer that vanishes is noticed within minutes, where the system would wait two hours.
_POSTGRES_DEFAULTS = {"connect_timeout": "30", "keepalives_idle": "60", "client_encoding": "utf8"}

# The errors that may pass, since drivers also call a misspelt name or a denied SELECT operational.
_PASSING_IN_SQLITE = {5, 6}  # busy and locked
# A lost connection, a deadlock, a lack of resources, a shutdown or timeout, the system, a lock.
_PASSING_IN_POSTGRES = ("08", "40", "53", "57", "58", "55P03")
_PASSING_IN_MYSQL = {
    *(1021, 1037, 1040, 1041, 1114, 1203),  # out of disk, memory or connections
    *(1205, 1213),  # a lock's timeout, and a deadlock
    *(1053, 1317, 1927, 1969, 3024, 4031),  # a shutdown, a kill, or a time limit
    *(1158, 1159, 1160, 1161, 2002, 2003, 2006, 2013, 2055),  # the network
}


@contextmanager
def connected(
    address: str, setting: str, folder: Path, *, cure: str, may_create: bool = False
) -> Generator[sa.Connection]:
    """A connection that rolls back what is not committed. Faults name `setting`, not the address.

    `cure` is for a statement that the database refuses. A SQLite file is relative to `folder`.
    """
    with logs_withheld():
        engine = _engine(_url(address, setting, folder, may_create), setting)
        try:
            connection = engine.connect()
        except Exception as fault:  # a driver raises what it likes for an option that it lacks
            raise UnreachableError(
                f"{setting} cannot be reached ({_cause(fault, address)}). Check that the database "
                "is up, and the address, user and password."
            ) from None
    driver = engine.dialect.loaded_dbapi
    try:
        with connection:
            yield connection
    except (exc.SQLAlchemyError, driver.Error) as fault:
        raise _explained(fault, engine, address, setting, cure) from None


def _url(address: str, setting: str, folder: Path, may_create: bool) -> sa.URL:
    try:
        url = sa.make_url(address)
    except (exc.ArgumentError, ValueError):
        raise SettingsError(
            f"{setting} is not a SQLAlchemy address. It looks like postgresql://USER:PASSWORD@HOST/"
            "NAME, with any @ or % in the password written as %40 or %25."
        ) from None
    if url.drivername == "postgres":  # as PostgreSQL's own tools and most hosts write it
        url = url.set(drivername="postgresql")
    if url.drivername in ("postgresql", "postgresql+psycopg", "postgresql+psycopg2"):
        return url.set(query={**_POSTGRES_DEFAULTS, **url.query})
    if url.get_backend_name() == "sqlite" and "uri" not in url.query:
        file = folder / (url.database or "")
        if not (file.is_file() or (may_create and url.database not in (None, "", ":memory:"))):
            raise SettingsError(
                f"{setting} names no SQLite file. Write sqlite:///claims.db, with a path that is "
                "relative to the settings file."
            )
        return url.set(database=str(file))
    return url


def _engine(url: sa.URL, setting: str) -> sa.Engine:
    backend = url.get_backend_name()
    try:
        if url.get_dialect().is_async:
            raise SettingsError(
                f"{setting} names an asynchronous driver. Start the address with {backend}://."
            )
        return sa.create_engine(url, poolclass=sa.NullPool, hide_parameters=True)
    except ImportError as fault:
        raise missing_driver(setting, fault) from None
    except exc.NoSuchModuleError:
        raise SettingsError(
            f"{setting}: SQLAlchemy knows no {url.drivername}://. Correct it, or install that "
            "database's SQLAlchemy dialect beside premia."
        ) from None
    except (exc.ArgumentError, TypeError, ValueError):
        raise SettingsError(
            f"{setting} has a part that {backend} does not take. Check its host, port and options."
        ) from None


def _explained(
    fault: Exception, engine: sa.Engine, address: str, setting: str, cure: str
) -> PremiaError:
    cause = _cause(fault, address)
    is_cut_off = getattr(fault, "connection_invalidated", False)
    if is_cut_off or _may_pass(getattr(fault, "orig", fault), engine):
        return UnreachableError(
            f"{setting} broke off ({cause}). Check the database and the network, then try again."
        )
    return SettingsError(f"{setting} answered with an error ({cause}). {cure}")


def _may_pass(fault: Any, engine: sa.Engine) -> bool:
    """By the database's own code where premia knows it, and else by the driver's class of error."""
    if engine.name == "sqlite":  # an extended code has the plain one as its last byte
        return getattr(fault, "sqlite_errorcode", 0) & 0xFF in _PASSING_IN_SQLITE
    if engine.name == "postgresql" and (state := getattr(fault, "sqlstate", None)):
        return state.startswith(_PASSING_IN_POSTGRES)
    number = getattr(fault, "errno", None) or next(iter(fault.args), None)
    if engine.name in ("mysql", "mariadb") and number:
        return number in _PASSING_IN_MYSQL
    driver = engine.dialect.loaded_dbapi
    return isinstance(fault, driver.OperationalError | driver.InterfaceError)


def _cause(fault: Exception, address: str) -> str:
    return describe(getattr(fault, "orig", None) or fault, address)
