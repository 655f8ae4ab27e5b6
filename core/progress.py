"""Says what a job is doing, to whoever listens to the logger "premia"."""

import logging

LOG = logging.getLogger("premia")


def announce(doing: str) -> None:
    LOG.info("%s", doing)
