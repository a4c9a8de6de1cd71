"""Tables of numbers in text, as programs, spreadsheets and people save them."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.errors import InputError
from receiver.files import text
from receiver.files.dialect import looks_numeric, sniff
from receiver.files.input import Input

_HEAD_LINES = 400  # titles and headers must end within these, which also settle the dialect
_HEAD_CHARACTERS = 1 << 18  # fewer lines do, if they are long
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|; *[A-Za-z])")  # not #N/A or #DIV/0!
_ROW_LABELS = ("", "index", "unnamed: 0")  # how pandas and R head their column of row numbers
_REAL_PART = re.compile(r"i|re|real( part)?|in.?phase", re.IGNORECASE)
_IMAGINARY_PART = re.compile(r"q|im|imag(inary)?( part)?|quad(rature)?", re.IGNORECASE)


def complex_parts(names: Sequence[str]) -> tuple[int, int] | None:
    """The columns that are headed as real and imaginary part, or as I and Q."""
    real = [i for i, name in enumerate(names) if _REAL_PART.fullmatch(name)]
    imaginary = [i for i, name in enumerate(names) if _IMAGINARY_PART.fullmatch(name)]
    return (real[-1], imaginary[0]) if real and imaginary else None


class Table:
    """Rows of equal width under an optional title and header, read a batch at a time."""

    def __init__(
        self, source: Input, *, one_column: bool = False, labels: Sequence[str] = ()
    ) -> None:
        """`labels` are names that the columns may have, which matters if they are numbers."""
        self._labels = list(labels)
        self._source = source
        self._batches = text.decode_lines(source.chunks())
        head = self._read_head()
        sample = [line for line in _first(head) if not _COMMENT.match(line)]
        self._dialect = sniff(sample, one_column=one_column)
        rows = [self._dialect.split(line) for line in sample if looks_numeric(line)]
        filled = [[i for i, cell in enumerate(row) if cell] for row in rows if any(row)] or [[0]]
        self._columns = slice(min(row[0] for row in filled), _usual([r[-1] + 1 for r in filled]))

        self._start = next((i for i, line in enumerate(head) if self._is_row(line)), len(head))
        if self._start < len(head) and self._numbers_its_columns(head[self._start], rows[1:]):
            source.note(f"line {self._start + 1} numbers the columns, so it is read as a header")
            self._start += 1
        self.preamble = [line.strip() for line in head[: self._start] if line.strip(" \t,;")]
        self.names = self._header()
        self._pending = head[self._start :]
        self._labelled = len(self.names) > 1 and self.names[0].lower() in _ROW_LABELS
        self.names = self.names[self._labelled :]

    @property
    def width(self) -> int:
        """Columns of numbers."""
        return self._stored_width - self._labelled

    @property
    def _stored_width(self) -> int:
        return int(self._columns.stop - self._columns.start)

    def batches(self, *, may_be_cut: bool = False) -> Iterator[NDArray[Any]]:
        """Arrays of `width` columns. With `may_be_cut`, a broken last line is only a warning."""
        number = self._start + 1
        last: list[str] = []
        for batch in chain([self._pending], self._batches):
            lines, last = last + batch[:-1], batch[-1:]
            if len(rows := self._parse(lines, number)):
                yield rows
            number += len(lines)
        try:
            if len(rows := self._parse(last, number)):
                yield rows
        except InputError:
            if not may_be_cut:
                raise
            self._source.warn(f"cut short: line {number} is incomplete and was left out")

    def _read_head(self) -> list[str]:
        head: list[str] = []
        for batch in self._batches:
            head += batch
            if len(_first(head)) < len(head):
                break
        return head

    def _is_row(self, line: str) -> bool:
        """Whether the numbers start here. A row with a slip in it must not pass for a title."""
        cells = self._dialect.split(line)[self._columns]
        if _COMMENT.match(line) or not any(cells):
            return False
        if cells == self._labels and not set(cells) <= {"0", "1"}:
            return False
        numeric = [self._dialect.number(cell) is not None for cell in cells if cell]
        if all(numeric):
            return any(cell.lower() != "x" for cell in cells if cell) or "X" in line[1:]
        if len(cells) < self._stored_width or cells[0].lower().startswith(("time", "sample")):
            return False
        if len(cells) == 1:
            return len(line.split()) == 1 and re.match(r"[-+]?\.?\d|#", cells[0]) is not None
        return 2 * sum(numeric) > len(numeric) or (numeric[0] and len(cells) == 2)

    def _numbers_its_columns(self, line: str, below: list[list[str]]) -> bool:
        """Whether this is the header 0, 1, 2, … that pandas gives columns without names."""
        cells = self._dialect.split(line)[self._columns]
        labelled = cells[0] == ""
        if cells[labelled:] != [str(i) for i in range(len(cells) - labelled)]:
            return False
        values = {cell for row in below for cell in row}
        whole = all(re.fullmatch(r"-?\d*", cell) for cell in values)
        return labelled or (len(cells) > 2 and (not whole or {"1"} <= values <= {"-1", "0", "1"}))

    def _header(self) -> list[str]:
        for line in reversed(self.preamble[-2:]):  # a line of units may follow the names
            cells = self._dialect.split(line.lstrip("#% "))
            if len(cells) >= self._columns.stop and not any(cells[self._columns.stop :]):
                names = cells[self._columns]
                if self._stored_width == 1 or all(names[1:]):
                    return names
        return []

    def _parse(self, lines: list[str], number: int) -> NDArray[Any]:
        """The rows among `lines`, the first of which is line `number` of the file."""
        dialect = self._dialect
        if dialect.decimal == "." and dialect.delimiter != "" and any(map(str.strip, lines)):
            try:  # plain numbers, at the speed of C
                rows = np.loadtxt(lines, delimiter=dialect.delimiter, comments=None, ndmin=2)
                if rows.shape[1] == self._stored_width:
                    return rows[:, self._labelled :]
            except ValueError:
                pass
        parsed = (self._parse_row(line, n) for n, line in enumerate(lines, number))
        return np.array([row for row in parsed if row])

    def _parse_row(self, line: str, number: int) -> list[float | complex]:
        cells = self._dialect.split(line)
        if _COMMENT.match(line) or (not any(cells) and line.strip() != '""'):
            return []
        if self._dialect.delimiter == "" and len(cells) < self._stored_width:
            raise InputError(f"line {number} has {len(cells)} bits, not {self._stored_width}")
        if len(cells) < self._columns.stop or any(
            cells[: self._columns.start] + cells[self._columns.stop :]
        ):
            count = sum(map(bool, cells))
            raise InputError(f"line {number} has {count} cells, and others {self._stored_width}")
        row = []
        for column in range(self._columns.start + self._labelled, self._columns.stop):
            value = self._dialect.number(cells[column])
            if value is None:
                fault = f"{cells[column][:40]!r} is not a number"
                fault = fault if cells[column] else "the cell is empty; write 0 if it is zero"
                raise InputError(f"line {number}, column {column + 1}: {fault}")
            row.append(value)
        return row


def _first(lines: list[str]) -> list[str]:
    """As many of the first lines as show a table's dialect."""
    characters = np.cumsum([len(line) for line in lines[:_HEAD_LINES]])
    return lines[: max(8, int(np.searchsorted(characters, _HEAD_CHARACTERS)))]


def _usual(widths: list[int]) -> int:
    """The commonest width, and of equally common ones the greatest."""
    return max(set(widths), key=lambda width: (widths.count(width), width))
