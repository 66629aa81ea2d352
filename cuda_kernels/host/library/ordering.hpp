// Sorting, selecting and searching in a List.
#pragma once
#include "host/library/list.hpp"

template <class T, class Before>
inline void insertion_sort(T* entries, size_t count, Before before) {
  for (size_t next = 1; next < count; ++next) {
    const T entry = entries[next];
    size_t place = next;
    for (; place > 0 && before(entry, entries[place - 1]); --place) {
      entries[place] = entries[place - 1];
    }
    entries[place] = entry;
  }
}

// `spare` has room for half of the entries.
template <class T, class Before>
inline void merge_sort(T* entries, size_t count, T* spare, Before before) {
  constexpr size_t FEW = 16;
  if (count <= FEW) {
    insertion_sort(entries, count, before);
    return;
  }
  const size_t half = count / 2;
  merge_sort(entries, half, spare, before);
  merge_sort(entries + half, count - half, spare, before);
  if (!before(entries[half], entries[half - 1])) {
    return;
  }
  __builtin_memcpy(spare, entries, half * sizeof(T));
  size_t left = 0;
  size_t right = half;
  for (size_t place = 0; left < half; ++place) {
    const bool from_right = right < count && before(entries[right], spare[left]);
    entries[place] = from_right ? entries[right++] : spare[left++];
  }
}

// Equal entries keep their order.
template <class T, class Before>
inline void sort(List<T>& list, Before before) {
  const size_t count = list.size();
  list.resize(count + count / 2);
  merge_sort(list.begin(), count, list.begin() + count, before);
  list.resize(count);
}

// The value that sorting would put in this place, by Hoare's selection. It leaves the list in another order.
inline double value_at_rank(List<double>& values, long long rank) {
  long long low = 0;
  long long high = values.size() - 1;
  while (low < high) {
    const double pivot = values[low + (high - low) / 2];
    long long up = low;
    long long down = high;
    while (up <= down) {
      while (values[up] < pivot) {
        ++up;
      }
      while (pivot < values[down]) {
        --down;
      }
      if (up <= down) {
        exchange(values[up++], values[down--]);
      }
    }
    low = down < rank ? up : low;
    high = rank < up ? down : high;
  }
  return values[rank];
}

// How many entries at the front pass a test that no later one passes.
template <class T, class Test>
inline size_t leading_count(const List<T>& list, Test passes) {
  size_t low = 0;
  size_t high = list.size();
  while (low < high) {
    const size_t middle = (low + high) / 2;
    if (passes(list[middle])) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

template <class T, class Test>
inline bool none_of(const List<T>& list, Test passes) {
  for (const T& entry : list) {
    if (passes(entry)) {
      return false;
    }
  }
  return true;
}
