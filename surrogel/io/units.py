"""Telling a row of units from a row of values."""

import re
from collections.abc import Sequence

from .textfiles import plain_name

_ONE_UNIT = r"(?:[kMGcmμ]?(?:N|Pa|m|g|s|Hz|J|gf)|[kK]?Nm|t|psi|ksi|kips?|lbf?|in|ft|rad|deg|°C?|K)"
# It ends the text, and is short: "mmm…" splits into units in exponentially many ways.
UNIT = rf"(?=.{{1,19}}$)(?:{_ONE_UNIT}\^?[234]?[/·*.]?)+"

# A whole row of units is more evidence than a heading's last word, so more is taken for one.
_SYMBOL = (
    r"[kMm]?(?:W|Wh|V|bar|rad)|hPa|daN|[mk]A|h|d|mb|°[CFT]?|‰|%|[μum]ε|ε"
    r"|(?i:[kmg]pa|[km]nm?|kg|hz|deg ?[CFKT]|[pk][sl]f|pcf|ksi|psi|lbs|atm|ppm|ppt|psu|db|rpm|gal"
    r"|yr|mo|dy|hr|mn|nmi|mi|kt|mph|kph|pct|percent|utc|gmt|celsius|kelvin|feet|inch(?:es)?"
    r"|(?:yr|hr|year|month|week|day|hour|min|minute|sec|second|degree|radian|knot|kt|cycle|count"
    r"|ton|tonne|newton|pascal|(?:micro|u|μ)?strain|(?:milli|centi|kilo)?met(?:er|re))s?)"
)
_FACTOR = re.compile(rf"(?:{_SYMBOL}|{UNIT})(?:\^?-?[1-4]|\^0?\.5)?")
_DATE = re.compile(r"(?i)(?:y{2,4}|mm|dd|hh|ss)(?:[-/.: T](?:y{2,4}|mm|dd|hh|ss))+|yyyy|dd|hh")
_NO_UNIT = re.compile(r"[-–—]*|(?i:units?:?|unitless|dimensionless)")
# A value, however mistyped, or the mark of one that is missing.
_VALUE = re.compile(r"(?i)(?<![^\W\d_]|[-^])\d|^\W*\d|^#?(?:n/?a|nan|null|[-+]?inf)$|[!?]$|^##")
# A cell with this many characters is no unit.
LONGEST = 20


def unit_name(cell: str) -> str:
    name = plain_name(cell).strip("#()[] ")
    return "%" if name.lower() in ("percent", "pct") else name


def _is_unit(cell: str) -> bool:
    if len(cell) >= LONGEST:
        return False
    if re.fullmatch(r"\(.*\)|\[.*\]", cell):  # but accounts write -300 as (300)
        return cell == "[1]" or not re.fullmatch(r"[-+ .,]*\d[-+\d.,%eEoOl ]*", cell[1:-1])
    product = re.sub(r"^1(?=/)|[()]", "", cell.replace("**", "^"))
    factors = re.split(r"\*(?!\*)|[/·⋅ ]|[-.](?!\d)", product)
    factors = [factor for factor in factors if factor]
    return bool(_DATE.fullmatch(cell) or (factors and all(map(_FACTOR.fullmatch, factors))))


def _classify(cells: Sequence[str]) -> tuple[int, list[str], bool] | None:
    """Return the number of known units, the other words, and whether the row starts with #.

    Return None for a row that is empty, or has anything like a value in it.
    """
    if not any(cells):
        return None
    plain = [plain_name(cell) for cell in cells]
    marked = plain[0].startswith("#") and not _VALUE.search(plain[0])
    if marked:
        plain[0] = plain[0][1:].strip()
    filled = [cell for cell in plain if not _NO_UNIT.fullmatch(cell)]
    others = [cell for cell in filled if not _is_unit(cell)]
    if any(_VALUE.search(cell) for cell in others if cell != "1"):  # 1 is the unit of a ratio
        return None
    return len(filled) - len(others), others, marked


def are_units(cells: Sequence[str]) -> bool:
    """Return whether the row surely holds units: each cell is one, or a # goes before them."""
    classified = _classify(cells)
    if classified is None:
        return False
    known, others, marked = classified
    return not others or (marked and known > 0)


def may_be_units(cells: Sequence[str]) -> bool:
    """Return whether the row may hold units, some unknown, and cannot be mistyped values."""
    classified = _classify(cells)
    if classified is None:
        return False
    known, others, marked = classified
    mostly_units = known >= max(2, len(others))
    commented_units = marked and (known > 0 or "1" not in others)
    return not others or mostly_units or commented_units
