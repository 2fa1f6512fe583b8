"""Which encoding a text file has."""

import codecs
import re
from itertools import pairwise
from pathlib import Path

from gridsettle.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UTF8 = "utf-8-sig"

_WESTERN = ("äöüßé", "àâçéèêëîïôùûœ", "áéíóúñü", "áâãàçéêíóôõú", "àèéìòù", "åäöé", "æøåé", "áðéíóúýþæö")
# The letters of each language that a code page serves, the likeliest page first.
_ALPHABETS = {
    "cp1252": _WESTERN,
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž", "äöõüšž"),
    "cp1254": ("çğıöşü",),
    "cp850": _WESTERN,
    "mac_roman": _WESTERN,
}
_SIGNS = set("€£°²³µ§©®·×–—‘’‚“”„«»…ºª\xa0")


def find_encoding(path: Path) -> str:
    """The encoding that the file marks, else UTF-8 if it is that, else the code page that fits best."""
    with path.open("rb") as file:
        head = file.read(4096)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) // 4 and not (any(head[::2]) and any(head[1::2]) and b"\0\0" in head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if re.search(rb"[\x00-\x08\x0e-\x19]", head.rstrip(b"\0")):
        raise InputError(path, "this is neither text nor an Excel workbook")
    sample = _first_block_that_is_not_utf8(path)
    if sample is None or head.startswith(codecs.BOM_UTF8):
        return UTF8
    text = sample.decode("utf-8", "replace")
    if len(re.findall("[\xc0-\u017f]", text)) > text.count("\ufffd"):  # UTF-8 with stray bytes in it
        raise undecodable(path)
    return _code_page(sample)


def read_text(path: Path) -> str:
    """All of a small text file, with any line ends as newlines."""
    try:
        return path.read_text(encoding=find_encoding(path))
    except UnicodeError as error:
        raise undecodable(path) from error


def undecodable(path: Path) -> InputError:
    return InputError(path, "the text is damaged or mixes encodings; save it again as UTF-8")


def _first_block_that_is_not_utf8(path: Path) -> bytes | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        while block := file.read(2**22):
            try:
                decoder.decode(block, final=len(block) < 2**22)
            except UnicodeDecodeError:
                return block
    return None


def _code_page(sample: bytes) -> str:
    words = b" ".join(
        sorted({word for word in re.findall(rb"[A-Za-z\x80-\xff]+", sample) if max(word) > 127})
    )
    words = words[: 2**16]
    if len(re.findall(rb"[\x80-\xff]{4}", words)) > words.count(b" ") // 2:
        return _other_script(sample)
    misfits = {page: _misfits(words.decode(page, "replace"), _ALPHABETS[page]) for page in _ALPHABETS}
    return min(misfits, key=misfits.__getitem__)


def _misfits(text: str, alphabets: tuple[str, ...]) -> int:
    """How unlike words the text is. Each word is held against one language, since neighbours' names mix."""
    known = set("".join(alphabets))
    count = 0
    for word in text.split(" "):
        letters = set(word.lower()) - _SIGNS - set(map(chr, range(128)))
        count += 2 * len(letters - known) + all(letters - set(alphabet) for alphabet in alphabets)
        count += sum(
            a.islower() and not b.isascii() and (b.isupper() or b in "³„‚”") for a, b in pairwise(word)
        )
    return count


def _other_script(sample: bytes) -> str:
    from charset_normalizer import from_bytes

    lines = b"\n".join(line for line in sample.splitlines() if not line.isascii())[: 2**16]
    best = from_bytes(lines, cp_isolation=["cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]).best()
    return "cp1251" if best is None else best.encoding
