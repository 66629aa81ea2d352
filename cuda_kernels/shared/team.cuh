// How a kernel maps to threads. A launch has groups that never read each other, and one team works on each.
// A kernel is a function of (team, launch, arguments), which the macro KERNEL makes an entry point.
#pragma once
#include "shared/numbers.cuh"

struct Launch {
  int first_group;
  unsigned first_step;
  int steps;
};

// A range of numbers for a `for` loop.
struct Places {
  int at;
  int limit;
  int stride;

  MEMBER Places begin() const { return *this; }
  MEMBER Places end() const { return *this; }
  MEMBER int operator*() const { return at; }
  MEMBER void operator++() { at += stride; }
  MEMBER bool operator!=(const Places&) const { return at < limit; }
};

// A candidate in a contest for the best of its group.
struct Contender {
  double cost;
  float violation;
  int place;
};

#ifdef __CUDACC__
#include "cuda/team.cuh"
#else
#include "cpu/team.hpp"
#endif

// Violation ranks before cost, and of two equals the first wins.
INLINE bool beats(const Contender& one, const Contender& other) {
  if (one.violation != other.violation) {
    return one.violation < other.violation;
  }
  return one.cost < other.cost || (one.cost == other.cost && one.place < other.place);
}

INLINE Contender best_of(const Team& team, const Contender& own) {
  return team.reduce(own, [](Contender one, Contender other) { return beats(other, one) ? other : one; });
}

// Each thread looks at the scores that it wrote itself.
INLINE Contender best_of(const Team& team, const double* cost, const float* violation, int count) {
  Contender best = {infinity(), infinity(), count};
  for (const int place : team.share(count)) {
    const Contender next = {cost[place], violation[place], place};
    if (beats(next, best)) {
      best = next;
    }
  }
  return best_of(team, best);
}

INLINE double sum_of(const Team& team, double part) {
  return team.reduce(part, [](double one, double other) { return one + other; });
}
