"""Prefect's plumbing: its server, the steps as tasks, and how a run ends. It imports no flow.

Four things have no public API in Prefect, and are why pyproject.toml caps its minor version:
starting the server without replaying its migrations or building every route (local_server.py),
waiting for the last events (startup.py), running one flow run in the present process
(deployments/run_process.py), and its parser of crons (core/section.py).

Importing this package lets a setting name a Prefect Secret.
"""

from ...core.errors import SettingsError
from ...tasks.secrets import Blocks  # importing tasks switches telemetry off, before Prefect comes


def _read_block(name: str) -> str:
    """The Secret that a setting names as "block:NAME". An error continues the caller's sentence."""
    import httpx
    from prefect import settings
    from prefect.blocks.system import Secret

    if not settings.PREFECT_API_URL.value():  # or Prefect would start an empty server to ask
        raise SettingsError("no Prefect server is set. Set PREFECT_API_URL to the one that has it.")
    try:
        value = Secret.load(name, _sync=True).get()  # pyright: ignore[reportCallIssue, reportAttributeAccessIssue]
    except ValueError:
        raise SettingsError(
            "the Prefect server has no Secret of that name. Create it under Blocks in Prefect, or "
            "set PREFECT_API_URL to the server that has it."
        ) from None
    except (httpx.HTTPError, RuntimeError) as fault:
        raise SettingsError(
            f"the Prefect server did not give it ({type(fault).__name__}). Check that the server "
            "is up, and that PREFECT_API_AUTH_STRING or PREFECT_API_KEY may read Secrets."
        ) from None
    if not isinstance(value, str) or not value.strip():
        raise SettingsError("that Secret does not hold text. Give it the address as its value.")
    return value


Blocks.read = _read_block
