// Memory for the host code, straight from the C library.
//
// This folder stands in for the C++ standard library, which the compiler from PyPI would first have to build, for
// minutes. It also makes sorting and random numbers the same from every compiler.
#pragma once

typedef decltype(sizeof 0) size_t;

extern "C" {
void* realloc(void* block, size_t bytes);
void free(void* block);
void perror(const char* message);
void exit(int status);
}

// No exception can cross into Python, so without memory the process ends, with the status of any other refusal.
inline void* resized_block(void* block, size_t bytes) {
  constexpr int REFUSED = 2;
  void* resized = realloc(block, bytes);
  if (!resized) {
    perror("There is not enough memory to size this network. Lower --threads or --workers, or design it in parts");
    exit(REFUSED);
  }
  return resized;
}

// `new (At{place}) T` builds a T in memory that is already there.
struct At {
  void* place;
};

inline void* operator new(size_t, At at) { return at.place; }

template <class T>
inline void exchange(T& one, T& other) {
  T spare = static_cast<T&&>(one);
  one = static_cast<T&&>(other);
  other = static_cast<T&&>(spare);
}
