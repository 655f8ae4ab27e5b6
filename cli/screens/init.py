"""The screen of `premia init`."""

import shlex

from ...core.text import counted
from ..calls import Document
from ..terminal import bullets, figure, money, say, table


def init_screen(document: Document) -> None:
    say(document["settings"], wrap=False)
    if read := document["read"]:
        table(
            f"What these settings read in {counted(read['files'], 'file')}",
            [
                ">policies",
                ">years of cover",
                ">claims",
                ">frequency",
                ">mean claim",
                ">quarantined",
            ],
            [
                [
                    *(read[name] for name in ("policies", "years_of_cover", "claims")),
                    figure(read["frequency"], 4),
                    money(read["mean_claim"]),
                    read["rows_quarantined"] or None,
                ]
            ],
        )
    bullets("To check", document["warnings"])
    bullets("To do before a run", document["to_do"], "yellow")
    config, first = document["config"], "Edit it" if document["to_do"] else "Check its guesses"
    option = "" if config == "premia.toml" else f" --config {shlex.quote(config)}"
    say(f"\nWrote {config}. {first}, then: premia run{option}", wrap=False)
