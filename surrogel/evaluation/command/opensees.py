"""The files of OpenSees recorders: -file, -csv and -xml."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...checks import Array, choice
from ...errors import InputError
from ..running.task import SetupError

KEYS = ("time",)
# From the rows of a history to one value for each response. An envelope's are min, max and absmax.
OVER_TIME: dict[str, Callable[[Array], Array]] = {
    "last": lambda table: table[-1],
    "min": lambda table: table.min(axis=0),
    "max": lambda table: table.max(axis=0),
    "absmax": lambda table: np.abs(table).max(axis=0),
    "envelope min": lambda table: table[0],
    "envelope max": lambda table: table[1],
    "envelope absmax": lambda table: table[2],
}
_DATA = re.compile(r"<Data>(.*?)</Data>", re.DOTALL)
_TAG = re.compile(r"<ResponseType>(?P<response>[^<]*)</ResponseType>|<[^<>]*>")
_NUMBERED = re.compile(r'\b(nodeTag|eleTag|number)="(\d+)"')
_COUNTED = {"nodeTag": "node", "eleTag": "element", "number": "point"}
_NO_HISTORY = (
    'the file is an envelope, not a history. Set opensees to "envelope min", "envelope max" or '
    '"envelope absmax".'
)


@dataclass(frozen=True)
class Recorder:
    """This reads one value for each response in a recorder's file.

    ``time`` says whether the recorder has the flag -time, which an XML file tells by itself.
    Journals hold a digest of the repr, so the names of the class and its fields must stay.
    """

    over_time: str
    time: bool | None

    def __str__(self) -> str:
        column = ", after a column of times" if self.time else ""
        return f"the {self.over_time} of each response of an OpenSees recorder{column}"

    @classmethod
    def of(cls, what: str, spec: Mapping[str, Any]) -> Self:
        word = spec["opensees"]
        word = " ".join(word.lower().split()) if isinstance(word, str) else word
        time = spec.get("time")
        left_to_the_file = time is None and str(spec.get("file")).lower().endswith(".xml")
        if not isinstance(time, bool) and not left_to_the_file:
            # Times that are taken for a response would pass unseen.
            raise InputError(
                f"{what}: set time to true or false. It must be true if the recorder has the flag "
                "-time, so that the times are not read as a response."
            )
        return cls(choice(f"{what}: opensees", word, OVER_TIME), time)

    @property
    def wants_envelope(self) -> bool:
        return self.over_time.startswith("envelope")

    def _check_headings(self, headings: str) -> bool:
        """Return whether an XML file has times: first in a history, paired in an envelope."""
        kinds = re.findall(r"<(\w+)Output\b", headings.replace("<OpenSeesOutput", ""))
        time = "Time" in kinds
        if self.time not in (None, time):
            raise SetupError(
                f"the recorder has {'' if time else 'no '}times, which contradicts the key time. "
                "Leave that key out, since an XML file shows whether it has times."
            )
        is_history = kinds[:1] == ["Time"]
        if is_history and self.wants_envelope:
            raise SetupError(
                'the file is a history, not an envelope. Set opensees to "last", "min", "max" or '
                '"absmax".'
            )
        is_envelope = (time and not is_history) or "<Envelope" in headings
        if is_envelope and not self.wants_envelope:
            raise SetupError(_NO_HISTORY)
        return time

    def _table(self, text: str) -> tuple[Array, bool]:
        time = bool(self.time)
        if text.lstrip().startswith("<"):
            parts = _DATA.findall(text)
            if not parts or len(parts) < text.count("<Data>"):
                raise InputError("it has no whole <Data>. End the script with wipe.")
            time = self._check_headings(text.partition("<Data>")[0])
            text = "".join(part.rstrip(" ") for part in parts)
        rows = [line.replace(",", " ").split() for line in text.splitlines() if line.strip()]
        if len({len(row) for row in rows}) != 1 or not text.endswith("\n"):
            raise InputError("it is empty, cut off or ragged. End the script with wipe.")
        return np.array(rows, dtype=float), time

    def read(self, text: str, path: Path) -> tuple[Array, list[str]]:
        """Return a value for each response, and their labels if the file is XML."""
        table, time = self._table(text)
        if self.wants_envelope:
            # An envelope has the time of each extreme before it.
            responses = _last_envelope(table[:, 1::2] if time else table)
        elif _cannot_be_history(table, time):
            raise SetupError(_NO_HISTORY)
        else:
            responses = table[:, 1:] if time else table
        return OVER_TIME[self.over_time](responses), _labels(text)


def _labels(text: str) -> list[str]:
    """Return a text such as "node 3, D1" for each response in the headings of an XML file."""
    labels = []
    within: list[str] = []  # what each open tag stands for
    for tag in _TAG.finditer(text.partition("<Data>")[0]):
        if tag["response"] is not None:
            if tag["response"] != "time":
                labels.append(", ".join(filter(None, [*within, tag["response"]])))
        elif tag[0].startswith("</"):
            within = within[:-1]
        elif not tag[0].endswith(("/>", "?>")):
            number = _NUMBERED.search(tag[0])
            within.append(f"{_COUNTED[number[1]]} {number[2]}" if number else "")
    return labels


def _are_envelopes(table: Array) -> bool:
    """Return whether the rows come in threes: the least, the greatest, and the larger size."""
    if len(table) % 3 or not table.size:
        return False
    least, greatest, size = table[0::3], table[1::3], table[2::3]
    larger = np.maximum(np.abs(least), np.abs(greatest))
    return bool((least <= greatest).all()) and np.allclose(larger, size, atol=0)


def _last_envelope(table: Array) -> Array:
    """Return the last envelope. With -closeOnWrite, one is written each time that it grows."""
    if np.isnan(table).any():
        return np.full((3, table.shape[1]), np.nan)
    if not _are_envelopes(table):
        raise SetupError(
            "the rows are not those of an envelope (min, max and absmax). Check that the recorder "
            "is an envelope recorder, and that the key time is true only if it has the flag -time."
        )
    last = table[-3:]
    if (table[0::3] < last[0]).any() or (table[1::3] > last[1]).any():
        raise SetupError(
            "the file has the envelopes of several analyses. Give each recorder a file of its own."
        )
    return last


def _cannot_be_history(table: Array, time: bool) -> bool:
    """Return whether it is plainly an envelope. A history may also end in its maximum."""
    values = table[:, 1::2] if time else table
    if (time and table.shape[1] % 2) or not _are_envelopes(values):
        return False
    ends_in_maximum = bool((values[-1] == values[-2]).all())
    if not time:
        return not ends_in_maximum
    # The larger size has the time of the least value or of the greatest.
    at_least, at_greatest, at_size = table[-3:, 0::2]
    times_repeat = bool(((at_size == at_least) | (at_size == at_greatest)).all())
    return times_repeat and (values.shape[1] > 1 or not ends_in_maximum)
