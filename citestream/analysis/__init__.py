"""Coverage analyses: what maps to OpenAlex, what does not, and what maps more than once.

Readers (`meta`, `openalex`, `rdf`, `state`) turn inputs into narrow tables, the `engine` joins and
sorts those on disk, and `mapping`, `unmapped` and `multi_mapped` each read the result once.
"""

from importlib.util import find_spec

from citecore.errors import SettingsError

if not (find_spec("duckdb") and find_spec("yaml")):
    raise SettingsError(
        "the analyses need DuckDB and PyYAML, which come with the extra `analyze`:"
        ' run pip install ".[analyze]" in the checkout'
    )
