"""The options of the commands that take lists of ids."""

from typing import TYPE_CHECKING

from citecore.errors import SettingsError
from citestream.cli.options import PATH, Decorator, group, option

if TYPE_CHECKING:
    from citestream.reader.id_lists import IdLists


def ids_option(help_: str) -> Decorator:
    return option("--ids", "id_files", type=PATH, multiple=True, metavar="FILE", help=help_)


@group(
    "lists",
    option("--column", metavar="NAME", help="The lists' column of ids: its heading or number."),
    option("--keep-columns", is_flag=True, help="Start each row with the list's own cells."),
    option("--skip-bad-rows", is_flag=True, help="Pass over rows that name no work, or several."),
)
def list_options(column: str | None, keep_columns: bool, skip_bad_rows: bool) -> "IdLists":
    from citestream.reader.id_lists import IdLists

    if column is not None and not any(map(str.isalnum, column.strip().lstrip("0"))):
        raise SettingsError(f"--column takes a heading, or a number from 1, not {column!r}")
    return IdLists(column and column.strip(), keep_columns, skip_bad_rows)
