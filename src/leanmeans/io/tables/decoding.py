"""From a file's bytes to text: decompression, encodings and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from leanmeans.io.tables.code_pages import likely_encoding, telling_word
from leanmeans.io.tables.foreign import refuse_foreign
from leanmeans.io.wording import first_line, quoted

BLOCK_BYTES = 2**23
MAX_LINE = 2**25
# A compressed file may grow to the larger of these. Real tables grow 3 to 30 times.
MAX_EXPANDED_BYTES, MAX_EXPANSION = 2**28, 250

_SUSPECT_EXPANSION = 100  # of one block
_SAMPLE_LETTERS = 2**20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTES = "leanmeans-stray-bytes"


def _as_western(error: Any) -> tuple[str, int]:
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_western)


class TextFile:
    def __init__(self, path: Path, title: str, encoding: str | None) -> None:
        self.path, self.title, self._is_within_limit = path, title, False
        self.notes: list[str] = []
        head = next(self._bytes(4096), b"")
        refuse_foreign(head, title)
        self._declared = encoding or _marked_encoding(head)
        self.is_plain_utf8 = self._declared in (None, "utf-8", "utf8") and not head.startswith(codecs.BOM_UTF8)
        try:
            b"\n\0\0\0".decode(self._declared or "utf-8", "ignore")
        except (LookupError, UnicodeError):
            raise ValueError(f"--encoding {encoding} is not a known encoding; try utf-8 or cp1252.") from None
        if self._declared is None and len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > 2 + len(head) // 50:
            raise ValueError(f"{title} is not a table: expected text, a workbook, Parquet, Arrow, .npy or .npz.")
        self.start = _without_padding(head.decode(self._declared or "utf-8", "ignore"))  # enough to tell the format

    def text(self, most: int) -> str | None:
        """The whole text, however long its lines are, or None if it has over `most` characters."""
        parts, letters = [], 0
        for part in self._decoded():
            parts.append(_without_padding(part))
            if (letters := letters + len(part)) > most:
                return None
        return "".join(parts)

    def lines(self) -> Iterator[str]:
        return (line for block in self.blocks() for line in io.StringIO(block))

    def first_lines(self, skipped: int, most: int) -> list[str]:
        lines, letters = [], 0
        for line in islice(self.lines(), skipped, skipped + most):
            lines.append(line)
            letters += len(line)
            if letters > _SAMPLE_LETTERS and len(lines) > 12:
                break
        return lines

    def blocks(self) -> Iterator[str]:
        """Yield blocks of whole lines, each line ended by a line feed. A Markdown fence around the text is blanked."""
        is_fenced = None
        for block in self._blocks():
            if is_fenced is None:
                block, is_fenced = re.subn(r"\A(\s*)```\w*(?=\n)", r"\1", block)
            yield re.sub(r"(?m)^```(?=\s*\Z)", "", block) if is_fenced else block

    def _blocks(self) -> Iterator[str]:
        line_ends = io.IncrementalNewlineDecoder(None, translate=True)
        rest = ""
        for text in self._decoded():
            text = rest + line_ends.decode(_without_padding(text))
            end = text.rfind("\n") + 1
            if end:
                yield text[:end]
            rest = text[end:]
            if len(rest) > MAX_LINE:
                raise ValueError(f"{self.title} has a line longer than the limit of {MAX_LINE >> 20} MiB.")
        if rest:
            yield rest + "\n"

    def _decoded(self) -> Iterator[str]:
        decoder = codecs.getincrementaldecoder(self._declared or "utf-8")()
        for block in self._bytes(BLOCK_BYTES):
            pending = decoder.getstate()[0]
            try:
                yield decoder.decode(block, final=len(block) < BLOCK_BYTES)
            except UnicodeError:
                if self._declared:
                    raise ValueError(
                        f"{self.title} is not valid {self._declared} text; name its encoding with --encoding."
                    ) from None
                encoding, self.is_plain_utf8 = likely_encoding(pending + block), False
                decoder = codecs.getincrementaldecoder(encoding)(_STRAY_BYTES)
                text = decoder.decode(pending + block, final=len(block) < BLOCK_BYTES)
                note = (
                    f"{self.title} is not valid UTF-8, and was read as {encoding}; "
                    f"if {quoted(telling_word(text))} is misspelt, name another with --encoding."
                )
                if note not in self.notes:
                    self.notes.append(note)
                yield text

    def _bytes(self, size: int) -> Iterator[bytes]:
        with open(self.path, "rb") as file:
            stream, packed = _unpacked(file), 0
            try:
                while block := stream.read(size):
                    if not self._is_within_limit and len(block) > _SUSPECT_EXPANSION * (file.tell() - packed):
                        self._check_expansion()
                    packed = file.tell()
                    yield block
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"{self.title} is damaged or cut short: {first_line(error)}.") from None

    def _check_expansion(self) -> None:
        """Check the unpacked size in a pass of its own, which is far quicker than parsing cells up to the limit."""
        with open(self.path, "rb") as file:
            stream, total = _unpacked(file), 0
            while block := stream.read(2**23):
                total += len(block)
                check_expansion(total, self.path, self.title)
        self._is_within_limit = True


def _without_padding(text: str) -> str:
    """Remove byte-order marks, NULs and DOS's end-of-file mark, wherever they are."""
    return text.replace("\ufeff", "").replace("\0", "").replace("\x1a", "")


def check_expansion(n_bytes: int, path: Path, title: str) -> None:
    if n_bytes > (limit := max(MAX_EXPANDED_BYTES, MAX_EXPANSION * path.stat().st_size)):
        raise ValueError(f"{title} expands past the limit of {limit >> 20:,} MiB; unpack it first.")


def is_packed(head: bytes) -> bool:
    return re.match(rb"\x1f\x8b|BZh\d1AY&SY|\xfd7zXZ", head) is not None


def _unpacked(file: io.BufferedReader) -> io.BufferedIOBase:
    head = file.peek(10)
    if head.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if re.match(rb"BZh\d1AY&SY", head):
        return bz2.BZ2File(file)
    return lzma.LZMAFile(file) if head.startswith(b"\xfd7zXZ") else file


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
