"""Text, names and numbers as people and their programs write them."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

from ..checks import suggest
from ..errors import InputError, warn_caller

FilePath: TypeAlias = str | os.PathLike[str]

# A table of half a million runs fits; a solver's binary result, named by mistake, does not.
MAX_BYTES = 100_000_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Each Windows code page with its script and the letters most used there. The first wins a tie.
_CODE_PAGES = {
    "cp1252": ("Western", "àáâãäåæçèéêíîñóôõöøùúüß"),
    "cp1253": ("Greek", "αβγδεηθικλμνοπρσςτυφωάέήίόύ"),
    "cp1256": ("Arabic and Persian", "ابپتجدرزسشعفقکكگلمنهوي"),
    "cp1251": ("Cyrillic", "авгдезиклмнопрстучья"),
    "cp1250": ("Central European", "áąčćéęěíłńóřśšůýžż"),
}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u202a\u202b\u202c\u2066\u2069\ufeff"))
_SIGNS = str.maketrans("−–‐‑－＋．，٫٪％ＥｅＤｄ", "-----+.,.%%EeDd") | _INVISIBLE
# Arabic and Persian keyboards give different codes for the same two letters.
_LETTERS = str.maketrans("يك", "یک") | _INVISIBLE
_NUMBER = re.compile(
    r"(?P<mantissa>[-+]?(?:\d+(?:\.\d*)?|\.\d+))"
    r"(?:[edq](?P<exponent>[-+]?\d+))?"
    r"|(?P<fortran>[-+]?\d*\.\d+)(?P<bare>[-+]\d{3})"  # a third digit takes the place of the E
    r"|[-+]?(?:nan|inf|infinity)",
    re.IGNORECASE | re.ASCII,
)
# Thousands that are set apart by a mark which cannot be the decimal one.
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?:(?:[\xa0\u2009\u202f'’٬]\d{3})+(?:\.\d*)?"
    r"|(?:,\d{3})+\.\d*|(?:,\d{3}){2,})"
)


def read_bytes(path: FilePath, *, limit: int = MAX_BYTES) -> bytes:
    """Return the content of a file of at most ``limit`` bytes."""
    file = Path(path)
    try:
        with file.open("rb") as stream:
            data = stream.read(limit + 1)
    except FileNotFoundError:
        near = suggest(file.name, (other.name for other in file.parent.glob(f"*{file.suffix}")))
        hint = f" {near}" if near.endswith("?") else ""
        raise InputError(f"{path}: there is no such file.{hint}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {reason}.") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit / 1e6:g} MB.")
    return data


def read_text(path: FilePath, *, limit: int = MAX_BYTES, expect: Iterable[str] = ()) -> str:
    """Return the text of a file in any usual encoding, with ``\\n`` for every kind of line end.

    A file does not say which Windows code page it is in. The names in ``expect`` settle that if
    they can; otherwise the likeliest is taken, with a warning that shows how a line then reads.
    """
    return decode(read_bytes(path, limit=limit), str(path), expect=expect)


def decode(data: bytes, source: str, *, expect: Iterable[str] = ()) -> str:
    """Decode ``data`` as `read_text` does. ``source`` names it in messages."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    encoding = encoding or _unmarked_utf16(data)
    if encoding is None and re.search(rb"[\x00-\x08]", data[:4096].rstrip(b"\0")):
        raise InputError(f"{source} is not a text file, or holds control characters.")
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        # Code pages make valid UTF-8 only by chance, so this much of it is a mixed file.
        read = data.decode(errors="replace")
        if encoding or len(re.findall("[^\0-\x7f\ufffd]", read)) > read.count("\ufffd"):
            name = (encoding or "utf-8").removesuffix("-sig").upper()
            line = error.object[: error.start].count(b"\n") + 1
            raise InputError(
                f"{source}, line {line}: the file is in {name}, but here it is in another encoding "
                "or cut short. Mend that line, and save it again as UTF-8."
            ) from None
        text = _from_code_page(data, source, list(expect))
    return re.sub(r"\r*\n|\r", "\n", text).replace("\ufeff", "").rstrip("\0\x1a")


