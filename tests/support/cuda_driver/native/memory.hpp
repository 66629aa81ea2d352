// Device memory.
//
// A device address is a host address with a tag in its top bits, which the processor refuses to follow. A kernel
// subtracts its own device's tag at each load and store. So a pointer of the host or of another device faults, wherever
// the kernel found it, and no check is needed.
#pragma once

#include "kernel.hpp"

constexpr int kTagShift = 56;

constexpr u64 address_tag(int device) { return u64(device + 1) << kTagShift; }

// NaN as a float and as half of a double, and far out of range as an index.
constexpr u32 kPoison = 0x7ff4dead;

void poison(u8* start, u64 bytes);

// Host memory that ends where a margin begins, in which every access faults.
u8* map_with_margins(u64 bytes);

u64 allocate(int device, u64 bytes);
void release(u64 address);

// Fails unless all the bytes lie in one allocation.
u8* host_address(u64 address, u64 bytes);
