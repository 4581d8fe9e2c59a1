"""This module interprets the headings of a hazard table, and converts its numbers to rates."""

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

# Only so many characters go to the slower patterns, so that a very long line cannot stall them.
_MAX_HEADING_LENGTH, _MAX_TITLE_LENGTH = 80, 200
# Each unit of time is given by a pattern of its names, with its length in years.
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
# This matches "in 50 years", "50-yr", "per month" and "yr^-1". A lone y or a is no period.
_PERIOD = re.compile(
    rf"(?:(?P<count>\d+(?:[.,]\d+)*|\b(?:{'|'.join(_SPELT)}))[ -]*|/ ?|\bper )(?P<unit>{_TIME})\b"
    rf"|\b(?P<inverse>{_TIME}) ?\^? ?-1"
)
# OpenQuake states the period of its probabilities under this name, above the table.
_INVESTIGATION_TIME = re.compile(r"(?i)investigation[ _]?time\W{1,4}(\d+(?:\.\d+)?(?:e\+?\d+)?)")


def _words(pattern: str) -> re.Pattern[str]:
    """Return a pattern that matches only where no letter stands directly before or after it."""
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
# "Rate" or "frequency" means the hazard only among these words: a "flow rate" is an intensity.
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
# These headings, such as "H" or "hazard", are commonly used for annual rates without saying so.
_USUAL = re.compile(r"(?:h|hazard|hazard curve|nu|ν|y|\d*)(?: ?\(.*\))?")


