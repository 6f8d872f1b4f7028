"""Checking the match table: against the works, within itself, and by scoring every pair anew."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from citecore.awaited import Awaited, Winner
from citecore.events import RULES_WITH_WINNERS
from citecore.join import KeyJoin, KeyRow, Pair, Role
from citecore.registry import REGISTRY_OF_ROW
from citestream.operations.verify.findings import Discrepancy, Findings
from citestream.operations.verify.scans import WORKS, Check, Scan, ScannedPage, Totals
from citestream.operations.verify.tables import Tables
from citestream.operations.verify.works import DESCRIPTIONS, winners_of
from processors.extract import filing
from processors.extract.winners import of_datacite
from processors.extract.work_rows import decode_row
from processors.match.join import asker, holder
from processors.match.join.asker import ReferenceRow
from processors.match.join.counts import MatchCounts
from processors.match.join.events import DOI_KEY, KEY_ROWS
from processors.match.join.owner import NO_ISSN
from processors.match.join.stage import lacking
from processors.match.rules import decision
from sinks.store import described

_UNIDENTIFIED, _MATCHED = "unidentified", "matched"


def checks(tables: Tables) -> Iterator[tuple[Scan, Check]]:
    if "match" not in tables.stages.have_run:
        return
    yield WORKS, _check_works
    yield DESCRIPTIONS, _check_datacite
    yield Scan.under("match", b"T"), _check_targets
    yield Scan.under("match", b"K"), _check_keys
    yield Scan.under("match", b"R"), _check_references
    yield Scan.under("match", b"R"), _count_references
    yield Scan.under("match", b"W"), _count_hopeless


def check_counts(stored: MatchCounts | None, totals: Totals, findings: Findings) -> None:
    """Compare the stage's counts, if they are known, with the totals of the `checks`."""
    if stored:
        miscount = totals[_UNIDENTIFIED] - stored.unidentified, totals[_MATCHED] - stored.matched
        findings.match_miscount = miscount
        if any(miscount):
            findings.add_miscount("the references with no identifier, and their matches")


