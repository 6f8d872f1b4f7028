"""A live, provenance-tagged "cited by" index over Crossref.

The names in `__all__` are the public API. Each loads at its first use, so that the command line
starts quickly. `open` is public too; it is not listed, so that `import *` spares the built-in.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from citecore import __version__ as __version__

if TYPE_CHECKING:
    from citecore.descriptions import Author, Description
    from citecore.errors import (
        BrokerError,
        CitestreamError,
        InputError,
        ServiceError,
        SettingsError,
        StateError,
    )
    from citecore.ids.ref import CanonicalRef, Ref, RefParseError
    from citecore.notices import Notice
    from citecore.settings import HttpFallback
    from citestream.checking.rows import Checked
    from citestream.checking.run import Checker
    from citestream.matches import DoiIndex, Match, extract_matches
    from citestream.reader.bibliography import Catalogue, Lookup
    from citestream.reader.citations import Citation, Evidence
    from citestream.reader.index import Index, open_index
    from citestream.reader.works import Work
    from citestream.runners.pipeline import run_pipeline
    from citestream.summary import Summary
    from processors.contributors.settings import OrcidSettings
    from sinks.export.outputs import Outputs
    from sinks.versions import VersionLink, Versions

    open = open_index

__all__ = [
    "Author",
    "BrokerError",
    "CanonicalRef",
    "Catalogue",
    "Checked",
    "Checker",
    "Citation",
    "CitestreamError",
    "Description",
    "DoiIndex",
    "Evidence",
    "HttpFallback",
    "Index",
    "InputError",
    "Lookup",
    "Match",
    "Notice",
    "OrcidSettings",
    "Outputs",
    "Ref",
    "RefParseError",
    "ServiceError",
    "SettingsError",
    "StateError",
    "Summary",
    "VersionLink",
    "Versions",
    "Work",
    "extract_matches",
    "run_pipeline",
]

_HOMES = {
    "citecore.descriptions": ("Author", "Description"),
    "citecore.notices": ("Notice",),
    "citecore.ids.ref": ("CanonicalRef", "Ref", "RefParseError"),
    "citecore.settings": ("HttpFallback",),
    "citestream.reader.bibliography": ("Catalogue", "Lookup"),
    "citestream.checking.rows": ("Checked",),
    "citestream.checking.run": ("Checker",),
    "citestream.matches": ("DoiIndex", "Match", "extract_matches"),
    "citestream.reader.citations": ("Citation", "Evidence"),
    "citestream.reader.index": ("Index",),
    "citestream.reader.works": ("Work",),
    "citestream.runners.pipeline": ("run_pipeline",),
    "citestream.summary": ("Summary",),
    "processors.contributors.settings": ("OrcidSettings",),
    "sinks.export.outputs": ("Outputs",),
    "sinks.versions": ("VersionLink", "Versions"),
}


def __getattr__(name: str) -> object:
    if name == "open":
        return import_module("citestream.reader.index").open_index
    if name not in __all__:
        raise AttributeError(f"module 'citestream' has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names), "citecore.errors")
    return getattr(import_module(home), name)
