"""cuda_kernels/host/library, beside NumPy and Python."""

import subprocess
import sys

import numpy as np
import pytest

from gpusewer.backends.cpu import CpuBackend
from gpusewer.backends.fields import Fields
from gpusewer.backends.program import Program, include

pytestmark = pytest.mark.usefixtures("compiler")
PROGRAM = Program.of(
    include("cpu/platform.hpp", *(f"host/library/{name}.hpp" for name in ("memo", "ordering", "twister"))),
    """
struct Given {
  double* values;
  int count;
  long long number;
};

List<double> listed(const Given* given) {
  List<double> list;
  for (int place = 0; place < given->count; ++place) {
    list.push_back(given->values[place]);
  }
  return list;
}

EXPORT double sort_by_whole_part(const Given* given) {
  List<double> list = listed(given);
  sort(list, [](double one, double other) { return int(one) < int(other); });
  for (size_t place = 0; place < list.size(); ++place) {
    given->values[place] = list[place];
  }
  return leading_count(list, [&](double value) { return int(value) < given->number; });
}

EXPORT double ranked(const Given* given) {
  List<double> list = listed(given);
  return value_at_rank(list, given->number);
}

EXPORT double count_repeats(const Given* given) {
  Memo counts;
  for (int place = 0; place < given->count; ++place) {
    const Memo::Key key = Memo::Key(given->values[place]) << given->number;
    given->values[place] = counts.find(key) ? *counts.find(key) : 0;
    counts.put(key, given->values[place] + 1);
  }
  return 0;
}

EXPORT double is_standard_twister(const Given*) {
  Twister random(5489);
  for (int draw = 1; draw < 10000; ++draw) {
    random();
  }
  return random() == 9981545732273789042ull;  // as the C++ standard requires of mt19937_64
}

EXPORT double take_room(const Given* given) {
  List<List<double>> lists(1, listed(given));
  lists[0].resize(given->number);
  return value_at_rank(lists[0], 0);
}
""",
)


def call(name, values, number=0):
    return CpuBackend().host_function(PROGRAM, name, "Given")(Fields(values=values, count=len(values), number=number))


@pytest.mark.parametrize("count", [1, 2, 16, 17, 33, 1000])
def test_sorting_is_stable_and_selection_agrees_with_it(count):
    values = np.random.default_rng(count).uniform(0, 9, count).round(1)
    for rank in {0, count // 3, count - 1}:
        assert call("ranked", values, rank) == np.sort(values)[rank]
    expected = sorted(values, key=int)
    assert call("sort_by_whole_part", values, 4) == np.count_nonzero(values < 4)
    assert values.tolist() == expected


@pytest.mark.parametrize("shift", [0, 50])
def test_a_memo_keeps_every_key_as_it_grows(shift):
    values = np.random.default_rng(0).integers(0, 900, 3000).astype(float)
    expected = [np.count_nonzero(values[:place] == value) for place, value in enumerate(values)]
    call("count_repeats", values, shift)
    assert values.tolist() == expected


def test_the_twister_is_the_standard_one():
    assert call("is_standard_twister", np.zeros(1))


def test_without_memory_the_host_code_says_what_to_lower():
    program = "from tests.backends.test_host_library import *; call('take_room', np.zeros(1), 2**57)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 2
    assert "Lower --threads" in done.stderr
