"""Opening states for one export or lookup: waiting for the whole, refusing a part, or saying so."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from citecore.errors import IncompleteError
from citecore.ids.ref import Ref
from sinks.export.outputs import Outputs
from sinks.lookup import CitedWork
from sinks.store.locate import locate, when_complete
from sinks.store.view import View

log = logging.getLogger(__name__)


def view_to_export(states: Sequence[Path], outputs: Outputs, wait: float, *, partial: bool) -> View:
    """All partitions. Raises `IncompleteError` if after `wait` seconds they are not fit to export.

    With `partial`, whatever is stored will do.
    """
    if partial:
        stored = locate(states, as_stored=True)
        log.warning("Exporting %d of %d partitions as they are", len(stored.paths), stored.total)
        return View(replace(stored, is_share=True))

    def check(view: View) -> None:
        try:
            view.databases()
            require_first_load(view, outputs)
        except IncompleteError as error:
            raise IncompleteError(f"{error}. --partial exports what there is") from None

    return checked_view(states, check, wait)


def require_first_load(view: View, outputs: Outputs) -> None:
    """Raise `IncompleteError` during the first load, if a replay has more to send or `outputs`
    hold citations."""
    if view.load() == "partial" and (view.unfinished_loads() or outputs.hold_citations()):
        raise IncompleteError(
            "the index is still in its first load, so the files are kept. `citestream status` says"
            " how to finish or abandon the load"
        )


def require_citers(view: View, refs: Iterable[Ref]) -> None:
    """Raise `IncompleteError` unless the view has the partitions for these works' export lines."""
    if view.has_contributors:
        view.databases()  # a citer's authors may be in any
    for ref in refs:
        _ = CitedWork(view, ref).reason


def whole_view(states: Sequence[Path], wait: float, *, with_matched: bool = True) -> View:
    """All partitions, which a reader of descriptions or reference lists needs.

    Raises `IncompleteError` if one still lacks after `wait` seconds.
    """
    return checked_view(states, View.databases, wait, with_matched=with_matched)


def checked_view(
    states: Sequence[Path],
    check: Callable[[View], object],
    wait: float,
    *,
    with_matched: bool = True,
    told: set[str] | None = None,
) -> View:
    """Return a view that has passed `check`, which may raise `IncompleteError` for `wait` seconds.

    Its caveats are logged as warnings, unless they are in `told`, and are added to that.
    """
    told = set() if told is None else told

    def attempt() -> View:
        view = View(locate(states), with_matched=with_matched)
        try:
            check(view)
            for caveat in view.caveats():
                if caveat not in told:
                    log.warning("%s", caveat)
                    told.add(caveat)
        except BaseException:
            view.close()
            raise
        return view

    return when_complete(attempt, wait)