def _unmarked_utf16(data: bytes) -> str | None:
    """Recognise UTF-16 without a byte-order mark, by the zeros in every other byte."""
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > max(min(len(data), 4096) / 20, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _from_code_page(data: bytes, source: str, expect: list[str]) -> str:
    """Decode with the Windows code page that gives the expected names, or else reads best."""
    readings = {}
    for page in _CODE_PAGES:
        try:
            readings[page] = data.decode(page)
        except UnicodeDecodeError:
            continue
    names = [plain_name(name) for name in expect if not name.isascii()]

    def rank(page: str) -> tuple[int, int]:
        sample = readings[page][:100_000]
        return sum(name in plain_name(sample) for name in names), _likeness(sample, page)

    page = max(readings, key=rank)  # cp1256 has a letter for every byte, so there is one
    text = readings[page]
    if not rank(page)[0] and len(set(readings.values())) > 1:
        number, line = next((n, s) for n, s in enumerate(text.splitlines(), 1) if not s.isascii())
        warn_caller(
            f"{source} is not in UTF-8, so its encoding had to be guessed. It was read as "
            f"Windows-{page[2:]} ({_CODE_PAGES[page][0]}), in which line {number} is "
            f"{line.strip()[:60]!r}. If that looks wrong, save the file as UTF-8."
        )
    return text


def _likeness(text: str, page: str) -> int:
    """Score how well the words with other than ASCII letters suit the code page's languages."""
    script, usual = _CODE_PAGES[page]
    score = 0
    for word in re.findall(r"[^\W\d_]+", text):
        foreign = [letter for letter in word.lower() if not letter.isascii()]
        if script in ("Western", "Central European"):
            fits = len(word) > 2 and 2 * len(foreign) <= len(word) and word[0] not in "óôãõñçâ"
        else:  # a whole word, or a symbol such as σmax
            fits = len(foreign) == len(word) or (script == "Greek" and word[1:].isascii())
        if fits:
            score += sum(letter in usual for letter in foreign)
    return score


def plain_digits(text: str) -> str:
    """Return ``text`` with ASCII for the digits and signs of other scripts. Superscripts stay."""
    if text.isascii():
        return text
    return re.sub(r"\d", lambda digit: str(int(digit[0])), text.translate(_SIGNS))


def plain_name(name: str) -> str:
    """Return one spelling for names that look the same, such as micro and mu. Case is kept."""
    return plain_digits(unicodedata.normalize("NFKC", name).translate(_LETTERS)).strip()


def keyword(word: str) -> str:
    """Drop case, accents, spaces and punctuation, so that ``Log-Normal`` is ``lognormal``."""
    letters = unicodedata.normalize("NFKD", plain_name(word)).casefold()
    return "".join(letter for letter in letters if letter.isalnum())


def parse_number(text: str, *, decimal_comma: bool = False) -> float:
    """Return the number in ``text``, which may be ``nan`` or ``inf``, or raise an `InputError`.

    Thousands may be grouped where that cannot be a decimal mark, so ``1,234`` is refused.

    >>> parse_number("1.5D+03"), parse_number("−۱۲٫۵"), parse_number("1.234,5", decimal_comma=True)
    (1500.0, -12.5, 1234.5)
    """
    plain = plain_digits(text.replace("٫", "," if decimal_comma else ".")).strip()
    if decimal_comma:
        plain = plain.translate(str.maketrans(",.", ".,"))
    if _GROUPED.fullmatch(plain):
        plain = re.sub(r"[^-+.\d]", "", plain)
    match = _NUMBER.fullmatch(plain)
    if not match:
        message = f"{text.strip()[:40]!r} is not a number."
        if re.fullmatch(r"[-+\d.]+,[-+\d.,eE]+", plain):
            mark = "comma" if decimal_comma else "point"
            message += f" Use a decimal {mark}, and no mark between thousands."
        raise InputError(message)
    mantissa = match["mantissa"] or match["fortran"]
    exponent = match["exponent"] or match["bare"]
    return float(f"{mantissa}e{exponent}" if exponent else plain)
