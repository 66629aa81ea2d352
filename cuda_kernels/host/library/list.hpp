// An array that grows. Its members are named, and behave, as those of std::vector.
// Growing moves the entries byte by byte, so none may point into itself.
#pragma once
#include "host/library/memory.hpp"

template <class T>
class List {
 public:
  List() = default;
  explicit List(size_t count, const T& value = T()) { assign(count, value); }
  List(const List& other) { *this = other; }
  List(List&& other) { swap(other); }

  ~List() {
    clear();
    free(first);
  }

  List& operator=(const List& other) {
    if (this != &other) {
      clear();
      reserve(other.size());
      for (const T& entry : other) {
        new (At{past_last++}) T(entry);
      }
    }
    return *this;
  }

  List& operator=(List&& other) {
    swap(other);
    return *this;
  }

  size_t size() const { return past_last - first; }
  bool empty() const { return past_last == first; }
  T* begin() { return first; }
  T* end() { return past_last; }
  T& back() { return past_last[-1]; }
  T& operator[](size_t place) { return first[place]; }
  const T* begin() const { return first; }
  const T* end() const { return past_last; }
  const T& front() const { return *first; }
  const T& back() const { return past_last[-1]; }
  const T& operator[](size_t place) const { return first[place]; }

  // By value, since the entry may lie in this list, and move when it grows.
  void push_back(T entry) {
    if (past_last == past_room) {
      grow(size() + 1);
    }
    new (At{past_last++}) T(static_cast<T&&>(entry));
  }

  void pop_back() { (--past_last)->~T(); }
  void clear() { shorten(0); }

  void resize(size_t count, const T value = T()) {
    shorten(count);
    reserve(count);
    while (size() < count) {
      new (At{past_last++}) T(value);
    }
  }

  void assign(size_t count, const T value) {
    clear();
    resize(count, value);
  }

  void erase(T* entry) {
    for (; entry + 1 < past_last; ++entry) {
      entry[0] = static_cast<T&&>(entry[1]);
    }
    pop_back();
  }

  void swap(List& other) {
    exchange(first, other.first);
    exchange(past_last, other.past_last);
    exchange(past_room, other.past_room);
  }

 private:
  T* first = nullptr;
  T* past_last = nullptr;
  T* past_room = nullptr;

  void shorten(size_t count) {
    if (count >= size()) {
      return;
    }
    for (T* entry = first + count; entry < past_last; ++entry) {
      entry->~T();
    }
    past_last = first + count;
  }

  void reserve(size_t count) {
    if (count > size_t(past_room - first)) {
      grow(count);
    }
  }

  __attribute__((noinline)) void grow(size_t least) {
    const size_t count = size();
    const size_t room = least > 2 * count ? least : 2 * count;
    first = static_cast<T*>(resized_block(first, room * sizeof(T)));
    past_last = first + count;
    past_room = first + room;
  }
};
