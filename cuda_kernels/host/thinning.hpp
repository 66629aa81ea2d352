// Two ways to keep a front small.
#pragma once
#include "host/curves.hpp"

// What is lost if `later` stands for `earlier` too, in metres times money.
inline double area_between(const Label& earlier, const Label& later) {
  return (later.end - earlier.end) * (earlier.cost - later.cost);
}

// Joins runs of labels that span little depth and cost. A design keeps each run's first, and a bound its best corner.
inline void thin(Front& front, int most_labels, bool optimistic, List<double>& areas) {
  double most_area = 0;
  while (int(front.size()) > most_labels) {
    areas.clear();
    for (size_t place = 1; place + 1 < front.size(); ++place) {
      if (front[place - 1].size == front[place + 1].size) {
        areas.push_back(area_between(front[place - 1], front[place]));
      }
    }
    if (areas.empty()) {
      return;
    }
    const size_t last_joined = lesser(areas.size() - 1, front.size() - most_labels - 1);
    most_area = greater(2 * most_area, value_at_rank(areas, last_joined));
    size_t kept = 0;
    Label first = front[0];
    for (size_t place = 1; place < front.size(); ++place) {
      const Label label = front[place];
      const bool inside = label.size == first.size && place + 1 < front.size() && front[place + 1].size == label.size;
      if (!inside || area_between(first, label) > most_area) {
        first = label;
        front[++kept] = label;
      } else if (optimistic) {
        front[kept] = label;
        front[kept].end = first.end;
      }
    }
    front.resize(kept + 1);
  }
}

// For a search over layouts: only the labels that no other size beats either, less those whose loss costs least.
// `offsets` is as in Confluence, and `spare` is working memory.
inline void sketch(Front& front, const Curve& unbeaten, int most_labels, const double* offsets, Front& spare) {
  if (front.size() < 3) {
    return;
  }
  const auto level = [&](const Label& label) { return label.end - (offsets ? offsets[label.size] : 0); };
  spare.clear();
  for (const Point& point : unbeaten) {
    spare.push_back({point.end, point.cost, 0, 0, point.size});
  }
  while (int(spare.size()) > most_labels) {
    size_t dropped = 1;
    double least_loss = NONE;
    for (size_t place = 1; place + 1 < spare.size(); ++place) {
      const double loss = (level(spare[place + 1]) - level(spare[place])) * (spare[place - 1].cost - spare[place].cost);
      if (loss < least_loss) {
        least_loss = loss;
        dropped = place;
      }
    }
    spare.erase(spare.begin() + dropped);
  }
  // The smallest size stays too, since the pipes below may not be able to take a larger one.
  const int smallest = front[0].size;
  if (none_of(spare, [&](const Label& label) { return label.size == smallest; })) {
    spare.push_back(front[0]);
  }
  sort(spare, [](const Label& one, const Label& other) {
    return one.size < other.size || (one.size == other.size && one.end < other.end);
  });
  front.swap(spare);
}
