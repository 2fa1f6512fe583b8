"""Text files with a separator between their cells."""

import csv
import re
from collections.abc import Collection, Iterator
from io import StringIO
from itertools import chain, count, islice
from pathlib import Path
from typing import TextIO

from gridsettle.errors import InputError
from gridsettle.files.encoding import find_encoding, undecodable
from gridsettle.files.limits import MAX_LINE_CHARACTERS
from gridsettle.files.sheet import Sheet, pack
from gridsettle.files.wording import key

# Commas come last: they also stand inside numbers and sentences.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_SAMPLE_LINES = 200
_BLOCK_CHARACTERS = 2**16
_BLOCK_ROWS = 64


def read_delimited(path: Path, headings: Collection[str] = ()) -> Sheet:
    encoding = find_encoding(path)
    try:
        with path.open(encoding=encoding) as file:
            lines: Iterator[str] = chain.from_iterable(_line_blocks(path, file))
            sample = list(islice(lines, _SAMPLE_LINES))
            if _wrapped(sample):
                sample, lines = list(map(_unwrap, sample)), map(_unwrap, lines)
            if sample and (declared := re.fullmatch(r'"?sep=([\t;|,])"?\s*', sample[0], re.IGNORECASE)):
                separator, sample[0] = declared[1], ""
            else:
                separator = _separator(sample, headings)
            packed = pack(path, chain.from_iterable(_record_blocks(path, chain(sample, lines), separator)))
    except UnicodeError as error:
        raise undecodable(path) from error
    form = f"{encoding.removesuffix('-sig')} text with {_SEPARATORS[separator]}"
    return Sheet(path, "", form, separator, not encoding.startswith("utf"), *packed)


def _line_blocks(path: Path, file: TextIO) -> Iterator[list[str]]:
    while text := file.read(_BLOCK_CHARACTERS):
        lines = StringIO(text + file.readline(MAX_LINE_CHARACTERS)).readlines()
        if len(lines[-1]) >= MAX_LINE_CHARACTERS:
            raise InputError(path, f"a line is over the limit of {MAX_LINE_CHARACTERS:,} characters")
        yield lines


def _wrapped(sample: list[str]) -> bool:
    """Whether a spreadsheet took each whole line for one cell, and saved it in quotation marks."""
    rows = [line.strip() for line in sample if line.strip()]
    return all(re.fullmatch(r'"(?:[^"]|"")*+"', row) and re.search(r"[;,\t]", row) for row in rows)


def _unwrap(line: str) -> str:
    return line.strip()[1:-1].replace('""', '"') + "\n"


def _record_blocks(path: Path, lines: Iterator[str], separator: str) -> Iterator[list[list[str]]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for first_row in count(1, _BLOCK_ROWS):
        block: list[list[str]] = []
        last_line = reader.line_num
        try:
            block.extend(islice(reader, _BLOCK_ROWS))
        except csv.Error as error:
            cause = "a cell is too long, or a quotation mark is not closed"
            raise InputError(path, cause, first_row + len(block)) from error
        if not block:
            return
        if reader.line_num > last_line + len(block):
            for row, record in enumerate(block, first_row):
                if any(_holds_rows(cell, separator) for cell in record):
                    raise InputError(path, "a quotation mark is not closed", row)
        yield block


def _holds_rows(cell: str, separator: str) -> bool:
    """A quote that is never closed swallows the rows after it."""
    return cell.endswith("\n") and separator in cell


def _separator(sample: list[str], headings: Collection[str]) -> str:
    splits = {separator: _split(sample, separator) for separator in _SEPARATORS}
    if headings:
        wanted = set(headings)
        for index in range(min(map(len, splits.values()))):
            for separator, rows in splits.items():
                if len(rows[index]) > 1 and wanted <= set(map(key, rows[index])):
                    return separator
    widths = {separator: set(map(len, rows)) for separator, rows in splits.items()}
    if len(widths["|"]) > 1 and len(widths[","]) == 1 and widths[","] != {1}:  # a bar in a name: BZN|NL
        del splits["|"]
    # The end of the sample lies below any title rows.
    shares = {
        separator: sum(len(row) > 1 for row in rows[len(rows) // 2 :]) / max(len(rows) - len(rows) // 2, 1)
        for separator, rows in splits.items()
    }
    return next((separator for separator, share in shares.items() if share > 0.6), None) or max(
        reversed(shares), key=shares.__getitem__
    )


def _split(sample: list[str], separator: str) -> list[list[str]]:
    unquoted = (re.sub(r'"([^"]*)"', lambda match: match[1].replace(separator, " "), line) for line in sample)
    return [line.strip().split(separator) for line in unquoted if line.strip()]
