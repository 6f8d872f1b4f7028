"""Telling the operator of versions that lost to a stored one, without flooding the log."""

import logging
from collections.abc import Sequence

from processors.extract.changes import Loss

log = logging.getLogger(__name__)


def log_losses(losses: Sequence[Loss], dated_level: int = logging.INFO) -> None:
    """Log a batch's losses in at most two lines, each of which names one work.

    Those with no date are a warning: they are likely to be corrections that were meant to win.
    """
    for is_dated, level in ((True, dated_level), (False, logging.WARNING)):
        if alike := [loss for loss in losses if loss.is_dated == is_dated]:
            more = f", and so did {len(alike) - 1:,} more" if alike[1:] else ""
            log.log(level, "%s%s", alike[0], more)


def report_losses(losses: Sequence[Loss]) -> None:
    """Log a batch's losses and count them in the metrics: for a service, which has no summary."""
    from citecore.runtime import metrics

    log_losses(losses)
    metrics.count_lost_versions(len(losses), sum(not loss.is_dated for loss in losses))
