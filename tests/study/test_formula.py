import contextlib
import inspect
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surrogel.errors import InputError
from surrogel.study.formula import Formula


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + x^2 * 3", 13),
        ("-x^2", -4),
        ("x^3^2", 512),
        ("x**-1", 0.5),
        ("x^-y^2", 2**-9),
        ("12 / x / y", 2),
        ("x - y - 1", -2),
        ("x² × y − ۱٫۵", 10.5),
        ("1D1 * x + .5 + 1_000", 1020.5),
        ("SQRT(8 * x) + Max(x, y, 1)", 7),
        ("ln(exp(x)) + log10(100) + cos(π)", 3),
        ("where(x >= 2, y, sqrt(-x))", 3),
        ("x  # metres\n + y", 5),
    ],
)
def test_values(text, value):
    assert Formula(text, "xy")(x=2, y=3) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9**9**9 * x", "always inf"),
        ("x + 1e999", "always inf"),
        ("__import__(x)", "no function"),
        ("x.real", "by its name alone"),
        ("x[0]", "round brackets"),
        ("'x'", "Expected a value"),
        ("2 x", "Write a product with"),
        ("x (y + 1)", "If you mean a product"),
        ("x - 1,5", "decimal point"),
        ("sqrt(1,5)", "decimal point"),
        ("g = x", "only the margin"),
        ("x > y", "not a comparison"),
        ("2 * (x > y)", "where"),
        ("where(x, 1, 2)", "where"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("X", "Did you mean 'x'"),
        ("e * x", r"exp\(1\)"),
        ("LOG(x)", "ln or log10"),
        ("(x", r"Expected '\)'"),
        ("", "found the end"),
        pytest.param("(" * 5000 + "x" + ")" * 5000, "nested more", id="deep"),
        pytest.param("-" * 5000 + "x", "nested more", id="signs"),
        pytest.param("x+" * 200_000 + "x", "longer than", id="long"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text, "xy")


def test_a_long_sum_is_not_nested():
    assert Formula("+".join(["x"] * 5000), "x")(x=1) == 5000


def test_nan_is_never_hidden():
    for text in ("min(1, sqrt(x))", "max(sqrt(x), 1)", "where(sqrt(x) > 1, 1, 2)", "x^0.5"):
        assert math.isnan(Formula(text, "x")(x=-1))


def test_terms_signature_and_pickling():
    names = ["lambda", "unused", "\N{MICRO SIGN}", "بار۱"]
    formula = Formula(
        "a - بار1", names, let={"a": "b * lambda", "b": "μ + c", "c": 1, "d": "unused"}
    )
    formula = pickle.loads(pickle.dumps(formula))
    assert list(inspect.signature(formula).parameters) == [names[0], *names[2:]]
    assert formula(**dict.fromkeys(names, np.array([1.0, 2.0]))).tolist() == [1, 4]
    for let, message in [
        ({"a": "b", "b": "a"}, "circle"),
        ({"x": "1"}, "both"),
        ({"a": "z"}, "'a'"),
    ]:
        with pytest.raises(InputError, match=message):
            Formula("x", "x", let=let)


def test_the_fingerprint_follows_the_meaning():
    def mark(text, **let):
        return Formula(text, "xy", let=let).fingerprint

    assert mark("x^2-a", a="y") == mark("(x ** 2.0) - a", a="y", spare="x")
    assert len({mark("x-a", a="y"), mark("x-a", a="2*y"), mark("a-x", a="y"), mark("x-y")}) == 4


EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "y", "x", "y"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner).map(" ".join),
        inner.map("({})".format),
        inner.map("-{}".format),
    ),
    max_leaves=8,
)


@given(EXPRESSIONS)
def test_precedence_is_pythons(text):
    point = {"x": np.float64(1.3), "y": np.float64(0.7)}
    with np.errstate(all="ignore"):
        expected = eval(text, {}, point)
    found = Formula(text.replace("**", "^"), "xy")(**point)
    assert found == pytest.approx(expected, nan_ok=True)


@given(st.lists(st.sampled_from([*"x1.e()+-*/^,<²⁻ _'", "min", "where", "۲"]), max_size=12))
def test_any_text_is_read_or_refused(pieces):
    with contextlib.suppress(InputError):
        assert isinstance(Formula("".join(pieces), "x")(x=1.0), float)
