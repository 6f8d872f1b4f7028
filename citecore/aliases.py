"""Crossref's aliases: DOIs that stand for another work, their *prime*, whose record lists them.

Only a sink knows who cites a DOI, and only it has the entries. So a citation of an alias moves so:

1. The prime's extractor sends a `Claim` to the alias's.
2. That one decides between the claims, and tells the key join. There it follows the claims onward.
   Unless they go in a circle, which has no prime, it tells the sink (`Alias`).
3. The sink sends back each entry that it has, or ever gets, for the alias (`Returned`).
4. The citing work's extractor holds the entry, asks the key join for the prime, and files the
   citation there. If it needs more of its own entries for that, it sends a `Recall`.
"""

from collections.abc import Callable

from citecore.events import Doi, Event
from citecore.keys import FORMAT

MAX_CHAIN = 16
"""A longer chain of aliases is taken for a circle, which has no prime."""


class Claim(Event, tag="claim", kw_only=True):
    """The newest version of `prime`, of this time, lists `doi` as an alias. None: no longer."""

    doi: Doi
    prime: Doi
    indexed: int | None
    format: int = FORMAT


class Alias(Event, tag="alias"):
    """`doi` is an alias of `prime`. None: it has ceased to be one."""

    doi: Doi
    prime: Doi | None


class Recall(Event, tag="recall"):
    """The extractor wants back the entry with this citation key, whenever the sink has it."""

    key: str

    @property
    def cited(self) -> str:
        return self.key.partition("\t")[0]


class Returned(Event, tag="returned", kw_only=True):
    """A stored entry. A sink may be behind, so it may be that of an earlier version."""

    key: str
    entry: str
    cites_alias: bool
    format: int = FORMAT

    @property
    def citing(self) -> str:
        return self.key.rpartition("\t")[2]


def chain_from(doi: str, prime_of: Callable[[str], str | None]) -> list[str]:
    """`doi`, its prime, that one's prime and so on, as far as they are new."""
    chain = [doi]
    while len(chain) <= MAX_CHAIN and (prime := prime_of(chain[-1])) and prime not in chain:
        chain.append(prime)
    return chain


def final_prime(doi: str, prime_of: Callable[[str], str | None]) -> str:
    """The work that `doi` stands for: itself, if it is no alias or its primes go in a circle."""
    last = chain_from(doi, prime_of)[-1]
    return doi if prime_of(last) else last
