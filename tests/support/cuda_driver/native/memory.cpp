#include "memory.hpp"

#include <driver_types.h>
#include <sys/mman.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <map>

#include "counters.hpp"
#include "devices.hpp"
#include "failure.hpp"

namespace {

constexpr u64 kPageBytes = 4096;
constexpr u64 kMarginBytes = 16 * kPageBytes;
constexpr u64 kHostAlignment = 256;
// The widest load. cudaMalloc promises more, but then a kernel could run further past the end without a fault.
constexpr u64 kAlignment = 16;
constexpr int kHost = -1;

// Never destroyed, because CuPy frees memory while the process ends.
auto& sizes_by_address = *new std::map<u64, u64>;
auto& bytes_in_use = *new std::map<int, u64>;

u64 round_up(u64 value, u64 step) { return (value + step - 1) / step * step; }

int owner_of(u64 address) { return int(address >> kTagShift) - 1; }

u8* untagged(u64 address) { return reinterpret_cast<u8*>(address - address_tag(owner_of(address))); }

u64 free_bytes(int device) { return std::max<s64>(stand_in_settings.memory_limit - bytes_in_use[device], 0); }

u8* reach(u64 address, u64 bytes) {
  return owner_of(address) == kHost ? untagged(address) : host_address(address, bytes);
}

cudaMemcpyKind direction_of(u64 target, u64 source) {
  if (owner_of(source) == kHost) {
    return owner_of(target) == kHost ? cudaMemcpyHostToHost : cudaMemcpyHostToDevice;
  }
  return owner_of(target) == kHost ? cudaMemcpyDeviceToHost : cudaMemcpyDeviceToDevice;
}

// Stricter than CUDA, which copies for any device: here a copy must start or end on the current one.
void copy(u64 target, u64 source, u64 bytes, cudaMemcpyKind declared) {
  const int device = current_device();
  if (bytes == 0) {
    return;
  }
  const cudaMemcpyKind direction = direction_of(target, source);
  require(declared == cudaMemcpyDefault || declared == direction, CUDA_ERROR_INVALID_VALUE,
          "a copy takes a pointer of the host for one of a device, or the reverse");
  require(direction == cudaMemcpyHostToHost || owner_of(target) == device || owner_of(source) == device,
          CUDA_ERROR_INVALID_VALUE, "a copy uses a pointer of another device");
  std::memmove(reach(target, bytes), reach(source, bytes), bytes);
  if (direction == cudaMemcpyHostToDevice) {
    stand_in_traffic.uploads += 1;
    stand_in_traffic.uploaded_bytes += bytes;
  } else if (direction == cudaMemcpyDeviceToHost) {
    stand_in_traffic.downloads += 1;
    stand_in_traffic.downloaded_bytes += bytes;
  }
}

}  // namespace

void poison(u8* start, u64 bytes) { std::fill_n(reinterpret_cast<u32*>(start), bytes / sizeof kPoison, kPoison); }

