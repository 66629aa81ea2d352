import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpusewer import InputError
from gpusewer.model.formula import Formula


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * x ** 2 / 4 - -1", 6.5),
        ("-x ** 2", -9),
        ("2 ** -1 * x", 1.5),
        ("exp(log(x)) + sqrt(abs(-x - 1))", 5),
        ("min(x, 1, 2) + max(x, 4) + ceil(x / 2) + floor(x / 2)", 8),
        ("10 if 1 < x <= 3 and not x == 4 else 20", 10),
        ("0 or x", 3),
        ("steps(x, [1, 3, 5], [10, 20, 30, 40])", 20),
        ("steps(x, [1, 2], [10, 20, 30])", 30),
        ("interp(x, [1, 5], [0, 8]) + interp(x, [0, 1], [5, 6]) + interp(x, [4, 9], [1, 2])", 11),
        ("1 +\n  x  # a remark\n", 4),
    ],
)
def test_value(text, expected):
    assert Formula.parse(text, ["x"])(x=3) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').system('true')", "not allowed"),
        ("open('f')", "not a function"),
        ("x.real", "not allowed"),
        ("[x for x in (1, 2)]", "not allowed"),
        ("'text'", "not allowed"),
        ("y", "not a variable"),
        ("x ^ 2", "write **"),
        ("1,5", "comma"),
        ("9 ** 9 ** 9 ** 9", "not a finite number"),
        ("(" * 400 + "x" + ")" * 400, "formula"),
        ("+".join(["x"] * 3000), "nested"),
        ("x" + " " * 20_000, "limit is 10,000"),
    ],
    ids=lambda value: value[:20],
)
def test_refusal_names_the_place_and_cause(text, cause):
    with pytest.raises(InputError, match=r"^here: ") as error:
        Formula.parse(text, ["x"], "here")
    assert cause in str(error.value)


_PIECES = [
    "x",
    "1",
    "0",
    "2.5",
    "1e308",
    *"+-*/()[],<",
    "**",
    " if ",
    " else ",
    " and ",
    "not ",
    "steps(",
    "interp(",
    "min(",
    "log(",
    "\0",
    "\n",
    "'",
    "é",
    "lambda:",
]


@given(st.lists(st.sampled_from(_PIECES), max_size=9).map("".join) | st.text(max_size=12))
def test_damaged_formulas_give_a_number_or_our_error(text):
    try:
        value = Formula.parse(text, ["x"])(x=2.0)
    except InputError as error:
        assert str(error).startswith("formula")
    else:
        assert math.isfinite(value)
