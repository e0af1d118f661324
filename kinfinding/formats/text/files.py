"""Open users' files: plain or gzipped, in whatever encoding they were saved."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, cast

from kinfinding.formats.text import limits
from kinfinding.support.errors import InputError

GZIP_MAGIC = b"\x1f\x8b"
BGZF_HEADER = bytes.fromhex("1f8b08040000000000ff060042430200")
BGZF_END = BGZF_HEADER + bytes.fromhex("1b0003000000000000000000")
_HEAD_BYTES = 4096
_BLOCK_CHARACTERS = 2**20
_FEWEST_COUNTED, _MOST_COUNTED = 100_000_000, 400_000_000  # Characters to judge the rest by.
_MARGIN, _LEAST_MARGIN = 1.3, 1.02
_NO_DATA = re.compile(r"\n(?=[#\n])")
# Bytes that are not UTF-8 arrive as lone surrogates. Five have no letter in this code page.
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(0x80, 0x100)}
_PACKED = {b"BZh9": "bzip2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd", b"7z\xbc\xaf": "7-Zip"}


@contextmanager
def open_bytes(path: str | Path) -> Iterator[BinaryIO]:
    """The file's content, gunzipped if need be. A failure to read it becomes an `InputError`."""
    try:
        if Path(path).is_dir():
            raise InputError(f"{path}: is a folder. Give the path of a file.")
        with open(path, "rb") as raw:
            if not raw.seekable():
                raise InputError(f"{path}: is a pipe. Save the data to a file and give its path.")
            start = raw.read(len(BGZF_HEADER))
            if start[:4] == BGZF_HEADER[:4] and start[12:14] == b"BC":
                _check_bgzf_end(raw)
            raw.seek(0)
            if start.startswith(GZIP_MAGIC):
                with gzip.GzipFile(fileobj=raw) as unzipped:
                    yield cast(BinaryIO, unzipped)
            else:
                yield raw
    except FileNotFoundError:
        windows = "\\" in str(path) and os.sep == "/"
        fix = "Write / in place of each backslash" if windows else "Check the name and the folder"
        raise InputError(f"{path}: no such file. {fix}.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(
            f"{path}: the gzip data are truncated or damaged ({error}). Copy or download the "
            "file again."
        ) from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror or error}). Check its permissions, and "
            "close it in other programs."
        ) from None


def _check_bgzf_end(raw: BinaryIO) -> None:
    """A bgzip file cut between two blocks is still valid gzip; only its last block tells."""
    size = raw.seek(0, io.SEEK_END)
    raw.seek(max(0, size - len(BGZF_END)))
    if raw.read() != BGZF_END:
        raise EOFError("bgzip's closing block is absent")


def read_head(path: str | Path) -> bytes:
    with open_bytes(path) as stream:
        return stream.read(_HEAD_BYTES)


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


