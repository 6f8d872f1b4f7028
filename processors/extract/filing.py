"""Under which keys a work's citations are filed, by what its row knows now.

Most sure citations are *untouched*: they are filed as they were extracted, and the row has only
their keys. The others are worked out here from the row's open matches, its held entries, and
what the match stage has found.
"""

from collections import defaultdict

from msgspec import Raw

from citecore.aliases import chain_from, final_prime
from citecore.citations import Citations, Kind, citation_key, cited_of
from citecore.entries import EntryMatch, encode_entry, through_aliases
from citecore.ids import arxiv
from citecore.keys import ALIAS, alias_key
from citecore.matched import Finding
from processors.extract.citing import settle
from processors.extract.work_rows import WorkRow

_KINDS: tuple[Kind, ...] = ("doi", "arxiv")


def filed(citing: str, row: WorkRow) -> Citations:
    """The citations of the work `citing` that are not untouched. An alias makes none."""
    if own_prime(citing, row):
        return {}
    identified = _identified(citing, row)
    return identified | _matched(citing, row, identified) if row.matched else identified


def untouched_keys(row: WorkRow) -> list[bytes]:
    return [key for key in row.sure_keys if key not in row.held] if row.held else row.sure_keys


def all_keys(citing: str, row: WorkRow) -> list[bytes]:
    """Return the keys of all the citations that the work `citing` has sent and not retracted."""
    return [*untouched_keys(row), *filed(citing, row)]


def wanted_entries(citing: str, row: WorkRow) -> set[bytes]:
    """The keys of the untouched citations that the row must hold, to move them or add to them."""
    if own_prime(citing, row):
        return set(untouched_keys(row))
    if not _knows_aliases(row):
        return set()
    untouched = set(untouched_keys(row))
    of_aliases = {key for key in untouched if alias_key(_cited(key)) in row.known}
    targets = (_target(citing, row, key) for key in (*_movable(citing, row), *of_aliases))
    return of_aliases | {target for target in targets if target in untouched and target}


def alias_keys(citing: str, row: WorkRow) -> set[str]:
    """Return the keys of all aliases that the row must follow, since any prime may become one.

    They are those that it has asked for, its own prime's, and those of their primes in turn.
    """
    starts = [key.removeprefix(ALIAS) for key in row.known if key.startswith(ALIAS)]
    starts += filter(None, [claimant(citing, row)])
    return {alias_key(doi) for start in starts for doi in chain_from(start, row.prime_of)}


def claimant(doi: str, row: WorkRow) -> str | None:
    """Return the work whose claim holds that the work `doi` is its alias."""
    return row.naming.prime(doi) if row.naming else None


def own_prime(doi: str, row: WorkRow) -> str | None:
    """Return the `claimant`, unless the claims go in a circle: then `doi` stands for itself."""
    if not (prime := claimant(doi, row)):
        return None
    last = final_prime(doi, lambda alias: prime if alias == doi else row.prime_of(alias))
    return None if last == doi else prime


def _matched(citing: str, row: WorkRow, identified: Citations) -> Citations:
    """What matching adds, for works and references that have no citation by an identifier."""
    cited = {cited_of(key).decode() for key in (*row.sure_keys, *identified)} | {citing}
    settled = {
        each.reference
        for each in row.open_matches
        if (reading := each.match.resolve(row)) and reading.doi in row
    }
    by_work = defaultdict(list)
    for found in sorted(row.matched.values(), key=_place_in_entry):
        if found.doi not in cited and (reference := found.reference.encode()) not in settled:
            by_work[found.doi].append(
                EntryMatch(
                    raw_match=found.raw_match,
                    provenance="mined",
                    match_type=found.match_type,
                    agreed=found.agreed,
                    score=found.score,
                    reference=Raw(reference),
                )
            )
    return {
        citation_key(doi, kind, citing): encode_entry(citing, matches)
        for doi, matches in by_work.items()
        for kind in _KINDS[: 1 + doi.startswith(arxiv.DOI_PREFIX)]
    }


def _place_in_entry(found: Finding) -> tuple[object, ...]:
    """One text may hold several references to the same work."""
    return found.reference, found.raw_match, found.agreed, found.score or 0


def _identified(citing: str, row: WorkRow) -> Citations:
    movable = _movable(citing, row)
    if not _knows_aliases(row):
        return dict(movable)
    untouched, gathered = set(untouched_keys(row)), defaultdict(list)
    for key, entry in sorted(movable.items()):
        target = _target(citing, row, key)
        if target in untouched:  # it waits for that entry, which has been recalled
            gathered[key].append((True, entry))
        elif target:
            gathered[target].append((target == key, entry))
    return {
        key: through_aliases(
            next((entry for is_own, entry in entries if is_own), None),
            [entry for is_own, entry in entries if not is_own],
        )
        for key, entries in gathered.items()
    }


def _movable(citing: str, row: WorkRow) -> dict[bytes, bytes]:
    return settle(citing, row.open_matches, row) | row.held if row.open_matches else row.held


def _target(citing: str, row: WorkRow, key: bytes) -> bytes | None:
    """Where the citation with this key belongs. None if the work would cite itself."""
    cited = _cited(key)
    if (prime := final_prime(cited, row.prime_of)) == cited or b"\tdoi\t" not in key:
        return key
    return None if prime == citing else citation_key(prime, "doi", citing)


def _cited(key: bytes) -> str:
    return cited_of(key).decode()


def _knows_aliases(row: WorkRow) -> bool:
    return any(key.startswith(ALIAS) for key in row.known)
