"""What the headings of a hazard table say, and how the numbers under them become rates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..checks import Array
from ..errors import InputError
from ..io.tables import SCALE_FACTOR
from ..io.textfiles import plain_name

HazardKind = Literal["rate", "probability", "return period"]

_YEARS_IN = {
    r"years?|yrs?|y|a|annum|jahren?|ans?|años?|anni|سال": 1.0,
    r"decades?": 10.0,
    r"century|centuries": 100.0,
    r"months?": 1 / 12,
    r"weeks?": 7 / 365.25,
    r"days?": 1 / 365.25,
    r"hours?|hrs?": 1 / 8766,
}
_TIME = "|".join(_YEARS_IN)
_SPELT = {"one": 1, "ten": 10, "thirty": 30, "fifty": 50, "hundred": 100}
# "in 50 years", "50-yr" and "per month"; a lone y or a is a year only after a number or a slash.
_PERIOD = re.compile(
    rf"(?:(?P<count>\d+(?:[.,]\d+)*|\b(?:{'|'.join(_SPELT)}))[ -]*|/ ?|\bper )(?P<unit>{_TIME})\b"
    rf"|\b(?P<inverse>{_TIME}) ?\^? ?-1"
)
_INVESTIGATION_TIME = re.compile(r"(?i)investigation[ _]?time\W{1,4}(\d+(?:\.\d+)?(?:e\+?\d+)?)")


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W\d_])(?:{pattern})(?![^\W\d_])")


_YEARLY = _words(r"annual\w*|yearly|aep|ap[o]?e|j[aä]hrlich\w*|anual|annuel\w*|سال[ای]*نه")
_RETURN_PERIOD = _words(
    r"(?:return|recurrence) ?(?:period|interval|time)s?|recurrence|ari|mri|m?rp|t ?r|wiederkehr\w*"
    r"|p[ée]riodo? ?e? de (?:retour|retorno)|(?:periodo|tempo) di ritorno|دوره ?بازگشت"
)
_YEARS_ALONE = re.compile(r"(?:t|r|period|time|interval)?\W*(?:years?|yrs?)\W*|t\W+[ay]\W*")
_PROBABILITY = _words(
    r"probabilit\w*|probabilidad|prob|poes?|pe|aep|apo?e|chance|\w*wahrscheinlichkeit|احتمال"
    r"|p ?exc\w*|p(?= ?[(\[][^)\]]*>)|p(?= ?(?:in )?\d)|^(?:%|percent)(?= in \w)"
)
_ONE_IN = re.compile(r"\b1 ?(?:in|:) ?(?:[xynt]\b|\W*$)")
_RATE = _words(r"mafe?|afo?e|aro?e|lambda|λ|exceed[ae]nces?|\w+ungsrate|نرخ")
# These alone make a rate only among themselves, since a "flow rate" is what is exceeded.
_PLAIN_RATE = re.compile(
    r"(?=.*(?:rate|freq|annual|yearly|per|/))(?:mean|median|total|average|rates?|freq(?:uency)?"
    r"|annual|yearly|of|per|in|events?|number|hazard|cumulative|site|th|percent(?:ile)?|fractile|quantile"
    rf"|log|ln|lg|x|e|occurrence|incremental|{_TIME}|[\W\d_])+"
)
_ANNUAL_RATE = re.compile(r"(?:annual|yearly) (?:rate|freq)")
_NOT_EXCEEDED = _words(r"non[ -]?exceed\w*|not (?:being )?exceed\w*|cdf")
_IN_CLASSES = _words(r"incremental|density|pdf|pmf|bins?")
_FRACTILE = re.compile(
    r"\d+(?:\.\d+)? ?(?:%|th|st|nd|rd)(?:[ -]?ile)?(?: percentile| fractile)?"
    r"|(?:\d+(?:\.\d+)? ?)?(?:percentile|fractile|quantile)[ -]?(?:\d+(?:\.\d+)?)?"
    r"|\b(?:median|lower|upper|sigma|std)\b"
)
_MEAN = _words(r"mean|total")
_INTENSITY = _words(
    r"pg[avd]|p?sa|sd|iml?s?|intensity|level|motion|acceleration|velocity|speed|gust|depth|height"
    r"|flow|discharge|stage|load|pressure|magnitude|value|g|gal"
)
_MEASURE = _words(r"pg[avd]|p?sa(?=[ (t=]*[\d.]*[1-9])")
_LOGARITHM = _words(r"log ?10|lg|ln|log ?e|natural log\w*|log(?:arithm)?")
# What people head the rates with, when they take the meaning for granted.
_USUAL = re.compile(r"(?:h|hazard|hazard curve|nu|ν|y|\d*)(?: ?\(.*\))?")


def _plain(heading: str) -> str:
    """In lower case, with spaces between the words of ``annualRate`` and ``return_period``."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", plain_name(heading))
    return " ".join(text.replace("_", " ").lower().split())


@dataclass(frozen=True)
class Meaning:
    """Of a column of the hazard. ``years`` is the period that it is for, if that is stated."""

    kind: HazardKind
    years: float | None = None
    not_exceeded: bool = False
    one_in: bool = False

    def __str__(self) -> str:
        if self.kind == "return period":
            return "return periods"
        period = "a year" if self.years in (None, 1) else f"{self.years:g} years"
        return f"{'rates' if self.kind == 'rate' else 'probabilities'} of exceedance in {period}"

    def rates(self, numbers: Array, where: str) -> Array:
        """A probability of 1 gives an infinite rate. Exceedances are taken as a Poisson process."""
        years = self.years or 1.0
        if self.kind == "rate":
            return numbers / years
        if self.kind == "return period" or self.one_in:
            if (numbers <= 0).any():
                raise InputError(f"{where}: a return period must be above 0, not {min(numbers):g}.")
            numbers = 1 / numbers
        if self.kind == "return period":
            return numbers / years
        if (outside := (numbers < 0) | (numbers > 1)).any():
            raise InputError(
                f"{where}: {numbers[outside][0]:g} is no probability. If the column is in percent, "
                "put (%) in its heading."
            )
        with np.errstate(divide="ignore"):
            return -(np.log(numbers) if self.not_exceeded else np.log1p(-numbers)) / years


