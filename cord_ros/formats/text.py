"""Text files as people, Windows and spreadsheets save them. Every reader starts here."""

from __future__ import annotations

import bz2
import codecs
import csv
import gzip
import lzma
import os
import re
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import Decimal
from io import BufferedIOBase
from pathlib import Path

from cord_ros.errors import CordError
from cord_ros.support.resources import free_memory, require_memory

MAX_BYTES = 512 * 2**20  # of one file, once unpacked
_MAX_VALUE = 1e30
_PARSED = 16  # bytes of memory for each one of a file
_OPENING = 4096  # bytes
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_WHOLE = re.compile(r"\+?([0-9]{1,20})(?:[.,]0*)?")
_EXPONENT = re.compile(r"[0-9](?:[.,][0-9]{0,30})?[eE]\+?[0-9]{1,2}")


class DamagedLine(CordError):
    def __init__(self, path: Path, line: int, cause: object) -> None:
        super().__init__(f"{path}, line {line}: {cause}")


def read_lines(path: Path) -> list[str]:
    data = _read_bytes(path)
    require_memory(_PARSED * len(data), f"reading {path}")
    # Only numbers and tags matter, so a comment in an unknown code page does no harm.
    text = data.decode(_encoding(data), errors="replace")
    if "\0" in text[:64]:
        raise CordError(f"{path} is not a text file")
    text = text.replace("\ufeff", "").replace("\u2212", "-").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def opening(path: Path) -> str:
    """The first few thousand characters, to tell a format by."""
    data = _read_bytes(path, _OPENING)
    return data.decode(_encoding(data), errors="replace").replace("\ufeff", "")


def _read_bytes(path: Path, enough: int | None = None) -> bytes:
    enough, packing = enough or MAX_BYTES + 1, "gzip"
    try:
        with open(path, "rb") as file:
            stream: BufferedIOBase = file
            if file.peek(3)[:2] == b"\x1f\x8b":
                stream = gzip.GzipFile(fileobj=file)
            elif file.peek(3)[:3] == b"BZh":
                stream, packing = bz2.BZ2File(file), "bzip2"
            elif file.peek(6)[:6] == b"\xfd7zXZ\0":
                stream, packing = lzma.LZMAFile(file), "xz"  # noqa: SIM115
            data = bytearray()
            if enough > MAX_BYTES:  # reading must not be what runs out
                size = os.fstat(file.fileno()).st_size
                require_memory(_PARSED * size * (size <= MAX_BYTES), f"reading {path}")
                enough = int(min(enough, free_memory() / 4))
            while len(data) < enough and (chunk := stream.read(min(enough, 2**22))):
                data += chunk
    except (gzip.BadGzipFile, EOFError, zlib.error, lzma.LZMAError) as error:
        raise CordError(f"{path} is a damaged {packing} file: {error}") from error
    except OSError as error:
        raise CordError(f"cannot read {path}: {error.strerror or error}") from error
    if len(data) > MAX_BYTES:
        raise CordError(f"{path} is over the limit of {MAX_BYTES // 2**20} MiB a file")
    return bytes(data)


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even, odd = data[0:64:2], data[1:64:2]
    if odd and not any(odd) and all(even):
        return "utf-16-le"
    return "utf-16-be" if odd and not any(even) and all(odd) else "utf-8"


def read_table(
    path: Path, columns: Sequence[str], ragged: bool = False
) -> list[tuple[int, dict[str, str]]]:
    """The rows of a CSV file that has these columns, each with its line.

    Cells beyond the header's are refused unless `ragged`: a decimal comma may have split one.
    """
    lines = enumerate(read_lines(path), 1)
    rows = [(n, line) for n, line in lines if line.strip() and not line.startswith(("#", "sep="))]
    delimiter = max(",;\t", key=rows[0][1].count) if rows else ","

    def cells(number: int, line: str) -> list[str]:
        try:
            row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error as error:
            raise DamagedLine(path, number, error) from error
        return [cell.strip() for cell in row]

    header = [cell.lower() for cell in cells(*rows[0])] if rows else []
    if any(header.count(column) != 1 for column in columns):
        wanted = f"{', '.join(columns[:-1])} and {columns[-1]}"
        raise CordError(f"{path} must begin with a line that has the columns {wanted}")
    table = []
    for number, line in rows[1:]:
        if any(row := cells(number, line)):
            if not ragged and any(row[len(header) :]):
                raise DamagedLine(path, number, "the row has more cells than the first line")
            if lacking := [c for c in columns if header.index(c) >= len(row)]:
                raise DamagedLine(path, number, f"the row lacks its {' and its '.join(lacking)}")
            table.append((number, dict(zip(header, row))))
    return table


def quoted(token: str) -> str:
    """A piece of the user's file, short and safe to print."""
    return repr(token if len(token) <= 40 else token[:40] + "...")


def numbers(tokens: Sequence[str]) -> list[float]:
    """With a decimal point or comma. Raises ValueError naming the token at fault."""
    try:
        values = list(map(float, tokens))
        if sum(map(abs, values)) < _MAX_VALUE and "_" not in "".join(tokens):
            return values
    except ValueError:
        pass
    return [_number(token) for token in tokens]


def _number(token: str) -> float:
    try:
        value = float(token.replace(",", ".").replace("_", "?"))
    except ValueError:
        raise ValueError(f"{quoted(token)} is not a number") from None
    if not abs(value) < _MAX_VALUE:
        raise ValueError(f"{quoted(token)} is not a finite number below {_MAX_VALUE:g}")
    return value


def refuse_thousands(path: Path, rows: Mapping[int, str], usual: str) -> None:
    """10.000 may be ten or ten thousand. `rows` has spaces between its numbers.

    The file's other numbers tell its decimal mark. If all are whole, it is the format's `usual`.
    """
    if not any(mark in row for mark in ".," if mark != usual for row in rows.values()):
        return
    doubtful: dict[str, tuple[int, str]] = {}
    decimal: Counter[str] = Counter()
    for line, row in rows.items():
        for token in row.split():
            if match := _THOUSANDS.fullmatch(token):
                doubtful.setdefault(match[1], (line, token))
            else:
                decimal.update(mark for mark in ".," if mark in token)
    for mark, (line, token) in doubtful.items():
        if 2 * decimal[mark] < decimal.total() or not (decimal or mark == usual):
            cause = "is ambiguous beside the file's other numbers: write no thousands separators"
            raise DamagedLine(path, line, f"{quoted(token)} {cause}")


def whole(token: str, what: str, limit: int = 2**64) -> int:
    """Never through a float, which would round a GTSAM key."""
    if match := _WHOLE.fullmatch(token):
        value = int(match[1])
    elif _EXPONENT.fullmatch(token):  # as numpy writes; but 1.0E+03 may be a rounded 1001
        exact = Decimal(token.replace(",", "."))
        value = int(exact) if int(exact.as_tuple().exponent) <= 0 and exact == int(exact) else limit
    else:
        value = limit
    if value >= limit:
        raise ValueError(
            f"{what} must be a whole number from 0 to {limit - 1}, not {quoted(token)}"
        )
    return value
