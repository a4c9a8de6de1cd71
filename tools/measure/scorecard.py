"""A table of measurements against their targets."""

from collections.abc import Iterable
from typing import NamedTuple


class Row(NamedTuple):
    case: str
    ours: str
    beside: str = ""
    target: str = ""
    met: bool = True


def show(rows: Iterable[Row], beside: str = "beside") -> int:
    """Print each row as it is measured, as Markdown. Returns the exit status: 1 if any missed."""
    print(f"| case | onebit | {beside} | target |\n|---|---|---|---|")
    missed = False
    for row in rows:
        verdict = "" if row.met else " **missed**"
        print(f"| {row.case} | {row.ours} | {row.beside} | {row.target}{verdict} |", flush=True)
        missed |= not row.met
    return int(missed)
