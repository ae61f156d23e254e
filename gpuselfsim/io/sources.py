"""Opening a user's file, whatever its compression, and cutting text into whole lines."""

import bz2
import codecs
import contextlib
import gzip
import lzma
import os
import re
import sys
import zlib
from collections.abc import Iterator
from typing import Any

from gpuselfsim._storage import PathLike

CHUNK = 2**20
MAX_LINE = 2**26
_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Source:
    """A stream of bytes whose start can be looked at, even if it is a pipe."""

    def __init__(self, file: Any, name: str) -> None:
        self.name, self._file = name, file
        self.truncated = False
        self.start = self._ahead = self._read(4096)

    def _read(self, size: int) -> bytes:
        parts: list[bytes] = []
        try:
            # In pieces, so that a compressed stream that breaks off gives what it has.
            read = getattr(self._file, "read1", self._file.read)
            while size > 0 and not self.truncated and (part := read(min(size, CHUNK))):
                parts.append(part)
                size -= len(part)
        except EOFError:
            self.truncated = True
        except (zlib.error, lzma.LZMAError, OSError) as error:
            raise ValueError(f"{self.name} cannot be read: {error}") from None
        return b"".join(parts)

    def read(self, size: int = CHUNK, /) -> bytes:
        """Return `size` bytes, or fewer only at the end."""
        head, self._ahead = self._ahead[:size], self._ahead[size:]
        return head + self._read(size - len(head))

    def require_whole(self) -> None:
        if self.truncated:
            raise ValueError(f"{self.name} is cut off: its compressed data ends too soon")


@contextlib.contextmanager
def open_source(path: PathLike) -> Iterator[Source]:
    """Open a file, or standard input for "-"."""
    with contextlib.ExitStack() as stack:
        if path == "-":
            source = Source(sys.stdin.buffer, "standard input")
        else:
            source = Source(stack.enter_context(open(os.fspath(path), "rb")), os.fspath(path))
        for magic, decompress in _DECOMPRESSORS.items():
            if source.start.startswith(magic):
                yield Source(stack.enter_context(decompress(source)), source.name)
                return
        yield source


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 100:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _utf8_blocks(source: Source) -> Iterator[bytes]:
    encoding = _wide_encoding(source.start)
    if encoding is None and re.search(rb"[\x00-\x08]", source.start):
        raise ValueError(
            f"{source.name} is not text, nor a .npy, .xlsx, pcap or pcapng file "
            "(save an .xls workbook as .xlsx or CSV)"
        )
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
    if source.start.startswith(codecs.BOM_UTF8):
        source.read(3)
    while block := source.read(CHUNK):
        yield decoder.decode(block).encode() if decoder else block
    source.require_whole()


def _last_break(text: bytes) -> int:
    """The end of the last whole line, outside a quoted cell if such a place is near."""
    end = cut = text.rfind(b"\n") + 1
    inside = b'"' in text and text.count(b'"', 0, cut) % 2
    for _ in range(20):
        if not inside:
            return cut
        cut, later = text.rfind(b"\n", 0, max(cut - 1, 0)) + 1, cut
        inside ^= text.count(b'"', cut, later) % 2
    return end


def line_chunks(source: Source) -> Iterator[bytes]:
    """Yield runs of whole lines that end in \\n, in an encoding that extends ASCII."""
    waiting: list[bytes] = []
    held = b""
    for block in _utf8_blocks(source):
        if held or b"\r" in block:
            # A \r at the end may be half of a \r\n.
            whole = held + block
            kept = whole.rstrip(b"\r")
            held = whole[len(kept) :][:2]
            block = kept.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        waiting.append(block)
        if b"\n" in block:
            text = b"".join(waiting)
            cut = _last_break(text) or text.rfind(b"\n") + 1
            waiting = [text[cut:]]
            yield text[:cut]
        elif sum(map(len, waiting)) > MAX_LINE:
            raise ValueError(f"{source.name} has a line longer than {MAX_LINE >> 20} MiB")
    if rest := b"".join(waiting).rstrip(b"\x1a"):
        yield rest + b"\n"


def decode(text: bytes) -> str:
    """Numbers read the same in every legacy code page, so a wrong guess can spoil only a name."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")