class Lines:
    """A text file's lines, numbered from 1, each ending in a bare newline if it ends at all.

    Notes on how the text was read are appended to `warnings`.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = path
        self.warnings: list[str] = []
        self.check_count: Callable[[int], None] | None = None
        """Refuses a number of lines that is over a limit. Blank and `#` lines do not count."""
        self._all_unicode = True
        self._share_read = 0.0
        self._is_counted = False

    def __iter__(self) -> Iterator[tuple[int, str]]:
        for number, block in self.blocks():
            yield from enumerate(split_lines(block), number)

    def blocks(self) -> Iterator[tuple[int, str]]:
        """Many whole lines at a time, with the number of the first."""
        head = read_head(self.path)
        for magic, name in _PACKED.items():
            if head.startswith(magic):
                raise InputError(f"{self.path}: is packed with {name}. Unpack it, or use gzip.")
        encoding = _encoding(head)
        errors = "surrogateescape" if encoding == "utf-8" else "strict"
        number = 1
        with open_bytes(self.path) as stream, io.TextIOWrapper(stream, encoding, errors) as text:
            stored = getattr(stream, "fileobj", stream)
            size = os.fstat(stored.fileno()).st_size
            try:
                while block := text.read(min(_BLOCK_CHARACTERS, limits.MAX_LINE)):
                    if not block.endswith("\n"):
                        block += text.readline(limits.MAX_LINE + 1)
                    self._share_read = min(1.0, stored.tell() / max(1, size))
                    yield number, self._checked(number, block)
                    number += block.count("\n")
                    if not (self._is_counted or self._allows(2 * number / self._share_read)):
                        self._count_ahead()
            except UnicodeError:
                raise InputError(
                    f"{self.path}: is damaged or truncated {encoding.upper()} text. Save it "
                    "again, as UTF-8."
                ) from None

    def _allows(self, count: float) -> bool:
        try:
            if self.check_count:
                self.check_count(int(count))
        except InputError:
            return False
        return True

    def _count_ahead(self) -> None:
        """Counting lines is far quicker than reading them. The rest of a huge file is estimated."""
        ahead, count, characters = Lines(self.path), 0, 0
        marks = []  # The rate is taken from the later half, since a header is unlike the rest.
        for _, block in ahead.blocks():
            count += block.count("\n") - _count_empty(block)
            characters += len(block)
            marks.append((count, ahead._share_read))
            if characters < _FEWEST_COUNTED or ahead._share_read > 0.75:
                continue
            before, share = marks[len(marks) // 2]
            rate = (count - before) / max(1e-9, ahead._share_read - share)
            rest = rate * (1 - ahead._share_read)
            is_clear = self._allows(count + rest * _MARGIN) == self._allows(count + rest / _MARGIN)
            if (is_clear or characters > _MOST_COUNTED) and ahead._share_read > share:
                count += int(rest * (1 if is_clear else _LEAST_MARGIN))
                break
        if self.check_count:
            self.check_count(count)
        self._is_counted = True

    def _checked(self, number: int, block: str) -> str:
        def place(at: int) -> str:
            return f"{self.path}, line {number + block.count(chr(10), 0, at)}"

        last = block.rfind("\n", 0, -1) + 1
        if len(block) - last > limits.MAX_LINE:
            raise InputError(
                f"{place(last)}: is longer than {limits.MAX_LINE:,} characters, which is the "
                "limit. Check that this is the right file."
            )
        if "\0" in block:
            raise InputError(
                f"{place(block.index(chr(0)))}: holds binary data, not text. Check that this is "
                "the right file and that it was copied whole."
            )
        block = block.removesuffix("\x1a")  # The end-of-file mark of old Windows programs.
        if not block.endswith("\n") and block[last:].strip():
            self.warnings.append(
                f"{self.path}: its last line has no line ending. Check that it is not truncated."
            )
        if block.isascii():
            return block
        return "".join(self._decoded(*line) for line in enumerate(split_lines(block), number))

    def _decoded(self, number: int, line: str) -> str:
        try:
            line.encode()
        except UnicodeEncodeError:
            line = self._from_code_page(number, line)
        return line.lstrip("\ufeff")

    def _from_code_page(self, number: int, line: str) -> str:
        if self._all_unicode:
            self._all_unicode = False
            self.warnings.append(
                f"{self.path}: line {number} is not UTF-8, so it was read as Windows-1252 (Western "
                "European). If accented letters look wrong, save the file as UTF-8."
            )
        return line.translate(_WINDOWS_1252)


def _count_empty(block: str) -> int:
    """The blank lines and the comments."""
    if "#" not in block and "\n\n" not in block:
        return block.startswith("\n")
    return len(_NO_DATA.findall(f"\n{block}"))


def split_lines(block: str) -> Iterator[str]:
    """At newlines only, which stay: `splitlines` would also split at form feeds and the like."""
    start = 0
    while start < len(block):
        stop = block.find("\n", start) + 1 or len(block)
        yield block[start:stop]
        start = stop


def read_text(path: str | Path) -> str:
    """The whole of a small file, such as a scenario."""
    parts, size = [], 0
    for _, block in Lines(path).blocks():
        parts.append(block)
        size += len(block)
        if size > limits.MAX_TEXT:
            raise InputError(
                f"{path}: is longer than {limits.MAX_TEXT:,} characters, which is the limit. "
                "Check that this is the right file."
            )
    return "".join(parts)