u8* map_with_margins(u64 bytes) {
  const u64 page_bytes = round_up(bytes, kPageBytes);
  void* mapping = mmap(nullptr, page_bytes + 2 * kMarginBytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  require(mapping != MAP_FAILED, CUDA_ERROR_OUT_OF_MEMORY, "out of memory on the host");
  u8* first_page = static_cast<u8*>(mapping) + kMarginBytes;
  require(mprotect(first_page, page_bytes, PROT_READ | PROT_WRITE) == 0, CUDA_ERROR_OUT_OF_MEMORY,
          "out of memory on the host");
  return first_page + page_bytes - bytes;
}

u64 allocate(int device, u64 bytes) {
  const u64 size = round_up(bytes, kAlignment);
  require(size <= free_bytes(device), CUDA_ERROR_OUT_OF_MEMORY, "out of memory");
  u8* start = map_with_margins(size);
  poison(start, size);
  const u64 address = u64(start) + address_tag(device);
  sizes_by_address[address] = size;
  bytes_in_use[device] += size;
  return address;
}

void release(u64 address) {
  const auto found = sizes_by_address.find(address);
  require(found != sizes_by_address.end(), CUDA_ERROR_INVALID_VALUE, "no allocation starts at the address to be freed");
  const u64 size = found->second;
  const u64 page_bytes = round_up(size, kPageBytes);
  munmap(untagged(address) + size - page_bytes - kMarginBytes, page_bytes + 2 * kMarginBytes);
  bytes_in_use[owner_of(address)] -= size;
  sizes_by_address.erase(found);
}

u8* host_address(u64 address, u64 bytes) {
  auto found = sizes_by_address.upper_bound(address);
  require(found != sizes_by_address.begin(), CUDA_ERROR_INVALID_VALUE, "the address lies in no allocation");
  --found;
  require(address + bytes <= found->first + found->second, CUDA_ERROR_INVALID_VALUE,
          "the bytes do not lie within one allocation");
  return untagged(address);
}

extern "C" {

// Null unless all the bytes lie in one allocation of the current device.
u8* stand_in_host_address(u64 address, u64 bytes) {
  u8* start = nullptr;
  status_of([&] {
    if (owner_of(address) == current_device()) {
      start = host_address(address, bytes);
    }
  });
  return start;
}

CUresult cudaMalloc(u64* address, size_t bytes) {
  return status_of([&] {
    const int device = current_device();
    *address = bytes ? allocate(device, bytes) : 0;
    stand_in_traffic.allocations += 1;
    stand_in_traffic.allocated_bytes += bytes;
  });
}

// It asks for no device, because arrays may be collected while the devices are switched off.
CUresult cudaFree(u64 address) {
  return status_of([&] {
    if (address) {
      release(address);
    }
  });
}

CUresult cudaHostAlloc(void** pointer, size_t bytes, unsigned) {
  return status_of([&] {
    *pointer = std::aligned_alloc(kHostAlignment, round_up(bytes, kHostAlignment));
    require(*pointer, CUDA_ERROR_OUT_OF_MEMORY, "out of memory on the host");
  });
}

CUresult cudaFreeHost(void* pointer) {
  std::free(pointer);
  return CUDA_SUCCESS;
}

CUresult cudaMemGetInfo(size_t* free, size_t* total) {
  return status_of([&] {
    *free = free_bytes(current_device());
    *total = stand_in_settings.memory_limit;
  });
}

CUresult cudaMemcpy(u64 target, u64 source, size_t bytes, cudaMemcpyKind direction) {
  return status_of([&] { copy(target, source, bytes, direction); });
}

CUresult cudaMemcpyAsync(u64 target, u64 source, size_t bytes, cudaMemcpyKind direction, cudaStream_t) {
  return cudaMemcpy(target, source, bytes, direction);
}

CUresult cudaMemcpyPeer(u64 target, int target_device, u64 source, int source_device, size_t bytes) {
  return status_of([&] {
    require(owner_of(target) == target_device && owner_of(source) == source_device, CUDA_ERROR_INVALID_VALUE,
            "a copy uses a pointer of another device");
    std::memmove(host_address(target, bytes), host_address(source, bytes), bytes);
  });
}

CUresult cudaMemcpyPeerAsync(u64 target, int target_device, u64 source, int source_device, size_t bytes, cudaStream_t) {
  return cudaMemcpyPeer(target, target_device, source, source_device, bytes);
}

CUresult cudaMemset(u64 address, int value, size_t bytes) {
  return status_of([&] {
    if (bytes) {
      require(owner_of(address) == current_device(), CUDA_ERROR_INVALID_VALUE,
              "a fill uses a pointer of the host or of another device");
      std::memset(host_address(address, bytes), value, bytes);
    }
  });
}

CUresult cudaMemsetAsync(u64 address, int value, size_t bytes, cudaStream_t) {
  return cudaMemset(address, value, bytes);
}

CUresult cudaPointerGetAttributes(cudaPointerAttributes* attributes, void* pointer) {
  return status_of([&] {
    *attributes = {};
    if (owner_of(u64(pointer)) == kHost) {
      attributes->type = cudaMemoryTypeUnregistered;
      attributes->device = cudaInvalidDeviceId;
      attributes->hostPointer = pointer;
    } else {
      attributes->type = cudaMemoryTypeDevice;
      attributes->device = owner_of(u64(pointer));
      attributes->devicePointer = pointer;
    }
  });
}
}
