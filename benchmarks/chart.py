"""A bar chart of run times, as SVG."""

from collections.abc import Mapping
from html import escape
from pathlib import Path

from benchmarks.measuring import Usage

_LEFT, _WIDTH, _ROW = 150, 420, 32


def write(path: Path, results: Mapping[str, Usage]) -> None:
    longest, height = max(usage.seconds for usage in results.values()), len(results) * _ROW + 16
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="650" height="{height}"'
        ' font-family="sans-serif" font-size="14">',
        '<rect width="100%" height="100%" fill="#fff"/>',
    ]
    for row, (name, usage) in enumerate(results.items()):
        top, width = 12 + row * _ROW, round(_WIDTH * usage.seconds / longest)
        colour = "#9aa5b4" if row else "#2166ac"
        parts += [
            f'<text x="{_LEFT - 10}" y="{top + 17}" text-anchor="end">{escape(name)}</text>',
            f'<rect x="{_LEFT}" y="{top}" width="{width}" height="24" rx="3" fill="{colour}"/>',
            f'<text x="{_LEFT + width + 8}" y="{top + 17}">{usage.seconds:.1f} s</text>',
        ]
    path.write_text("\n".join([*parts, "</svg>\n"]))
