// The PTX instructions that take more than one C++ operator. Every translated kernel includes this file.
#pragma once

#include "float_modes.hpp"
#include "kernel.hpp"

template <typename T>
constexpr u32 kBits = 8 * sizeof(T);

template <typename T>
constexpr bool kIsSigned = T(-1) < T(0);

template <typename T>
constexpr T kLargest = T(~0ull >> (64 - kBits<T> + kIsSigned<T>));

template <typename T>
constexpr T kSmallest = T(~kLargest<T>);

// Unlike the processor, a GPU takes a shift by the whole width at its word.
template <typename T>
INLINE T shift_left(T value, u32 count) {
  return count < kBits<T> ? T(value << count) : T(0);
}

template <typename T>
INLINE T shift_right(T value, u32 count) {
  return count < kBits<T> ? T(value >> count) : T(value < 0 ? -1 : 0);
}

// Unlike the processor, a GPU never traps on a division.
template <typename T>
INLINE T quotient(T dividend, T divisor) {
  if (divisor == 0) {
    return T(-1);
  }
  return kIsSigned<T> && divisor == T(-1) ? T(-dividend) : T(dividend / divisor);
}

template <typename T>
INLINE T remainder_of(T dividend, T divisor) {
  return dividend - quotient(dividend, divisor) * divisor;
}

template <typename T>
OUT_OF_LINE T reverse_bits(T value) {
  T reversed = 0;
  for (u32 bit = 0; bit < kBits<T>; ++bit) {
    reversed = reversed << 1 | (value >> bit & 1);
  }
  return reversed;
}

template <typename T>
INLINE u32 leading_zeros(T value) {
  return value ? __builtin_clzll(value) - (64 - kBits<T>) : kBits<T>;
}

// The highest bit that is not a copy of the sign, as a position or as the shift that brings it to the top.
template <typename T>
INLINE u32 find_highest_bit(T value, bool as_shift) {
  const u64 magnitude = value < 0 ? ~value : value;
  if (magnitude == 0) {
    return ~0u;
  }
  const u32 position = 63 - __builtin_clzll(magnitude);
  return as_shift ? kBits<T> - 1 - position : position;
}

template <typename T>
INLINE T extract_field(T value, u8 start, u8 length) {
  if (length == 0) {
    return 0;
  }
  const u32 unused = length < kBits<T> ? kBits<T> - length : 0;
  return T(shift_right(value, start) << unused) >> unused;
}

template <typename T>
INLINE T insert_field(T field, T into, u8 start, u8 length) {
  const T mask = shift_left(T(shift_left(T(1), length) - 1), start);
  return (into & ~mask) | (shift_left(field, start) & mask);
}

// Each nibble of the selector picks one of eight bytes. Its top bit asks for that byte's sign instead.
OUT_OF_LINE u32 permute_bytes(u32 low, u32 high, u32 selector) {
  const u64 bytes = u64(high) << 32 | low;
  u32 result = 0;
  for (u32 place = 0; place < 4; ++place) {
    const u32 nibble = selector >> 4 * place;
    const s8 picked = bytes >> 8 * (nibble & 7);
    result |= u32(u8(nibble & 8 ? picked >> 7 : picked)) << 8 * place;
  }
  return result;
}

// If one operand is NaN, the other is the result.
template <typename T>
INLINE T float_min(T first, T second) {
  const T least = first < second ? first : second;
  return second == second ? least : first;
}

template <typename T>
INLINE T float_max(T first, T second) {
  const T most = first > second ? first : second;
  return second == second ? most : first;
}

template <typename T>
INLINE T clamp_to_unit(T value) {
  return value > 0 ? (value < 1 ? value : T(1)) : T(0);
}

template <typename Integer>
INLINE Integer clamp_integer(s128 value) {
  const s128 raised = value < kSmallest<Integer> ? kSmallest<Integer> : value;
  return raised > kLargest<Integer> ? kLargest<Integer> : raised;
}

template <typename Integer, typename Float>
OUT_OF_LINE Integer float_to_integer(Float value) {
  if (value != value) {
    const bool gives_zero = sizeof(Float) < sizeof(f64) && sizeof(Integer) < sizeof(u64);
    return gives_zero ? 0 : Integer(1ull << (kBits<Integer> - 1));
  }
  if (value <= Float(kSmallest<Integer>)) {
    return kSmallest<Integer>;
  }
  return value >= Float(kLargest<Integer>) ? kLargest<Integer> : Integer(value);
}

enum class Shuffle { up, down, bfly, idx };

struct Shuffled {
  u32 value;
  bool in_range;
};

// `bounds` holds the last lane of a segment in its low byte, and the lane bits that name the segment in the next.
template <Shuffle mode>
OUT_OF_LINE Shuffled shuffle(Thread& thread, u32 value, u32 operand, u32 bounds, u32 lanes) {
  constexpr s32 kLaneBits = kWarpSize - 1;
  const s32 lane = thread.lane;
  const s32 step = operand & kLaneBits;
  const s32 segment_bits = bounds >> 8 & kLaneBits;
  const s32 first_lane = lane & segment_bits;
  const s32 limit = first_lane | (bounds & kLaneBits & ~segment_bits);
  s32 source = first_lane | (step & ~segment_bits);
  if (mode == Shuffle::up) {
    source = lane - step;
  } else if (mode == Shuffle::down) {
    source = lane + step;
  } else if (mode == Shuffle::bfly) {
    source = lane ^ step;
  }
  const bool in_range = mode == Shuffle::up ? source >= limit : source <= limit;
  return {thread.block->wait_for_warp(thread, lanes, WarpRule::kShuffle, value, in_range ? source : lane), in_range};
}

INLINE u32 meet_warp(Thread& thread, WarpRule rule, u32 value, u32 lanes) {
  return thread.block->wait_for_warp(thread, lanes, rule, value, thread.lane);
}
