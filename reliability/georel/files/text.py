"""The one place where a file's bytes become text."""

import codecs
import re
import stat
from pathlib import Path
from typing import NamedTuple

from georel.errors import InputError, suggest

MAX_BYTES = 50_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
WESTERN = "cp1252"
_SAMPLE = 20_000  # bytes
_MARGIN = 0.05  # of charset-normalizer's measure of disorder, by which a sure guess leads
_ASCII = rb"[\x00-\x7f]"
# What everyday text looks like in each code page. Among equals, the first is taken.
_EVERYDAY = {
    "cp932": _ASCII + rb"|[\x81-\x83\x87-\x98][\x40-\xfc]",
    "cp1251": _ASCII + rb"|[\xa8\xc0-\xdf]?[\xb3\xb8\xba\xbf\xe0-\xff]{2,}+|[\xc0-\xdf]?[\xe0-\xff]"
    rb"|[\xc0-\xdf]++(?![\x80-\xff])|[\xea\xcc]\xcf\xe0|[\x96\x97\xab\xb0\xb9\xbb]",
    "cp949": _ASCII + rb"|[\xa1-\xa3\xa7\xb0-\xc8][\xa1-\xfe]",
    "gb18030": _ASCII + rb"|[\xa1-\xa3\xa6\xb0-\xd7][\xa1-\xfe]",
    "cp950": _ASCII + rb"|[\xa1-\xc6][\x40-\xfe]",
    "euc_jp": _ASCII + rb"|[\xa1-\xa6\xb0-\xcf][\xa1-\xfe]",
    "cp1250": rb"(?<=[A-Za-z])[\x80-\xff]{1,3}|[\x80-\xff]{1,3}(?=[A-Za-z])|\xb0|" + _ASCII,
    "cp1253": _ASCII + rb"|[\xa2\xb8-\xd9]?[\xdc-\xfe]{2,}+",
}
_JAPANESE_WORD = re.compile(r"[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e]{2}")
# Western text has its accents one or two at a time, and no sign in the midst of a word.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{3}|[¡-ÿ]{4}|[À-ÿ][¡-¬¶¸-º¼-¿×÷]|[¡-¨¬¶¸-º¼-¾×÷][À-ÿ]|[A-Za-z][£³¹¿][a-zÀ-ÿ]|¿[¡-¿×]"
)


class Guess(NamedTuple):
    """An encoding's name, and whether no other one is about as likely."""

    name: str
    sure: bool


def read_bytes(path: Path) -> bytes:
    """The file's content. One past `MAX_BYTES` is refused before any of it is read."""
    path = Path(path)
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
            raise InputError(f"{path}: this is {kind}. Name a file.")
        if status.st_size > MAX_BYTES:
            raise InputError(
                f"{path}: the file has {status.st_size / 1e6:,.1f} MB, and the limit is "
                f"{MAX_BYTES / 1e6:g} MB. Save only the part that you need."
            )
        return path.read_bytes()
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. {_nearest_file(path)}") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: the file cannot be read: {cause}.") from None


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text, with every line ending as a line feed and no byte-order mark.

    A byte-order mark decides the encoding, then `encoding`. With neither it is told from the content.
    A wrong guess at a code page still keeps the digits and plain letters right.
    """
    return decode(read_bytes(path), path, encoding)


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    """`read_text` for content that is already in memory. `path` is for messages."""
    stated = next((name for mark, name in _MARKS if data.startswith(mark)), encoding) or _bare_utf16(data)
    try:
        text = data.decode(stated) if stated else _decode_unmarked(data)
    except LookupError:
        raise InputError(
            f"{path}: '{encoding}' is not a text encoding. Try utf-8, utf-16, cp1252 or cp932 (Shift-JIS)."
        ) from None
    except UnicodeError as error:
        where = f" at byte {error.start}" if isinstance(error, UnicodeDecodeError) else ""
        raise InputError(
            f"{path}: the text is not valid {stated}{where}. The file is damaged, or has another "
            "encoding. Save it again as UTF-8."
        ) from None
    if text.rstrip().endswith("\x1a"):  # the mark with which DOS ends a file
        text = text.rstrip()
    text = text.lstrip("\ufeff").rstrip("\x00\x1a").replace("\r\n", "\n").replace("\r", "\n")
    head = text[:20_000]
    if len(_CONTROL.findall(head)) > max(2, len(head) // 50):
        raise InputError(f"{path}: this is a binary file, not text. Export it as text, in UTF-8.")
    return text


def encoding_of(data: bytes, encoding: str | None = None) -> str:
    """The encoding in which more text can be added to this content."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name + {0xEF: "", 0xFF: "-le"}.get(mark[0], "-be")
    found = guessed(data)
    return _bare_utf16(data) or (encoding or (found.name if found else "utf-8")).removesuffix("-sig")