def _check_works(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    """The stage must have each work's winners, and its extractor only what the stage chose."""
    rows, winners = page.decoded(decode_row), winners_of(page)
    has_target = dict(zip(rows, holder.ranks(tables.match, list(rows)), strict=True))
    for winner in winners:  # earlier rules kept no target for a record that says nothing
        rank = rows[winner.doi].described
        if not has_target[winner.doi] and not (rank and rank.rules >= RULES_WITH_WINNERS):
            winner.record = None
    yield from _check_winners(tables, winners)
    matched = [(doi, id_) for doi, row in rows.items() for id_ in row.matched]
    found = tables.match.get_many([f"R{doi}\t{id_}".encode() for doi, id_ in matched])
    for (doi, id_), reference in zip(matched, found, strict=True):
        if not (reference and asker.decode_reference(reference).choice):
            yield Discrepancy(doi, "mismatched", id_.encode())


def _check_datacite(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    ranks = ((doi, rank) for doi, (rank, _) in page.decoded(described.decode_row).items())
    return _check_winners(tables, of_datacite(ranks))


def _check_winners(tables: Tables, winners: list[Winner]) -> Iterator[Discrepancy]:
    awaited = Awaited(tables.match).get_many(winner.doi for winner in winners)
    for winner in lacking(tables.match, winners)[0]:
        if winner.doi not in awaited:
            yield Discrepancy(winner.doi, "incomplete")


def _check_targets(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    """Each target must know whether it is an alias, and be listed under its keys."""
    targets = {key[1:]: row for key, row in page.decoded(holder.decode_row).items()}
    works = tables.works.get_many([doi.encode() for doi in targets])
    listed = {doi: row.listed() for doi, row in targets.items()}
    pairs = [(key, doi) for doi, own in listed.items() for key in own]
    keys = _Keys(tables, (key for key, _ in pairs))
    held = keys.values_of("holders", pairs)
    for (doi, row), work in zip(targets.items(), works, strict=True):
        prime = filing.own_prime(doi, decode_row(work)) if work else None
        if row.is_alias != bool(prime) or row.prime not in (None, prime):
            yield Discrepancy(doi, "untold")
        for key, target in listed[doi].items():
            is_held = held.get((key, doi)) in (target, holder.digest_of(target))
            if not is_held and keys.can_check(key, "holders"):
                yield Discrepancy(doi, "unlisted")


def _check_keys(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    """A key's holders must hold it. An asker that is still in its work's list needs its row."""
    keys = _Keys(tables, names := [key[1:].decode() for key in page.keys])
    held = [(key, doi) for key in names for doi in keys.members(key, "holders")]
    rows = tables.match.get_many([f"T{doi}".encode() for _, doi in held])
    for (key, doi), row in zip(held, rows, strict=True):
        if not row or key not in holder.decode_row(row).listed():
            yield Discrepancy(doi, "stray-key", key.encode())
    askers = list(
        {each.removeprefix(NO_ISSN) for key in names for each in keys.members(key, "askers")}
    )
    rows = tables.match.get_many([f"R{each}".encode() for each in askers])
    gone = [each for each, row in zip(askers, rows, strict=True) if not row]
    for each in sorted(_still_listed(tables, gone)):
        yield Discrepancy(each.partition("\t")[0], "incomplete")


def _check_references(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    """Each reference must be listed, unidentified, asking, and matched as its keys call for."""
    rows = {key[1:]: row for key, row in page.decoded(asker.decode_reference).items()}
    listed = _still_listed(tables, list(rows))
    probed = {each: asker.all_keys(row) for each, row in rows.items()}
    keys = _Keys(tables, (key for own in probed.values() for key in own))
    not_asking = keys.not_asking([(key, each) for each, own in probed.items() for key in own])
    index = tables.stored("index", (doi.encode() for row in rows.values() for doi in row.dois))
    citers = list({each.partition("\t")[0] for each in rows})
    works = zip(citers, tables.works.get_many([c.encode() for c in citers]), strict=True)
    filed = {doi: decode_row(work).matched if work else {} for doi, work in works}
    for each, row in rows.items():
        citing, _, id_ = each.partition("\t")
        told = filed[citing].get(id_)
        if (
            each not in listed
            or row.unanswered
            or any(index[doi.encode()] in REGISTRY_OF_ROW for doi in row.dois)
            or each in not_asking
            or not _is_scored_right(tables, citing, row, keys.targets(probed[each]))
            or (told and (told.doi, told.match_type, told.agreed))
            != (row.choice and row.choice[:3])
        ):
            yield Discrepancy(citing, "mismatched", id_.encode())


def _is_scored_right(
    tables: Tables, citing: str, row: ReferenceRow, offered: dict[str, dict[str, bytes]]
) -> bool:
    if not row.part:  # earlier rules scored it, so only its candidates can be checked
        return all(met.keys() <= offered.get(key, {}).keys() for key, met in row.contenders.items())
    holder.fill_in(tables.match, offered.values())
    contenders = row.scorer(citing).contenders(offered) if offered else {}
    return (contenders, decision.choose(contenders)) == (row.contenders, row.choice)


def _count_references(_: Tables, page: ScannedPage) -> Iterator[Totals]:
    rows = page.decoded(asker.decode_reference).values()
    yield Totals({_UNIDENTIFIED: len(rows), _MATCHED: sum(r.choice is not None for r in rows)})


def _count_hopeless(_: Tables, page: ScannedPage) -> Iterator[Totals]:
    """Count the references that have too little to be matched by, and so have no row."""
    lists = page.decoded(asker.decode_work).values()
    yield Totals({_UNIDENTIFIED: sum(each.hopeless for each in lists)})


class _Keys:
    """The holders and askers of some keys."""

    def __init__(self, tables: Tables, names: Iterable[str]) -> None:
        self._join, self._is_earlier = KeyJoin(tables.match, KEY_ROWS), tables.has_earlier_joins
        self._rows = defaultdict(KeyRow, self._join.read(names))

    def can_check(self, key: str, role: Role) -> bool:
        """False if the set is a large one that may not have been upgraded yet."""
        return not (self._is_earlier and isinstance(getattr(self._rows[key], role), int))

    def values_of(self, role: Role, pairs: Iterable[Pair]) -> dict[Pair, bytes]:
        return self._join.values_of(self._rows, role, pairs)

    def not_asking(self, pairs: list[Pair]) -> set[str]:
        """Return each reference that is not among a key's askers, under either of its names."""
        for prefix in (NO_ISSN, ""):
            found = self.values_of("askers", ((key, prefix + each) for key, each in pairs))
            pairs = [(key, each) for key, each in pairs if found.get((key, prefix + each)) != b""]
        return {each for key, each in pairs if self.can_check(key, "askers")}

    def members(self, key: str, role: Role) -> Iterator[str]:
        return self._join.members(key, self._rows[key], role)

    def targets(self, keys: list[str]) -> dict[str, dict[str, bytes]]:
        """Return the targets, by DOI, of each of these keys that offers any."""
        few = {key: self._rows[key].few_holders for key in keys if key[0] != DOI_KEY}
        return {key: dict(targets) for key, targets in few.items() if targets}


def _still_listed(tables: Tables, askers: list[str]) -> set[str]:
    """Return those of these references that their works' lists have."""
    citers = list({each.partition("\t")[0] for each in askers})
    rows = zip(citers, tables.match.get_many([f"W{c}".encode() for c in citers]), strict=True)
    listed = {f"{c}\t{id_}" for c, row in rows if row for id_ in asker.decode_work(row).ids}
    return listed.intersection(askers)
