"""An edition is a table of defaults, laid under the settings once, when they are loaded.

The settings' own defaults are edition 1, and never change: a version that was stored before a
setting existed is read with them.
"""

from typing import Any, Literal

Edition = Literal[1, 2]
NEWEST_EDITION: Edition = 2

DEFAULTS: dict[int, dict[str, dict[str, Any]]] = {
    1: {},
    2: {
        "checks": {"strict": True},
    },
}


def with_edition_defaults(given: dict[str, Any]) -> dict[str, Any]:
    """Whatever is malformed is left as it is, for validation to name."""
    edition = given.get("edition", 1)
    table = DEFAULTS.get(edition, {}) if isinstance(edition, int) else {}
    return given | {
        section: defaults | own
        for section, defaults in table.items()
        if isinstance(own := given.get(section, {}), dict)
    }