def guessed(data: bytes) -> Guess | None:
    """The code page that `decode` takes when given none, or None if the content is Unicode."""
    marked = data.startswith(tuple(mark for mark, _ in _MARKS)) or _bare_utf16(data)
    return None if marked or _is_utf8(data) else _guess_encoding(data)


def _nearest_file(path: Path) -> str:
    try:
        names = [other.name for other in path.parent.iterdir() if other.is_file()]
    except OSError:
        names = []
    hint = suggest(path.name, names)
    return hint if hint.startswith("Did") else "Check the path."


def _bare_utf16(data: bytes) -> str | None:
    """Digits and separators in UTF-16 leave every second byte zero."""
    head = data[:4000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 5:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(data: bytes) -> bool:
    """Whether the content is UTF-8, but for a stray byte here and there."""
    text = data.decode("utf-8", "replace")
    invalid = text.count("\ufffd") - data.count("\ufffd".encode())
    valid = len(text) - len(text.encode("ascii", "ignore")) - invalid
    # An East Asian code page spells some UTF-8 by chance, but right beside the bytes that spell none.
    mingled = re.search("\ufffd[^\x00-\x7f]|[^\x00-\x7f]\ufffd", text)
    return not invalid or valid > invalid * (10 if mingled else 1)


def _decode_unmarked(data: bytes) -> str:
    if not _is_utf8(data):
        return data.decode(_guess_encoding(data).name, "replace")
    stray = {0xDC00 + byte: bytes([byte]).decode(WESTERN, "replace") for byte in range(128, 256)}
    return data.decode("utf-8", "surrogateescape").translate(stray)


def _guess_encoding(data: bytes) -> Guess:
    """The likeliest code page of text that is not Unicode. What looks Western is taken as Windows-1252.

    charset-normalizer ranks the candidates. A table holds too few words for it to tell them all apart, so a
    code page must also spell the text with its everyday characters.
    """
    sample = _sample(data)
    # Accented Latin letters can pair up into rare kanji, but common Japanese has lead bytes below 0xA0.
    japanese = _JAPANESE_WORD.search(_decoded(data, "cp932")) and re.search(rb"[\x81-\x9f]", sample)
    if japanese and _is_everyday(sample, "cp932"):
        return Guess("cp932", sure=True)
    words = re.findall(r"[A-Za-z]?[^\x00-\x7f]+[a-z]?", sample.decode(WESTERN, "replace"))
    if not japanese and 5 * sum(bool(_NOT_WESTERN.search(word)) for word in words) <= len(words):
        return Guess(WESTERN, sure=True)

    from charset_normalizer import from_bytes

    valid = [name for name in _EVERYDAY if _decoded(data, name)]
    disorder = {}
    for name in [name for name in valid if _is_everyday(sample, name)] or valid:
        found = from_bytes(sample, cp_isolation=[name], threshold=0.5, preemptive_behaviour=False).best()
        if found is not None:
            disorder[name] = found.chaos - found.coherence
    if not disorder:
        return Guess(WESTERN, sure=False)
    close = [name for name in disorder if disorder[name] < min(disorder.values()) + _MARGIN]
    return Guess(close[0], sure=len(close) == 1 and _is_everyday(sample, close[0]))


def _sample(data: bytes) -> bytes:
    """The distinct cells beyond plain ASCII. No code page here has a comma or a digit in a character."""
    kept: dict[bytes, None] = {}
    size = 0
    for line in data.splitlines():
        for cell in () if line.isascii() else re.split(rb'[,;\t"0-9]+', line[:_SAMPLE]):
            if not cell.isascii() and cell not in kept:
                kept[cell], size = None, size + len(cell)
        if size > _SAMPLE:
            break
    return b" ".join(kept)


def _decoded(data: bytes, name: str) -> str:
    try:
        return data.decode(name)
    except UnicodeDecodeError:
        return ""


def _is_everyday(sample: bytes, name: str) -> bool:
    """Whether at most a tenth of the bytes beyond ASCII are left over."""
    beyond = len(sample) - len(sample.decode("ascii", "ignore"))
    return 10 * len(re.sub(_EVERYDAY[name], b"", sample)) <= beyond
