// Numbers remembered under 64-bit names: a hash table in which a name that finds its slot taken tries the next.
#pragma once
#include "host/library/list.hpp"

class Memo {
 public:
  typedef unsigned long long Key;

  // Null where there is none. It holds until the next `put`.
  const double* find(Key key) const {
    const Slot& slot = slots[place_of(key)];
    return slot.taken ? &slot.value : nullptr;
  }

  void put(Key key, double value) {
    if (2 * count >= slots.size()) {
      grow();
    }
    Slot& slot = slots[place_of(key)];
    count += !slot.taken;
    slot = {key, value, true};
  }

 private:
  struct Slot {
    Key key;
    double value;
    bool taken;
  };

  static constexpr size_t FIRST_SLOTS = 64;  // a power of two
  List<Slot> slots = List<Slot>(FIRST_SLOTS);
  size_t count = 0;

  size_t place_of(Key key) const {
    constexpr Key GOLDEN_RATIO = 0x9e3779b97f4a7c15ull;
    const size_t mask = slots.size() - 1;
    size_t place = (key * GOLDEN_RATIO >> 32) & mask;
    while (slots[place].taken && slots[place].key != key) {
      place = (place + 1) & mask;
    }
    return place;
  }

  void grow() {
    List<Slot> old(2 * slots.size());
    old.swap(slots);
    for (const Slot& slot : old) {
      if (slot.taken) {
        slots[place_of(slot.key)] = slot;
      }
    }
  }
};
