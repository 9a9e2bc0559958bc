"""Text in any encoding and with any line ends, as UTF-8 blocks of whole lines."""

import codecs
import re
from collections.abc import Iterator

from gbmep._errors import InputError
from gbmep._io import limits
from gbmep._io._bytes import count_byte
from gbmep._io.sources import Source

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LONE_CR = re.compile(rb"\r(?=[^\n])")
_WESTERN = "cp1252"
_OTHER_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "cp950", "gb18030"]


class Text:
    """A text file.

    Attributes:
        guessed: The code page taken for bytes that are not UTF-8, once any were met.
    """

    def __init__(self, source: Source, encoding: str | None) -> None:
        self.source = source
        self.guessed: str | None = None
        self._encoding = _marked_encoding(source.head(512)) or encoding
        try:
            "".encode(encoding or "utf-8")
        except LookupError:
            raise InputError(f"Unknown encoding={encoding!r}. Try 'utf-8' or 'cp1252'.") from None

    def blocks(self, size: int) -> Iterator[bytes]:
        """Blocks that end where a row does. Lines end in LF or CR LF."""
        rest = b""
        for block in self._decoded(size):
            if _has_long_line(block) or _LONE_CR.search(block, 0, 2**16):
                block, rest = _LONE_CR.sub(b"\n", rest + block), b""
            first_line = len(rest) + (block.find(b"\n") if b"\n" in block else len(block))
            if first_line > limits.LINE_BYTES or _has_long_line(block):
                raise InputError(
                    f"{self.source.name} has a line longer than the limit of "
                    f"{limits.LINE_BYTES // limits.MIB} MiB. Check that it is a table of text."
                )
            if cut := _last_row_end(block, quotes=rest.count(b'"')):
                yield self._clean(rest + memoryview(block)[:cut])
                rest = b""
            rest += block[cut:]
        if rest:
            yield self._clean(rest.replace(b"\r", b"\n"))

    def read(self) -> str:
        """The whole of a station feed, which may be one long line."""
        content = bytearray()
        for block in self._decoded(limits.MIB):
            content += block
            if len(content) > limits.FEED_BYTES:
                raise InputError(
                    f"{self.source.name} is over the limit of {limits.FEED_BYTES // limits.MIB} "
                    "MiB for JSON and XML. Save its stations as CSV."
                )
        return self._clean(bytes(content)).decode()

    def is_feed(self) -> bool:
        """Whether it begins as JSON or XML does."""
        head = next(self._decoded(4096), b"").removeprefix(codecs.BOM_UTF8)
        return bool(re.match(rb'\s*(\{\s*["}]|\[\s*[\[\]{]|<[?!\w])', head))

    def _decoded(self, size: int) -> Iterator[bytes]:
        blocks = self.source.blocks(size)
        if self._encoding is None:
            yield from blocks
            return
        try:
            yield from (text.encode() for text in codecs.iterdecode(blocks, self._encoding))
        except UnicodeError as error:
            raise InputError(
                f"{self.source.name} is not valid {self._encoding} ({error}). "
                "Pass the right encoding=, or save the file as UTF-8."
            ) from error

    def _clean(self, block: bytes) -> bytes:
        if b"\0" in block:
            block = block.replace(b"\0", b"")
        if block.isascii():
            return block
        block = block.replace(codecs.BOM_UTF8, b"")  # files joined end to end hold several
        try:
            block.decode()
        except UnicodeDecodeError:
            return self._from_code_page(block)
        return block

    def _from_code_page(self, block: bytes) -> bytes:
        text = block.decode(errors="surrogateescape")
        self.guessed = self.guessed or _guess_code_page(block, text)
        if self.guessed != _WESTERN:
            return block.decode(self.guessed, "replace").encode()
        return re.sub("[\udc80-\udcff]+", _as_western, text).encode()


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode(_WESTERN, "replace")


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if head.startswith(codecs.BOM_UTF8):
        return None
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guess_code_page(block: bytes, text: str) -> str:
    """Western where accented letters stand among plain ones; otherwise the likeliest script."""
    runs = re.findall(rb"[\x80-\xff]+", block)[:1000]
    stray = len(re.findall("[\udc80-\udcff]", text))
    mostly_utf8 = len(re.findall("[^\0-\x7f]", text)) > 3 * stray
    if mostly_utf8 or sum(map(len, runs)) < 2 * len(runs):
        return _WESTERN
    from charset_normalizer import from_bytes

    words = re.findall(rb"[\x80-\xff][\x40-\xff ]*", block)[:1000]
    best = from_bytes(b" ".join(words), cp_isolation=_OTHER_PAGES).best()
    return best.encoding if best else _WESTERN


def _has_long_line(block: bytes) -> bool:
    start = 0
    while len(block) - start > limits.LINE_BYTES:
        start = block.rfind(b"\n", start, start + limits.LINE_BYTES + 1) + 1
        if not start:
            return True
    return False


def _last_row_end(block: bytes, quotes: int) -> int:
    """The offset after the last line end outside quotes, given how many came before the block."""
    last = cut = block.rfind(b"\n") + 1
    quotes += count_byte(memoryview(block)[:cut], b'"')
    for _ in range(50):
        if not cut:
            break
        if quotes % 2 == 0:
            return cut
        previous = block.rfind(b"\n", 0, cut - 1) + 1
        quotes -= block.count(b'"', previous, cut)
        cut = previous
    return last  # a lone quote inside a cell has upset the count
