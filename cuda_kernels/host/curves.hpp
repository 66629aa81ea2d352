// Pareto labels, and the curves of least cost against depth that are made of them.
#pragma once
#include "host/library/ordering.hpp"
#include "shared/numbers.cuh"

constexpr double NONE = __builtin_inf();  // a cost, or a depth
constexpr double SAME_KEY = 1e-12;        // m

// One way to lay a pipe and everything above it.
struct Label {
  double end;  // m deep
  double cost;
  double start;  // m deep
  double reach;  // the deepest that any feeder's label was allowed to be
  int size;
  int pumped;
};

typedef List<Label> Front;  // by size, then depth

struct Point {
  double key;  // m, the depth that matters to the pipe below
  double cost;
  double end;  // of its label
  int size;
};

typedef List<Point> Curve;  // keys rise and costs fall

struct Feeder {
  const Front* front;
  double flow;  // m³/s
};

// Adds a point at the deep end, if it is cheaper.
inline void extend(Curve& curve, const Point& point) {
  if (!(point.cost < (curve.empty() ? NONE : curve.back().cost))) {
    return;
  }
  if (!curve.empty() && point.key <= curve.back().key + SAME_KEY) {
    curve.pop_back();
  }
  curve.push_back(point);
}

// The labels of several feeders up to some size, and their least total cost at each depth.
struct Confluence {
  List<Curve> curves;  // for each feeder
  List<size_t> taken;  // labels of each that are in its curve
  Curve total;
  Curve added;  // what `unite` puts in
  Curve merged;

  void reset(size_t feeders) {
    curves.resize(greater(curves.size(), feeders));
    for (size_t feeder = 0; feeder < feeders; ++feeder) {
      curves[feeder].clear();
    }
    taken.assign(feeders, 0);
    total.assign(feeders ? 0 : 1, Point{-NONE, 0});
  }

  void unite(Curve& curve) {
    merged.clear();
    size_t old_place = 0;
    size_t new_place = 0;
    while (old_place < curve.size() || new_place < added.size()) {
      const bool old_first =
          new_place == added.size() || (old_place < curve.size() && curve[old_place].key <= added[new_place].key);
      extend(merged, old_first ? curve[old_place++] : added[new_place++]);
    }
    curve.swap(merged);
  }

  // Takes in the labels up to this size. A key is a label's depth less its size's offset, if there are any.
  void admit(const List<Feeder>& feeders, int size, const double* offsets) {
    bool changed = false;
    for (size_t feeder = 0; feeder < feeders.size(); ++feeder) {
      const Front& front = *feeders[feeder].front;
      size_t& place = taken[feeder];
      while (place < front.size() && front[place].size <= size) {
        const int next_size = front[place].size;
        added.clear();
        for (; place < front.size() && front[place].size == next_size; ++place) {
          const Label& label = front[place];
          added.push_back({label.end - (offsets ? offsets[next_size] : 0), label.cost, label.end, next_size});
        }
        unite(curves[feeder]);
        changed = true;
      }
    }
    if (!changed) {
      return;
    }
    total = curves[0];
    for (size_t feeder = 1; feeder < feeders.size(); ++feeder) {
      add_to_total(curves[feeder]);
    }
  }

  void add_to_total(const Curve& other) {
    merged.clear();
    size_t own_place = 0;
    size_t other_place = 0;
    while (!total.empty() && !other.empty()) {
      const Point& own = total[own_place];
      const Point& theirs = other[other_place];
      extend(merged, {greater(own.key, theirs.key), own.cost + theirs.cost});
      const double own_next = own_place + 1 < total.size() ? total[own_place + 1].key : NONE;
      const double other_next = other_place + 1 < other.size() ? other[other_place + 1].key : NONE;
      if (own_next == NONE && other_next == NONE) {
        break;
      }
      ++(own_next <= other_next ? own_place : other_place);
    }
    total.swap(merged);
  }
};