def _years(text: str) -> float | None:
    match = _PERIOD.search(text)
    if not match:
        return 1.0 if _YEARLY.search(text) else None
    count = match["count"] or "1"
    plain = re.sub(r",(?=\d{3}\b)", "", count).replace(",", ".")
    try:
        number = float(_SPELT.get(count, plain))
    except ValueError:
        return None
    return number * _length_of(match["unit"] or match["inverse"]) or None


def _length_of(unit: str) -> float:
    return next(years for pattern, years in _YEARS_IN.items() if re.fullmatch(pattern, unit))


def meaning_of(heading: str) -> Meaning | None:
    """None unless it is a heading of rates, probabilities or return periods."""
    text = _plain(heading)
    is_inverse = bool(re.match(r"1 ?/", text))
    if _PROBABILITY.search(text) or _NOT_EXCEEDED.search(text):
        # An annual probability is that of one year, whatever else the heading says of years.
        years = 1.0 if _YEARLY.search(text) else _years(text)
        one_in = is_inverse or bool(_ONE_IN.search(text))
        return Meaning("probability", years, bool(_NOT_EXCEEDED.search(text)), one_in)
    if _RETURN_PERIOD.search(text) or _YEARS_ALONE.fullmatch(text):
        if is_inverse:
            return Meaning("rate", 1.0)
        unit = re.search(r"\b(?:months?|weeks?|days?|hours?)\b", text)
        return Meaning("return period", _length_of(unit[0]) if unit else 1.0)
    if _RATE.search(text) or _ANNUAL_RATE.search(text) or _PLAIN_RATE.fullmatch(text[:80]):
        years = 1.0 if _YEARLY.search(text) else _years(text)
        # "Exceedance in 50 years" is how a probability is spoken of.
        counts_events = re.search(r"rate|freq|per|/|number|lambda|λ|exceed[ae]nces|-1", text)
        is_probability = years not in (None, 1) or (years is None and is_percent(heading))
        return Meaning("probability" if is_probability and not counts_events else "rate", years)
    return None


def meaning_in(titles: Sequence[str]) -> Meaning | None:
    """What the lines above a table say of its numbers, if they agree."""
    for title in titles:
        if (match := _INVESTIGATION_TIME.search(title)) and float(match[1]) > 0:
            return Meaning("probability", float(match[1]))
    found = {meaning for title in titles if (meaning := meaning_of(title[:200]))}
    return found.pop() if len(found) == 1 else None


def check_understood(heading: str, where: str) -> None:
    """Refuse a heading of the hazard that changes the meaning in a way that is not followed."""
    text = _plain(heading)
    if (word := _IN_CLASSES.search(text)) and not re.search("exceed|cumul", text):
        raise InputError(
            f"{where} says {word[0]!r}, but the hazard is how often each value is exceeded. Sum "
            "the column from the largest value down, and head it 'annual rate of exceedance'."
        )
    if SCALE_FACTOR.search(_PERIOD.sub(" ", _LOGARITHM.sub(" ", text))):
        raise InputError(
            f"{where} has a factor in its heading, which could multiply or divide the numbers. "
            "Write them out in full."
        )


def logarithm_base(heading: str, where: str) -> float | None:
    match = _LOGARITHM.search(text := _plain(heading))
    if not match or re.search(r"log[ -]?(?:scale|spaced)", text):
        return None
    if match[0] in ("log", "logarithm"):
        raise InputError(f"{where} does not say which logarithm it holds. Head it log10 or ln.")
    return 10.0 if match[0].endswith(("10", "lg")) else float(np.e)


def is_percent(heading: str) -> bool:
    """The % of a fractile, as in "84%", is not that of the numbers."""
    return bool(re.search(r"%|\bper ?cent(?:age)?\b|\bpct\b", _FRACTILE.sub("", _plain(heading))))


def is_fractile(heading: str) -> bool:
    return bool(_FRACTILE.search(_plain(heading)))


def is_mean(heading: str) -> bool:
    return bool(_MEAN.search(_plain(heading))) and not is_fractile(heading)


def is_intensity(heading: str) -> bool:
    return bool(_INTENSITY.search(_plain(heading)))


def may_be_value(heading: str) -> bool:
    """Of a heading that also has a meaning as the hazard."""
    return is_intensity(heading) or _plain(heading) == "frequency"


def is_usual(heading: str) -> bool:
    return bool(_USUAL.fullmatch(_plain(heading))) and not is_percent(heading)


def names_long_period(heading: str) -> bool:
    return _years(_plain(heading)) not in (None, 1)


def may_be_in_classes(heading: str) -> bool:
    """A rate of occurrence is that of exceedance to some, and that of each class to others."""
    text = _plain(heading)
    return "occurrence" in text and not re.search("exceed|cumul", text)


def leaves_period_open(heading: str) -> bool:
    """Whether a probability without a period is unlikely to be that of a year: poe, P50."""
    return bool(re.search(r"\d|\bpoes?\b|life", _FRACTILE.sub("", _plain(heading))))


def ground_motion_measure(text: str) -> str:
    """PGA, PGV, PGD or SA, if the text names one. Without a period, SA may be the PGA."""
    match = _MEASURE.search(_plain(text))
    return match[0].upper().replace("PSA", "SA") if match else ""
