"""Delimited text, parsed by Arrow a block at a time so that only wanted columns are held."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from gbmep._data.report import DataReport
from gbmep._errors import InputError, plural, warn
from gbmep._io import limits
from gbmep._io._bytes import count_byte
from gbmep._io.cells import Cells
from gbmep._io.text import Text
from gbmep._io.threads import in_threads

PREVIEW_ROWS = 200
BLOCK_BYTES = 8 * limits.MIB

_ENCODED = pa.dictionary(pa.int32(), pa.string())
_TOO_LONG = "more cells than the header"
_CUT_OFF = "last line cut off"


class _Block(NamedTuple):
    text: bytes
    first_line: int
    lines: int


class DelimitedTable:
    """A CSV file in any common dialect. It is a `gbmep._io.tables.Table`."""

    zone = None

    def __init__(self, text: Text) -> None:
        self.name, self.named, self._text = text.source.name, text.source.named, text
        head = next(text.blocks(limits.MIB // 4), b"").decode()
        if len(re.findall("[\x01-\x08\x0e-\x19]", head[:4096])) > 40:
            raise InputError(f"{self.name} is not text. Save it as CSV, Parquet or xlsx.")
        lines = re.split("\r\n?|\n", head, maxsplit=PREVIEW_ROWS)[:PREVIEW_ROWS]
        self._delimiter = _find_delimiter(lines)
        self._padded = any(
            cell.startswith(" ") for row in _split(lines, self._delimiter) for cell in row[1:]
        )
        self.rows = [self._cells(line) for line in lines]

    def read(self, first: int, positions: Sequence[int], report: DataReport) -> list[Cells]:
        widths = Counter(len(row) for row in self.rows[first:] if any(row))
        header = self.rows[first - 1] if first else []
        named = max((k + 1 for k, cell in enumerate(header) if cell), default=0)
        usual = max(widths, key=widths.__getitem__, default=0)
        width = max(len(header) if widths[len(header)] else usual, named, max(positions) + 1)
        if header and width > len(header) and any(any(r[len(header) :]) for r in self.rows[first:]):
            warn(
                f"The rows of {self.name} have more cells than its header. Headers were matched to "
                "columns from the left; if the first column has none, give it one."
            )
        faults: dict[str, list[int]] = {}
        blocks = self._blocks(first)
        parse = partial(self._parse, width=width, positions=positions, faults=faults)
        tables = [parse(block, types=[pa.string()] * len(positions)) for block in islice(blocks, 1)]
        # The first block shows which columns repeat enough to be worth a dictionary.
        variety = [len(c.unique()) / max(len(c), 1) for table in tables for c in table.columns]
        types = [_ENCODED if share < 0.3 else pa.string() for share in variety]
        tables = [_cast(table, types) for table in tables]
        tables += in_threads(partial(parse, types=types), blocks)
        self._account(faults, report)
        chunks = [[c for table in tables for c in table[k].chunks] for k in range(len(positions))]
        del tables

        def join(k: int) -> Cells:
            column, chunks[k] = chunks[k], []
            return Cells.from_chunks(column, repeats=bool(column) and variety[k] < 0.98)

        return list(in_threads(join, range(len(positions))))

    def _cells(self, line: str) -> list[str]:
        return [cell.strip() for cell in _split([line], self._delimiter, self._padded)[0]]

    def _blocks(self, first: int) -> Iterator[_Block]:
        line, mark = 1, self._delimiter.encode()
        for text in self._text.blocks(BLOCK_BYTES):
            while line <= first and text:
                text, line = text.partition(b"\n")[2], line + 1
            if self._padded:
                text = re.sub(re.escape(mark) + rb' +"(?!")', mark + b'"', text)
            if text:
                lines = count_byte(text, b"\n") + (not text.endswith(b"\n"))
                yield _Block(text, line, lines)
                line += lines

    def _parse(
        self,
        lines: _Block,
        width: int,
        positions: Sequence[int],
        types: Sequence[pa.DataType],
        faults: dict[str, list[int]],
    ) -> pa.Table:
        block, line, expected = lines
        ragged: dict[int, str] = {}

        def set_aside(row: pa.csv.InvalidRow) -> str:
            ragged[row.number - 1] = row.text
            return "skip"

        names = [str(k) for k in range(width)]
        wanted = [names[k] for k in positions]
        try:
            table = pa.csv.read_csv(
                pa.py_buffer(block),
                pa.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(block) + 1
                ),
                pa.csv.ParseOptions(
                    delimiter=self._delimiter,
                    newlines_in_values=not block.endswith(b"\n"),  # else it ends on a whole row
                    ignore_empty_lines=False,
                    invalid_row_handler=set_aside,
                ),
                pa.csv.ConvertOptions(
                    include_columns=wanted,
                    column_types=dict(zip(wanted, types, strict=True)),
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid as error:
            self._check_quotes(block, line)
            raise InputError(f"{self.name} cannot be read as CSV ({error}).") from error
        count = len(table) + len(ragged)
        if count < expected:
            self._check_quotes(block, line)
        if not ragged:
            return table

        kept: dict[int, list[str]] = {}
        for row, text in ragged.items():
            cells = self._cells(text)
            if any(cells[width:]):
                faults.setdefault(_TOO_LONG, []).append(line + row)
            elif 1 < len(cells) < width and row == count - 1 and not block.endswith(b"\n"):
                faults.setdefault(_CUT_OFF, []).append(line + row)
            else:
                kept[row] = cells + [""] * width
        columns = [pa.array([cells[k] for cells in kept.values()], pa.string()) for k in positions]
        rows = np.append(np.delete(np.arange(count), list(ragged)), list(kept))
        both = [_cast(table, [pa.string()] * len(wanted)), pa.table(columns, names=wanted)]
        return _cast(pa.concat_tables(both).take(np.argsort(rows)), types)

    def _check_quotes(self, block: bytes, line: int) -> None:
        """Refuse a quote that is never closed, which would swallow the rows after it."""
        reader = csv.reader(io.StringIO(block.decode()), delimiter=self._delimiter, strict=True)
        while True:
            begun = reader.line_num
            try:
                cells = next(reader)
                spanning = [cell for cell in cells if "\n" in cell]
                unclosed = any(
                    cell.count(self._delimiter) >= len(cells) - 1 > 1 for cell in spanning
                )
            except StopIteration:
                return
            except csv.Error:
                unclosed = reader.line_num > begun + 1
            if unclosed:
                raise InputError(
                    f'{self.name}, line {line + begun:,}: a quote (") is opened and not closed. '
                    "Close it or remove it."
                )

    def _account(self, faults: dict[str, list[int]], report: DataReport) -> None:
        for reason, lines in faults.items():
            report.rows_read += len(lines)
            report._drop(reason, len(lines))
            fix = "Quote cells that hold the separator" if reason == _TOO_LONG else "Fetch it again"
            warn(
                f"{self.name}: dropped {plural(len(lines), 'row')} ({reason}), "
                f"the first at line {min(lines):,}. {fix}."
            )
        if page := self._text.guessed:
            message = f"{self.name}: not UTF-8, read as {page}"
            report.notes.append(message)
            warn(f"{message}. If station names look wrong, pass encoding=.")


def _cast(table: pa.Table, types: Sequence[pa.DataType]) -> pa.Table:
    return table.cast(pa.schema(zip(table.column_names, types, strict=True)))


def _split(lines: Sequence[str], delimiter: str, padded: bool = False) -> list[list[str]]:
    longest = csv.field_size_limit() - 1
    return [
        next(csv.reader([line[:longest]], delimiter=delimiter, skipinitialspace=padded), [])
        for line in lines
    ]


def _find_delimiter(lines: Sequence[str]) -> str:
    """The mark that cuts the most lines into one number of cells. A comma yields in a tie."""
    lines = list(islice(filter(str.strip, lines), 50))
    if lines and "," not in lines[0] and all(re.fullmatch(r"-?\d+(,\d+)?", n) for n in lines[1:]):
        lines = lines[:1]  # one column of numbers with decimal commas

    def regularity(mark: str) -> int:
        widths = Counter(len(row) for row in _split(lines, mark, padded=True) if len(row) > 1)
        return max(widths.values(), default=0)

    return max("\t;|,", key=regularity)
