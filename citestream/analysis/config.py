"""YAML configuration files, with the keys of omid-openalex, as values for the commands' options."""

import difflib
from collections.abc import Collection, Iterator
from fnmatch import fnmatchcase
from pathlib import Path

import yaml

from citecore.errors import SettingsError

_OPTIONS = {
    # the mapping's file
    "meta_tables.meta_dump_zip": "meta",
    "meta_tables.meta_ids_out": "resources",
    "meta_tables.all_rows": "all_rows",
    "openalex_works.inp_dir": "openalex_works",
    "openalex_sources.inp_dir": "openalex_sources",
    "mapping.inp_dir": "resources",
    "mapping.out_dir": "mapped",
    "mapping.multi_mapped_dir": "multi_mapped",
    "mapping.non_mapped_dir": "non_mapped",
    "mapping.type_field": "type_field",
    "mapping.all_rows": "all_rows",
    # the provenance analysis's
    "br_rdf_path": "rdf",
    "meta_tables_csv": "resources",
    "non_mapped_dir": "non_mapped",
    "extra_br_out_dir": "unseen",
    "results_out_path": "unmapped_results",
    # the categorisation's
    "mm_csv_dir": "multi_mapped",
    "oa_dump_works": "openalex_works",
    "oa_dump_sources": "openalex_sources",
    "out_file_path": "category_results",
    # our own
    "dir": "folder",
    "openalex": "openalex",
    "state": "states",
}
_INTERMEDIATES = (
    *("openalex_*.inp_dir", "openalex_*.out_dir", "openalex_*.entity_type", "db_*.*"),
    *("mapping.db_path", "prov_db_path", "omid_db_path", "db_path", "sql_schema_path"),
    *("works_full_metadata_dir", "sources_full_metadata_dir", "flat_csv_dir"),
)
_FLAGS = ("all_rows", "type_field")
_BOOLEANS = yaml.constructor.SafeConstructor.bool_values

Value = Path | bool | list[Path]


def read_config(path: Path, options: Collection[str]) -> dict[str, Value]:
    """The values that `path` gives to `options`. It may hold the other analyses' keys too.

    Raises `SettingsError`, with the line, for a key that is unknown, repeated or contradicted.
    """
    values: dict[str, Value] = {}
    set_by: dict[str, str] = {}
    keys = set()
    for key, line, node in _entries(_parse(path)):
        where = f"{path}, line {line}"
        if key in keys:
            raise SettingsError(f"{where}: `{key}` is given twice")
        keys.add(key)
        if key not in _OPTIONS and not any(fnmatchcase(key, known) for known in _INTERMEDIATES):
            close = difflib.get_close_matches(key, [*_OPTIONS, *_INTERMEDIATES], 1)
            hint = f". Is it `{close[0]}`?" if close else ""
            raise SettingsError(f"{where}: unknown key `{key}`{hint}")
        option = _OPTIONS.get(key, "")
        if option not in options or not node.value or node.tag.endswith(":null"):
            continue
        value = _value(key, node, where)
        if option == "all_rows":  # either of the two keys can leave rows out
            value = value and values.get(option, True)
        elif values.get(option, value) != value:
            raise SettingsError(
                f"{where}: `{key}` leads to {value}, but `{set_by[option]}` to {values[option]}"
            )
        values[option], set_by[option] = value, key
    return values


def _parse(path: Path) -> yaml.MappingNode:
    """Nodes, not values: they know their lines, and leave a folder named `2024.10` as text."""
    try:
        root = yaml.compose(path.read_bytes(), yaml.SafeLoader)
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise SettingsError(f"{path}, line {line}: not YAML: {error.problem}") from None
    except yaml.reader.ReaderError as error:
        raise SettingsError(
            f"{path}, position {error.position}: {error.reason}. Save it as UTF-8"
        ) from None
    if not isinstance(root, yaml.MappingNode):
        raise SettingsError(f"{path}, line 1: expected lines of `key: value`")
    return root


def _entries(root: yaml.MappingNode) -> Iterator[tuple[str, int, yaml.Node]]:
    for key, node in root.value:
        if isinstance(node, yaml.MappingNode):
            for inner, leaf in node.value:
                yield f"{key.value}.{inner.value}", inner.start_mark.line + 1, leaf
        else:
            yield str(key.value), key.start_mark.line + 1, node


def _value(key: str, node: yaml.Node, where: str) -> Value:
    option = _OPTIONS[key]
    nodes = node.value if option == "states" and isinstance(node, yaml.SequenceNode) else [node]
    if not all(isinstance(each, yaml.ScalarNode) for each in nodes):
        raise SettingsError(f"{where}: `{key}` takes a single value")
    if option in _FLAGS:
        if node.value.lower() not in _BOOLEANS:
            raise SettingsError(f"{where}: `{key}` is true or false, not {node.value!r}")
        return _BOOLEANS[node.value.lower()]
    if any(not each.value.isprintable() for each in nodes):
        raise SettingsError(f"{where}: `{key}` has a control character. Put it in single quotes")
    paths = [Path(each.value) for each in nodes]
    paths = [path.expanduser() if path.parts[:1] == ("~",) else path for path in paths]
    if option == "states":
        return paths
    return paths[0] / "primary_ents" if key == "meta_tables.meta_ids_out" else paths[0]
