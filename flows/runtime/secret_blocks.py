"""Reads the Prefect Secret that a setting names as "block:NAME"."""

from ...core.errors import SettingsError


def read_block(name: str) -> str:
    """An error's text continues the sentence that names the setting."""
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
