// The nodes at and below some nodes of a tree, each once and each after its feeders.
#pragma once
#include "host/library/list.hpp"

class PathsDown {
 public:
  explicit PathsDown(int node_count) : marks(node_count) {}

  // `next(node)` is the one that it drains to, or -1.
  template <class Next, class Visit>
  void each_below(const List<int>& starts, Next next, Visit visit) {
    ++stamp;
    nodes.clear();
    for (const int start : starts) {
      path_starts.push_back(nodes.size());
      for (int node = start; node >= 0 && marks[node] != stamp; node = next(node)) {
        marks[node] = stamp;
        nodes.push_back(node);
      }
    }
    // Later paths only ever flow into earlier ones, so taking them backwards puts feeders first.
    for (size_t end = nodes.size(); !path_starts.empty(); path_starts.pop_back()) {
      for (size_t place = path_starts.back(); place < end; ++place) {
        visit(nodes[place]);
      }
      end = path_starts.back();
    }
  }

 private:
  List<long long> marks;
  long long stamp = 0;
  List<int> nodes;
  List<size_t> path_starts;
};
