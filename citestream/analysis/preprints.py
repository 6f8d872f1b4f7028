"""What gives a preprint's DOI away. Elia Rizzetto compiled these facts for omid-openalex."""

import re

from citecore.ids import doi as dois

_REGISTRANTS = """
    1002 1097 1099 1101 1130 1149 1158 1364 1484 2196 2337 3762 3897 5117 5194 5281 5772 6028 6084
    7554 12788 13031 14434 15329 17077 17605 17615 20378 20944 21034 21072 21203 21428 21467 21504
    22541 24108 24296 26434 26686 26761 31124 31219 31220 31221 31222 31223 31224 31225 31226 31227
    31228 31229 31230 31231 31232 31233 31234 31235 31236 31237 31730 31923 32920 32942 33767 33774
    34055 35542 35543 36227 37281 38140 46715 47340 47649 48199 48550 51767 53731
"""
_SERVER_NAMES = """
    agrirxiv amrcopenres arphapreprints arxiv au. chemrxiv essoar f1000research gatesopenres
    healthopenres hrbopenres indiarxiv jxiv mitofit: mniopenres openresafrica osf.io peerj.preprints
    preprints rs. scielopreprints srxiv. wellcomeopenres zenodo
"""
_PREFIXES = frozenset(f"10.{registrant}" for registrant in _REGISTRANTS.split())
_MARKERS = tuple(_SERVER_NAMES.split())
_VERSION = re.compile(r"[^a-z]v[0-9]{1,2}$|/[0-9]{1,2}$|[./]v[0-9]{1,2}[./]")


def is_versioned(doi: str) -> bool:
    """As in `.../paper.v2`, `.../paper/2` and `.../paper.v2/data`. `doi` is folded."""
    return _VERSION.search(doi) is not None


def has_repository_prefix(doi: str) -> bool:
    """Whether its registrant runs a preprint server or repository, perhaps beside journals."""
    return dois.prefix(doi) in _PREFIXES


def names_a_server(doi: str) -> bool:
    return doi.partition("/")[2].startswith(_MARKERS)
