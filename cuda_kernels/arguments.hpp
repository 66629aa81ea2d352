// Calls a kernel with arguments from an array of 8-byte slots, and spells its signature for Python to check.
#pragma once
#include <utility>

template <class T> struct Letter;
template <> struct Letter<int> { static constexpr char value = 'i'; };
template <> struct Letter<unsigned> { static constexpr char value = 'u'; };
template <> struct Letter<float> { static constexpr char value = 'f'; };
template <> struct Letter<double> { static constexpr char value = 'd'; };
template <class T> struct Letter<const T> : Letter<T> {};
template <class T> struct Letter<T*> { static constexpr char value = Letter<T>::value - 'a' + 'A'; };

template <class... Types> const char* spell(void (*)(Types...)) {
  static const char letters[] = {Letter<Types>::value..., 0};
  return letters;
}

template <class T> T unpack(const long long* slot) {
  T value;
  __builtin_memcpy(&value, slot, sizeof value);
  return value;
}

template <class... Types, std::size_t... places>
void call_with(void (*kernel)(Types...), const long long* slots, std::index_sequence<places...>) {
  kernel(unpack<Types>(slots + places)...);
}

template <class... Types> void call_with(void (*kernel)(Types...), const long long* slots) {
  call_with(kernel, slots, std::index_sequence_for<Types...>{});
}

#define EXPORT(name)                                                                 \
  extern "C" void call_##name(const long long* slots) { call_with(name, slots); }    \
  extern "C" const char* spell_##name() { return spell(name); }
