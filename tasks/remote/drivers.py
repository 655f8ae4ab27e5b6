"""Says how to install the library that a database or a bucket needs."""

from ...core.errors import SettingsError

_EXTRAS = {"psycopg": "postgres", "s3fs": "s3"}
_PACKAGES = {  # where pip knows a module by another name
    "MySQLdb": "mysqlclient",
    "mysql": "mysql-connector-python",
    "psycopg2": "psycopg2-binary",
    "smbclient": "smbprotocol",
}


def missing_driver(setting: str, fault: ImportError) -> SettingsError:
    while fault.name is None and isinstance(fault.__cause__, ImportError):  # fsspec wraps it
        fault = fault.__cause__
    module = (fault.name or "").partition(".")[0]
    if extra := _EXTRAS.get(module):
        lack = f"the extra `{extra}`. In premia's folder: pip install '.[{extra}]'"
    elif module and isinstance(fault, ModuleNotFoundError):
        package = _PACKAGES.get(module, module)
        lack = f"the library {package}. Install it beside premia: pip install {package}"
    else:
        lack = f"a driver that does not load ({str(fault).splitlines()[0]}). Install it again"
    return SettingsError(f"{setting} needs {lack}")
