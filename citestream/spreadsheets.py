"""Keeping a spreadsheet from running a cell of our CSV files as a formula."""

FORMULA_STARTS = "=+-@"
"""A spreadsheet would run a cell that starts with one of these, unless a `'` comes first."""

_STARTS = tuple(FORMULA_STARTS)


def is_formula(cell: str) -> bool:
    return cell.lstrip().startswith(_STARTS)


def guarded(cell: str) -> str:
    """The cell, with a `'` in front if a spreadsheet would run it."""
    return f"'{cell}" if is_formula(cell) else cell


def unguarded(cell: str) -> str:
    """What `guarded` was given."""
    return cell[1:] if cell.startswith("'") and is_formula(cell[1:]) else cell
