"""Checking the key join: who holds each skeleton and alias, who asks, and what they were told."""

from collections.abc import Iterator
from typing import NamedTuple

from citecore import join
from citecore.events import RULES_WITH_WINNERS
from citecore.join import KeyJoin, Pair
from citecore.keys import ALIAS, SKELETON, alias_key, skeleton_key
from citecore.registry import REGISTRY_OF_ROW
from citecore.storage.tables import Table
from citestream.operations.verify.counts import INDEX
from citestream.operations.verify.findings import Discrepancy
from citestream.operations.verify.scans import WORKS, Check, Scan, ScannedPage
from citestream.operations.verify.tables import Tables
from processors.extract import filing, statements
from processors.extract.work_rows import WorkRow, decode_row
from processors.resolve.stage import Validator, holders_in


class _Asker(NamedTuple):
    """A row with the keys and the DOIs of which it needs to know."""

    doi: str
    row: WorkRow | statements.OwnerRow
    keys: set[str]
    dois: set[str]


def checks(tables: Tables) -> Iterator[tuple[Scan, Check]]:
    if "validate" not in tables.stages.have_run:  # doubtful matches are meant to stay as they are
        return
    yield WORKS, _check_answers
    yield Scan.under("works", statements.ROW_PREFIX), _check_answers_to_owners
    yield WORKS, _check_claims
    yield Scan.under("holders", ALIAS.encode()), _check_alias_holders
    yield Scan.under("holders", SKELETON.encode()), _check_skeleton_holders
    if tables.stages.has_skeletons:
        yield INDEX, _check_skeletons


def _not_waiting(owner: KeyJoin, pairs: list[Pair]) -> set[str]:
    """Return each work that would not be told if its key got a holder."""
    waiting = owner.values_of(owner.read(key for key, _ in pairs), "askers", pairs)
    return {citing for key, citing in pairs if (key, citing) not in waiting}


def _holders_of(tables: Tables, keys: list[str]) -> list[list[str] | None]:
    """Return each key's holders, or None where they are too many."""
    return list(map(holders_in, map(KeyJoin(tables.holders).read(keys).get, keys)))


def _decode_holders(row: bytes) -> list[str] | None:
    return holders_in(join.decode_row(row))


def _check_answers(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    askers = [
        _Asker(doi, row, row.keys_to_ask() | _needed_alias_keys(doi, row), row.dois_to_ask())
        for doi, row in page.decoded(decode_row).items()
    ]
    return _unanswered(tables, askers)


def _check_answers_to_owners(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    askers = []
    for key, row in page.decoded(statements.decode_row).items():
        if row.relations:
            doi = key.removeprefix(statements.ROW_PREFIX.decode())
            askers.append(_Asker(doi, row, *statements.keys_to_ask(doi, row)))
    return _unanswered(tables, askers)


def _unanswered(tables: Tables, askers: list[_Asker]) -> Iterator[Discrepancy]:
    """Each work must have asked all that it needs, know the answers, and wait for new ones."""
    index = tables.stored("index", (doi.encode() for asker in askers for doi in asker.dois))
    known = [(key, asker.doi) for asker in askers for key in asker.row.known]
    open_dois = [(doi, a.doi) for a in askers for doi in a.dois.difference(a.row.registered)]
    names = list({key for key, _ in known})
    holders = dict(zip(names, _holders_of(tables, names), strict=True))
    uninformed = {citing for doi, citing in open_dois if index[doi.encode()] in REGISTRY_OF_ROW}
    if not tables.has_earlier_joins:
        validator = Validator(Table(), tables.holders, tables.waiting)
        uninformed |= _not_waiting(validator.keys, known) | _not_waiting(validator.dois, open_dois)
    for citing, row, keys, _ in askers:
        if (
            citing in uninformed
            or not row.known.keys() >= keys
            or any(holders[key] != told for key, told in row.known.items())
        ):
            yield Discrepancy(citing, "unanswered")


def _check_claims(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    """An alias and its prime must know of each other, and the prime must hold the alias's key."""
    for doi, row in page.decoded(decode_row).items():
        if not (naming := row.naming):
            continue
        for other in _rows(tables, naming.aliases):
            if not (other.naming and other.naming.claims.get(doi) == naming.indexed):
                yield Discrepancy(doi, "unlisted")
        for prime, other in zip(naming.claims, _rows(tables, [*naming.claims]), strict=True):
            if not (other.naming and doi in other.naming.aliases):
                yield Discrepancy(prime, "stray-key", alias_key(doi).encode())
        claimant = filing.claimant(doi, row)
        if claimant and claimant not in (_holders_of(tables, [alias_key(doi)])[0] or ()):
            yield Discrepancy(doi, "unlisted")


def _check_alias_holders(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    held = page.decoded(_decode_holders)
    aliases = [key.removeprefix(ALIAS) for key in held]
    for alias, row, key in zip(aliases, _rows(tables, aliases), held, strict=True):
        for holder in sorted(set(held[key] or ()) - {filing.claimant(alias, row)}):
            yield Discrepancy(holder, "stray-key", key.encode())


def _check_skeleton_holders(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    pairs = [
        (key, doi) for key, dois in page.decoded(_decode_holders).items() for doi in dois or ()
    ]
    index = tables.stored("index", (doi.encode() for _, doi in pairs))
    for key, doi in pairs:
        if index[doi.encode()] not in REGISTRY_OF_ROW or skeleton_key(doi) != key:
            yield Discrepancy(doi, "stray-key", key.encode())


def _check_skeletons(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    """Each registered DOI must hold its skeleton."""
    registered = [(k.decode(), row) for k, row in page.rows if row in REGISTRY_OF_ROW and b"/" in k]
    held = _holders_of(tables, [skeleton_key(doi) for doi, _ in registered])
    for (doi, registry), holders in zip(registered, held, strict=True):
        if holders is not None and doi not in holders:
            yield Discrepancy(doi, "unlisted", registry)


def _rows(tables: Tables, dois: list[str]) -> list[WorkRow]:
    rows = tables.works.get_many([doi.encode() for doi in dois])
    return [decode_row(row) if row else WorkRow() for row in rows]


def _needed_alias_keys(citing: str, row: WorkRow) -> set[str]:
    """Under earlier rules an alias did not follow its own prime: a writer has it ask."""
    return filing.alias_keys(citing, row) if row.rules >= RULES_WITH_WINNERS else set()
