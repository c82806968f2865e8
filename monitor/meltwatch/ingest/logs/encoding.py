"""Which encoding a file has, and its text as UTF-8 with plain line ends."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Digits are the same in all of these, so only the header's words can tell them apart, and only they depend on it.
_CODE_PAGES = ("cp1252", "gb18030", "cp932", "cp950", "cp949", "cp1251", "cp850", "mac_roman")
_TELLING = re.compile("[°º] ?[CFKС]|[µμ][AVs]|℃|[温溫]度|[时時][间間刻]|日期|[炉爐]|온도|시간|емперат|ремя|empérat")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # as Chinese and Japanese keyboards type
_PADDING = re.compile(rb"(?m)^\0+|(?<!\0)\0{1,32}(?=[\t;,\n])")
_ENOUGH_BYTES = 2**16


def find_encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:_ENOUGH_BYTES]
    even, odd = head[:2000:2].count(0), head[1:2000:2].count(0)
    if max(even, odd) > min(len(head), 2000) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        text = head.decode(errors="replace")
        if len(re.findall(r"[\xa0-\u017f]", text)) > text.count("\ufffd"):  # UTF-8 with a stray byte
            return "utf-8"
        return max(("cp1252", "utf-8", *_CODE_PAGES), key=lambda page: _familiar_words(head, page))
    return "utf-8"


def _familiar_words(head: bytes, encoding: str) -> int:
    text = head.decode(encoding, "replace")
    return sum(map(len, set(_TELLING.findall(text)))) - text.count("Â°")


def plain_lines(text: bytes) -> bytes:
    """UTF-8 without marks, and without the padding that a crash or DOS leaves."""
    if b"\r" in text:
        text = text.replace(b"\r", b"" if text.count(b"\r", 0, _ENOUGH_BYTES) < 3 * _line_feeds(text) else b"\n")
    for litter in (codecs.BOM_UTF8, b"\x1a"):
        if litter[:1] in text:
            text = text.replace(litter, b"")
    if b"\xef" in text and b"\xef\xbc" in text:
        text = text.decode(errors="replace").translate(_FULL_WIDTH).encode()
    if b"\x1b" in text:
        text = re.sub(rb"\x1b\[[\d;]*m", b"", text)  # a terminal's colours
    # Zeros may pad a line or a cell. Elsewhere they stand for lost data, and their two sides do not belong together.
    return re.sub(rb"\0+", b"?", _PADDING.sub(b"", text)) if b"\0" in text else text


def _line_feeds(text: bytes) -> int:
    return text.count(b"\n", 0, _ENOUGH_BYTES)


def as_utf8(raw: bytes, encoding: str) -> bytes:
    plain = encoding == "utf-8" or (encoding in _CODE_PAGES and raw.isascii())
    return plain_lines(raw if plain else raw.decode(encoding, "replace").encode())
