// What it takes to undo a move.
#pragma once
#include "host/library/list.hpp"

template <class T>
struct Change {
  T* place;
  T before;
};

// The last one first, so that a place that changed twice gets its first value back.
template <class T>
inline void take_back(List<Change<T>>& changes) {
  for (; !changes.empty(); changes.pop_back()) {
    *changes.back().place = changes.back().before;
  }
}
