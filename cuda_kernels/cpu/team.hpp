// On a CPU a team is one thread. It takes its group through every step of a launch, so the group's data stays in
// that core's cache, and the number of threads cannot change a result.
#pragma once

struct Team {
  int group;

  MEMBER Places share(int count, int stride = 1) const { return {0, count, stride}; }
  MEMBER bool leads() const { return true; }
  MEMBER void sync() const {}

  template <class Value, class Combine>
  MEMBER Value reduce(Value value, Combine) const {
    return value;
  }
};

// Several threads call this with one `launch`, and each takes the next group that nobody has.
#define KERNEL(name, Arguments)                                                        \
  EXPORT void name##_kernel(Launch* launch, const Arguments* given, int groups) {      \
    const Arguments arguments = *given;                                                \
    const Launch steps = {0, launch->first_step, launch->steps};                       \
    for (;;) {                                                                         \
      const int group = __atomic_fetch_add(&launch->first_group, 1, __ATOMIC_RELAXED); \
      if (group >= groups) {                                                           \
        return;                                                                        \
      }                                                                                \
      name(Team{group}, steps, arguments);                                             \
    }                                                                                  \
  }
