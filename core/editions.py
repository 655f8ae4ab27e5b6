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
        "checks": {"strict": True, "keep_text": "used"},
        "model": {
            "interactions": "auto",
            "tariff_penalty": "auto",
            "severity_tariff": True,
            "credibility_by_tariff": True,
        },
        "projection": {"enabled": True},
        "pricing": {"method": "frequency"},
        "gates": {"max_unpriced_cost": 0.02, "max_trend": 0.15},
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


def upgrade_advice(edition: Edition) -> list[str]:
    """One line for each run of an older edition."""
    if edition == NEWEST_EDITION:
        return []
    return [
        "Edition 1 prices the past. Edition 2 adds late claims, development and trend, and holds "
        "doubtful data: `premia preview --edition 2` shows its premiums."
    ]
