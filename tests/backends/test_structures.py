"""Structures are declared once, in C++, and nothing reaches a kernel that does not fit them."""

import numpy as np
import pytest

import gpusewer
from gpusewer.backends.cpu import CpuBackend
from gpusewer.backends.fields import Fields
from gpusewer.backends.program import Program

PROGRAM = Program.of("""
typedef float Number;
constexpr int SIDES = 3;
struct Part {
  int count;  // a comment; with a semicolon
  Number sides[SIDES][2];
  double weight = 0;

  double twice() const { return 2 * weight; }
};
struct Order {
  unsigned long long serial;
  Part spare;
  const Part* parts;
  float* notes;
};
extern "C" double weigh(const Order* order) {
  return order->serial + order->spare.twice() + order->parts[1].sides[2][1] + !order->notes;
}
""")
PARTS = PROGRAM.table("Part", 2, count=0, sides=np.arange(12).reshape(2, 3, 2), weight=0)
ORDER = Fields(serial=1000, spare=Fields(count=1, sides=0, weight=50), parts=PARTS, notes=None)


def test_python_and_the_compiler_lay_out_structures_alike(compiler):
    assert CpuBackend().host_function(PROGRAM, "weigh", "Order")(ORDER) == 1000 + 100 + 11 + 1
    assert PROGRAM.dtype("Part", wide=True)["sides"].base == np.float64


def test_a_field_that_python_cannot_see_stops_the_build(compiler):
    hidden = Program.of(PROGRAM.outline.replace("  double weight = 0;", "  double weight, other;"))
    with pytest.raises(gpusewer.BackendError, match="static"):
        CpuBackend().host_function(hidden, "weigh", "Order")


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        (ORDER.but(colour=1), "has the fields"),
        (ORDER.but(spare=Fields(count=1)), "has the fields"),
        (ORDER.but(notes=np.zeros(4)), "must hold float"),
        (ORDER.but(notes=np.zeros(4, np.float32)[::2]), "contiguous"),
        (ORDER.but(parts=PARTS.astype(PROGRAM.dtype("Part", wide=True))), "must hold Part"),
    ],
)
def test_arguments_that_do_not_fit_are_refused(wrong, cause):
    with pytest.raises(TypeError, match=cause):
        wrong.pack(PROGRAM, "Order")