def _plain(heading: str) -> str:
    """Return the heading in lower case, with ``annualRate`` or ``annual_rate`` as two words."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", plain_name(heading))
    return " ".join(text.replace("_", " ").lower().split())


@dataclass(frozen=True)
class Meaning:
    """This says what the numbers in a column of the hazard are.

    ``years`` is the period that they refer to, if that is stated. ``not_exceeded`` marks
    probabilities of non-exceedance, and ``one_in`` probabilities that are written as the N of
    "1 in N".
    """

    kind: HazardKind
    years: float | None = None
    not_exceeded: bool = False
    one_in: bool = False

    def __str__(self) -> str:
        if self.kind == "return period":
            return "return periods"
        period = "a year" if self.years in (None, 1) else f"{self.years:g} years"
        quantity = "rates" if self.kind == "rate" else "probabilities"
        return f"{quantity} of exceedance in {period}"

    def rates(self, numbers: Array, where: str) -> Array:
        """Return the numbers as annual rates, taking the exceedances for a Poisson process.

        A probability of 1 gives an infinite rate. ``where`` names the column in an error message.
        """
        years = self.years or 1.0
        if self.kind == "rate":
            return numbers / years
        if self.kind == "return period" or self.one_in:
            if (numbers <= 0).any():
                raise InputError(f"{where}: a return period must be above 0, not {min(numbers):g}.")
            numbers = 1 / numbers
        if self.kind == "return period":
            return numbers / years
        outside = (numbers < 0) | (numbers > 1)
        if outside.any():
            raise InputError(
                f"{where} holds {numbers[outside][0]:g}, which is not a probability between 0 and "
                "1. If the column is in percent, put (%) in its heading."
            )
        with np.errstate(divide="ignore"):
            log_not_exceeded = np.log(numbers) if self.not_exceeded else np.log1p(-numbers)
            return -log_not_exceeded / years


def _years(text: str) -> float | None:
    """Return the period that the text names, in years, or None if it names none."""
    match = _PERIOD.search(text)
    if not match:
        return 1.0 if _YEARLY.search(text) else None
    count = match["count"] or "1"
    # A comma before three digits marks thousands, and any other is a decimal comma.
    plain = re.sub(r",(?=\d{3}\b)", "", count).replace(",", ".")
    try:
        number = float(_SPELT.get(count, plain))
    except ValueError:
        return None
    years = number * _years_in(match["unit"] or match["inverse"])
    return years or None


def _years_in(unit: str) -> float:
    return next(years for pattern, years in _YEARS_IN.items() if re.fullmatch(pattern, unit))


def meaning_of(heading: str) -> Meaning | None:
    """Return the meaning of a heading of rates, probabilities or return periods, or else None."""
    text = _plain(heading)
    is_inverse = bool(re.match(r"1 ?/", text))
    if _PROBABILITY.search(text) or _NOT_EXCEEDED.search(text):
        # An annual probability is that of one year, whatever else the heading says of years.
        years = 1.0 if _YEARLY.search(text) else _years(text)
        one_in = is_inverse or bool(_ONE_IN.search(text))
        not_exceeded = bool(_NOT_EXCEEDED.search(text))
        return Meaning("probability", years, not_exceeded, one_in)
    if _RETURN_PERIOD.search(text) or _YEARS_ALONE.fullmatch(text):
        if is_inverse:
            return Meaning("rate", 1.0)
        unit = re.search(r"\b(?:months?|weeks?|days?|hours?)\b", text)
        return Meaning("return period", _years_in(unit[0]) if unit else 1.0)
    if (
        _RATE.search(text)
        or _ANNUAL_RATE.search(text)
        or _PLAIN_RATE.fullmatch(text[:_MAX_HEADING_LENGTH])
    ):
        years = 1.0 if _YEARLY.search(text) else _years(text)
        # "Exceedance in 50 years" is how a probability is spoken of.
        counts_events = re.search(r"rate|freq|per|/|number|lambda|λ|exceed[ae]nces|-1", text)
        is_probability = years not in (None, 1) or (years is None and is_percent(heading))
        return Meaning("probability" if is_probability and not counts_events else "rate", years)
    return None


def meaning_in(titles: Sequence[str]) -> Meaning | None:
    """Return what the lines above a table say of its numbers, or None unless they agree."""
    for title in titles:
        if (match := _INVESTIGATION_TIME.search(title)) and float(match[1]) > 0:
            return Meaning("probability", float(match[1]))
    found = {meaning for title in titles if (meaning := meaning_of(title[:_MAX_TITLE_LENGTH]))}
    return found.pop() if len(found) == 1 else None


def check_understood(heading: str, where: str) -> None:
    """Raise `InputError` if the heading speaks of classes or of a scale factor.

    Either would change what the numbers mean, and neither is converted.
    """
    text = _plain(heading)
    if (word := _IN_CLASSES.search(text)) and not re.search("exceed|cumul", text):
        raise InputError(
            f"{where} has {word[0]!r} in its heading, so it seems to hold a rate for each class. A "
            "hazard curve must give how often each value is exceeded. Sum the rates from the "
            "largest value down, and head the column 'annual rate of exceedance'."
        )
    if SCALE_FACTOR.search(_PERIOD.sub(" ", _LOGARITHM.sub(" ", text))):
        raise InputError(
            f"{where} has a factor in its heading, and it is not clear whether that multiplies or "
            "divides the numbers. Write the numbers out in full, and remove the factor."
        )


def logarithm_base(heading: str, where: str) -> float | None:
    """Return the base of the logarithms that the column holds, or None if it holds none."""
    text = _plain(heading)
    match = _LOGARITHM.search(text)
    if not match or re.search(r"log[ -]?(?:scale|spaced)", text):
        return None
    if match[0] in ("log", "logarithm"):
        raise InputError(
            f"{where} does not say which logarithm it holds. Write log10 or ln in its heading."
        )
    return 10.0 if match[0].endswith(("10", "lg")) else float(np.e)


def is_percent(heading: str) -> bool:
    """Say whether the numbers are in percent. The % of a fractile, as in "84%", does not count."""
    return bool(re.search(r"%|\bper ?cent(?:age)?\b|\bpct\b", _FRACTILE.sub("", _plain(heading))))


def is_fractile(heading: str) -> bool:
    return bool(_FRACTILE.search(_plain(heading)))


def is_mean(heading: str) -> bool:
    return bool(_MEAN.search(_plain(heading))) and not is_fractile(heading)


def is_intensity(heading: str) -> bool:
    """Say whether the heading names an intensity measure, such as PGA or a wind speed."""
    return bool(_INTENSITY.search(_plain(heading)))


def may_be_value(heading: str) -> bool:
    """Say whether a heading that reads as a hazard could also be that of the exceeded values."""
    return is_intensity(heading) or _plain(heading) == "frequency"


def is_usual(heading: str) -> bool:
    """Say whether the heading is one that commonly stands over annual rates, such as "H"."""
    return bool(_USUAL.fullmatch(_plain(heading))) and not is_percent(heading)


def names_long_period(heading: str) -> bool:
    """Say whether the heading names a period other than one year."""
    return _years(_plain(heading)) not in (None, 1)


def may_be_in_classes(heading: str) -> bool:
    """Say whether the heading speaks of occurrence alone.

    Some authors mean the rate of exceedance by that, and others the rate within each class.
    """
    text = _plain(heading)
    return "occurrence" in text and not re.search("exceed|cumul", text)


def leaves_period_open(heading: str) -> bool:
    """Say whether a probability that names no period is unlikely to be annual, as "poe" is."""
    return bool(re.search(r"\d|\bpoes?\b|life", _FRACTILE.sub("", _plain(heading))))


def ground_motion_measure(text: str) -> str:
    """Return "PGA", "PGV", "PGD" or "SA" if the text names one, and otherwise "".

    SA counts only with a period above 0, since it may otherwise stand for the PGA.
    """
    match = _MEASURE.search(_plain(text))
    return match[0].upper().replace("PSA", "SA") if match else ""
