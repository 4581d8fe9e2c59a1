"""The grammar of formulas. Text becomes a list of steps; Python never evaluates it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ..errors import InputError
from ..io.textfiles import parse_number, plain_digits

# A response surface in 100 variables with all its cross terms is about 100,000 characters.
MAX_LENGTH = 200_000
MAX_NESTING = 100

COMPARISONS = ("<", "<=", ">", ">=")
# An operator with a higher number binds more tightly.
_BINDING = dict.fromkeys(COMPARISONS, 1) | {"+": 2, "-": 2, "*": 3, "/": 3, "^": 5}
_SIGN_BINDING = 4  # So -x^2 is -(x^2), and 2^-x is allowed
_SPELLINGS = {"**": "^", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">=", "،": ","}
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
NAME = rf"[^\W\d{_SUPERSCRIPTS}](?:[^\W{_SUPERSCRIPTS}]|[\u0300-\u036f\u064b-\u0652\u200c'′])*"
_TOKEN = re.compile(
    r"\s+|#[^\n]*"
    r"|(?P<number>(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)"
    rf"|(?P<name>{NAME})|(?P<superscript>[{_SUPERSCRIPTS}]+)|(?P<sign>\*\*|[<>]=|.)"
)
_INDEX = re.compile(r"\[((?:-?\d+)?(?::(?:-?\d+)?(?::(?:[1-9]\d*)?)?)?)\]")
_HINTS = {
    "=": "Write only the margin, such as R - S, without an equals sign.",
    "%": "Write a percentage as a fraction, such as 0.05 for 5%.",
    ",": "Write numbers with a decimal point, and with no separator between thousands.",
    ";": "Separate the arguments of a function with commas.",
    ".": "Write a function by its name alone, such as sqrt in place of math.sqrt.",
    "[": "Use round brackets.",
}


class Instruction(NamedTuple):
    """An instruction is one step of a stack machine.

    Its ``kind`` is "number", "name", "call" (of an operator or function on ``arity`` earlier
    values), "index" (of the last value) or, once compiled, "reduce" (over an array).
    """

    kind: str
    text: str
    arity: int = 0
    value: float = 0.0


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        if match["superscript"]:
            power = match[0].translate(str.maketrans(_SUPERSCRIPTS, "0123456789-"))
            yield _Token("sign", "^", match.start())
            yield _Token("number", power, match.start())
        elif match.lastgroup:
            yield _Token(match.lastgroup, _SPELLINGS.get(match[0], match[0]), match.start())
    yield _Token("end", "", len(text))


class _Parser:
    """This parses by precedence climbing, and collects the ``steps`` in postfix order."""

    def __init__(self, text: str, arrays: bool) -> None:
        self.text = text
        self.arrays = arrays
        self.tokens = _tokens(text)
        self.token = next(self.tokens)
        self.steps: list[Instruction] = []

    def take(self) -> _Token:
        token, self.token = self.token, next(self.tokens, self.token)
        return token

    def unexpected(self, wanted: str) -> InputError:
        kind, text, start = self.token
        before = self.text[max(0, start - 30) : start].strip()
        place = f"after {before!r}" if before else "at the start"
        hint = _HINTS.get(text, "")
        if wanted != "a value" and (kind in ("name", "number") or text == "("):
            wanted, hint = "an operator", "Write a product with *, as in 2 * R."
        found = "the end of the formula" if kind == "end" else repr(text)
        return InputError(f"Expected {wanted} {place}, but found {found}. {hint}".strip())

    def expression(self, binding: int, depth: int) -> None:
        """Read an operand, and all the operators after it that bind above ``binding``."""
        if depth > MAX_NESTING:
            raise InputError(
                f"The formula is nested more than the limit of {MAX_NESTING} levels deep. Move "
                "some of its parts to [let]."
            )
        self.operand(depth)
        while self.arrays and self.token.text == "[":
            self.index()
        while _BINDING.get(self.token.text, 0) > binding:
            operator = self.take().text
            # A power groups from the right: 2^3^2 is 2^9.
            right_binding = _BINDING[operator] - 1 if operator == "^" else _BINDING[operator]
            self.expression(right_binding, depth + 1)
            self.steps.append(Instruction("call", operator, 2))

    def operand(self, depth: int) -> None:
        if self.token.kind not in ("number", "name") and self.token.text not in ("(", "+", "-"):
            raise self.unexpected("a value")
        kind, text, _ = self.take()
        if kind == "number":
            value = parse_number(text.replace("_", ""))
            self.steps.append(Instruction("number", text, value=value))
        elif text in ("+", "-"):
            self.expression(_SIGN_BINDING, depth + 1)
            if text == "-":
                self.steps.append(Instruction("call", "negative", 1))
        elif text == "(":
            self.expression(0, depth + 1)
            self.close()
        elif self.token.text == "(":
            arity = 0
            while not arity or self.token.text == ",":
                self.take()
                self.expression(0, depth + 1)
                arity += 1
            self.close()
            self.steps.append(Instruction("call", text, arity))
        else:
            self.steps.append(Instruction("name", text))

    def index(self) -> None:
        text = ""
        while not text.endswith("]") and self.token.kind != "end" and len(text) < 40:
            text += self.take().text
        if not (match := _INDEX.fullmatch(text)) or text == "[]":
            raise InputError(
                f"{text} is no index that a formula can use. Write whole numbers that count from "
                "0, as in stress[3], stress[-1] or stress[0:16]."
            )
        self.steps.append(Instruction("index", match[1], 1))

    def close(self) -> None:
        if self.token.text != ")":
            raise self.unexpected("')'")
        self.take()


def parse(text: object, arrays: bool = False) -> list[Instruction]:
    """Return the steps of ``text`` in postfix order. Names are not looked up yet.

    With ``arrays`` a value may have an index.
    """
    if not isinstance(text, str):
        raise InputError(f"A formula must be text in quotes, but this is {text!r}.")
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"The formula is longer than the limit of {MAX_LENGTH:,} characters. Move some of its "
            "parts to [let]."
        )
    parser = _Parser(plain_digits(text), arrays)
    parser.expression(0, 0)
    if parser.token.kind != "end":
        raise parser.unexpected("the end of the formula")
    return parser.steps
