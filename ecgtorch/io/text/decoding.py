"""Bytes to lines: the one place where compression, encodings and line endings are dealt with."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator

from ecgtorch.errors import ECGError, refusing
from ecgtorch.io.files import File
from ecgtorch.io.limits import MAX_LINE_BYTES, check_expansion

_BLOCK_BYTES = 2**19
_GZIP_MAGIC = b"\x1f\x8b"
_DAMAGED = "Its gzip data are truncated or damaged. Copy or compress it again."
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = {
    "cp1251": "время|экг|мкв",
    "cp932": "時間|時刻|心電",
    "gb18030": "时间|心电|伏",
    "cp949": "시간|심전도",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_INVISIBLE = ("\ufeff", "\u200b", "\u200e", "\u200f", "\x1a", "\x00")


def encoding_of(head: bytes) -> str:
    """The encoding that a file's first bytes are marked with, or are likeliest to be in."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[:2000:2], head[1:2000:2]
    if odd.count(0) > 0.6 * len(odd) and even.count(0) < 0.1 * len(even):
        return "utf-16-le"
    if even.count(0) > 0.6 * len(even) and odd.count(0) < 0.1 * len(odd):
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return code_page(head[:2000])
    return "utf-8"


def code_page(head: bytes) -> str:
    """The encoding of text that is not Unicode. It may be short, so words for time, ECG and volts decide first."""
    for page, familiar in _CODE_PAGES.items():
        if re.search(familiar, head.decode(page, "replace"), re.IGNORECASE):
            return page
    foreign = [line for line in head.splitlines() if re.search(rb"[\x80-\xff]{3}", line)]
    if not foreign or b"\0" in head:
        return "cp1252"  # lone accents cannot tell Western code pages apart, and need not
    from charset_normalizer import from_bytes

    match = from_bytes(b"\n".join(foreign), cp_isolation=[*_CODE_PAGES, "cp1252"]).best()
    return match.encoding if match else "cp1252"


def decode(data: bytes) -> str:
    """The text of a short file."""
    return data.decode(encoding_of(data), "replace")


def _blocks(file: File) -> Iterator[bytes]:
    with file.open() as stream:
        if file.head(2) != _GZIP_MAGIC:
            yield from iter(lambda: stream.read(_BLOCK_BYTES), b"")
            return
        share = file.packed_size() / file.size()
        with refusing(_DAMAGED, EOFError, zlib.error, gzip.BadGzipFile), gzip.open(stream) as unpacked:
            while block := unpacked.read(_BLOCK_BYTES):
                check_expansion(unpacked.tell(), round(stream.tell() * share))
                yield block


def check_packed_size(file: File) -> None:
    """Unpack a gzip file without keeping it, so that a damaged or inflated one is refused before parsing."""
    if file.head(2) == _GZIP_MAGIC:
        for _ in _blocks(file):
            pass


def glimpse(head: bytes) -> str:
    """How a file with these first bytes begins, if it is text."""
    if head.startswith(_GZIP_MAGIC):
        with refusing(_DAMAGED, zlib.error):
            head = zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(head, len(head))
    return _visible(decode(head))


def _visible(text: str) -> str:
    for letter in _INVISIBLE:
        text = text.replace(letter, "")
    return text


def text_blocks(file: File) -> Iterator[str]:
    """The text in blocks, with ``\\n`` for every line end."""
    decoder = None
    for block in _blocks(file):
        if decoder is None:
            encoding = encoding_of(block)
            start = block[:4096].decode(encoding, "replace").rstrip("\0")
            if len(_CONTROL.findall(start)) > 0.02 * len(start) + 2 or not start:
                raise ECGError(
                    "It is not text or any other format that is read, or its start is damaged. A WFDB signal file "
                    "needs its .hea beside it; anything else must be unpacked or converted first."
                )
            decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), True)
        yield _visible(decoder.decode(block))
    if decoder is not None:
        yield decoder.decode(b"", True)


def line_blocks(file: File) -> Iterator[str]:
    """The text in blocks of whole lines. Only the last may lack its line end."""
    rest = ""
    for text in text_blocks(file):
        cut = text.rfind("\n") + 1
        if cut:
            yield rest + text[:cut]
            rest = ""
        rest += text[cut:]
        if len(rest) > MAX_LINE_BYTES:
            raise ECGError(
                "It has a line of more than 16 MB, the limit. Save it with one sample in each row."
            )
    if rest:
        yield rest
