// The calls that describe and choose devices. Those named cu… are the driver's, and those named cuda… the runtime's.
#include "devices.hpp"

#include <driver_types.h>

#include <cstdio>
#include <cstdlib>

#include "failure.hpp"

namespace {

constexpr char kDeviceName[] = "Stand-in GPU";
constexpr int kRegistersInMultiprocessor = 65536;
constexpr int kConstantBytes = 65536;
constexpr int kClockKilohertz = 1500000;
constexpr int kVersionsInMajor = 1000;

thread_local int chosen_device = 0;

s64 from_environment(const char* name, s64 otherwise) {
  const char* text = std::getenv((std::string("GPUSEWER_STAND_IN_") + name).c_str());
  return text ? std::atoll(text) : otherwise;
}

void require_any_device() {
  require(stand_in_settings.device_count > 0, CUDA_ERROR_NO_DEVICE, "no CUDA-capable device is detected");
}

void require_device(int device) {
  require_any_device();
  require(0 <= device && device < stand_in_settings.device_count, CUDA_ERROR_INVALID_DEVICE, "invalid device ordinal");
}

int attribute_value(int attribute) {
  switch (attribute) {
    case CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR:
      return stand_in_settings.compute_capability / 10;
    case CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR:
      return stand_in_settings.compute_capability % 10;
    case CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT:
      return stand_in_settings.multiprocessors;
    case CU_DEVICE_ATTRIBUTE_WARP_SIZE:
      return kWarpSize;
    case CU_DEVICE_ATTRIBUTE_MAX_THREADS_PER_BLOCK:
      return kMostThreadsInBlock;
    case CU_DEVICE_ATTRIBUTE_MAX_THREADS_PER_MULTIPROCESSOR:
      return kMostThreadsInMultiprocessor;
    case CU_DEVICE_ATTRIBUTE_MAX_BLOCKS_PER_MULTIPROCESSOR:
      return kMostBlocksInMultiprocessor;
    case CU_DEVICE_ATTRIBUTE_MAX_BLOCK_DIM_X:
      return kLargestBlock.x;
    case CU_DEVICE_ATTRIBUTE_MAX_BLOCK_DIM_Y:
      return kLargestBlock.y;
    case CU_DEVICE_ATTRIBUTE_MAX_BLOCK_DIM_Z:
      return kLargestBlock.z;
    case CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_X:
      return kLargestGrid.x;
    case CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_Y:
      return kLargestGrid.y;
    case CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_Z:
      return kLargestGrid.z;
    case CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK:
      return kUsualSharedBytes;
    case CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK_OPTIN:
    case CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_MULTIPROCESSOR:
      return kMostSharedBytes;
    case CU_DEVICE_ATTRIBUTE_MAX_REGISTERS_PER_BLOCK:
    case CU_DEVICE_ATTRIBUTE_MAX_REGISTERS_PER_MULTIPROCESSOR:
      return kRegistersInMultiprocessor;
    case CU_DEVICE_ATTRIBUTE_TOTAL_CONSTANT_MEMORY:
      return kConstantBytes;
    case CU_DEVICE_ATTRIBUTE_CLOCK_RATE:
      return kClockKilohertz;
    case CU_DEVICE_ATTRIBUTE_UNIFIED_ADDRESSING:
      return true;
    default:
      return 0;  // most of the rest say whether a feature is there
  }
}

cudaDeviceProp device_properties() {
  cudaDeviceProp properties{};
  std::snprintf(properties.name, sizeof properties.name, "%s", kDeviceName);
  properties.totalGlobalMem = stand_in_settings.memory_limit;
  properties.major = attribute_value(CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR);
  properties.minor = attribute_value(CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR);
  properties.multiProcessorCount = stand_in_settings.multiprocessors;
  properties.warpSize = kWarpSize;
  properties.maxThreadsPerBlock = kMostThreadsInBlock;
  properties.maxThreadsPerMultiProcessor = kMostThreadsInMultiprocessor;
  properties.maxBlocksPerMultiProcessor = kMostBlocksInMultiprocessor;
  for (int axis = 0; axis < 3; ++axis) {
    properties.maxThreadsDim[axis] = attribute_value(CU_DEVICE_ATTRIBUTE_MAX_BLOCK_DIM_X + axis);
    properties.maxGridSize[axis] = attribute_value(CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_X + axis);
  }
  properties.sharedMemPerBlock = kUsualSharedBytes;
  properties.sharedMemPerBlockOptin = kMostSharedBytes;
  properties.sharedMemPerMultiprocessor = kMostSharedBytes;
  properties.regsPerBlock = kRegistersInMultiprocessor;
  properties.regsPerMultiprocessor = kRegistersInMultiprocessor;
  properties.totalConstMem = kConstantBytes;
  properties.unifiedAddressing = true;
  return properties;
}

}  // namespace

Settings stand_in_settings = {
    from_environment("DEVICE_COUNT", 0),
    from_environment("MEMORY_LIMIT", 8ll << 30),
    from_environment("COMPUTE_CAPABILITY", 86),
    from_environment("MULTIPROCESSORS", 2),
    from_environment("DRIVER_VERSION", CUDA_VERSION),
};

void check_device(int device) {
  require(stand_in_settings.driver_version / kVersionsInMajor >= CUDA_VERSION / kVersionsInMajor, kInsufficientDriver,
          "CUDA driver version is insufficient for CUDA runtime version");
  require_device(device);
}

int current_device() {
  check_device(chosen_device);
  return chosen_device;
}

extern "C" {

CUresult cuInit(unsigned) { return status_of(require_any_device); }

// NVRTC asks for these undocumented tables, to keep a cache in the driver. It does without them.
CUresult cuGetExportTable(const void** table, const CUuuid*) {
  *table = nullptr;
  return CUDA_ERROR_NOT_SUPPORTED;
}

CUresult cuDriverGetVersion(int* version) {
  *version = stand_in_settings.driver_version;
  return CUDA_SUCCESS;
}

CUresult cuDeviceGetCount(int* count) {
  *count = stand_in_settings.device_count;
  return CUDA_SUCCESS;
}

CUresult cuDeviceGet(CUdevice* device, int ordinal) {
  return status_of([&] {
    require_device(ordinal);
    *device = ordinal;
  });
}

CUresult cuDeviceGetName(char* name, int room, CUdevice device) {
  return status_of([&] {
    require_device(device);
    std::snprintf(name, room, "%s", kDeviceName);
  });
}

CUresult cuDeviceGetAttribute(int* value, CUdevice_attribute attribute, CUdevice device) {
  return status_of([&] {
    require_device(device);
    *value = attribute_value(attribute);
  });
}

// Each device has one context, whose handle is its number plus one.
CUresult cuCtxGetCurrent(CUcontext* context) {
  *context = reinterpret_cast<CUcontext>(u64(chosen_device) + 1);
  return CUDA_SUCCESS;
}

CUresult cuCtxGetDevice(CUdevice* device) {
  return status_of([&] { *device = current_device(); });
}

CUresult cudaDriverGetVersion(int* version) { return cuDriverGetVersion(version); }

CUresult cudaGetDeviceCount(int* count) {
  return status_of([&] {
    check_device(0);
    *count = stand_in_settings.device_count;
  });
}

CUresult cudaGetDevice(int* device) { return cuCtxGetDevice(device); }

CUresult cudaSetDevice(int device) {
  return status_of([&] {
    check_device(device);
    chosen_device = device;
  });
}

CUresult cudaDeviceGetAttribute(int* value, int attribute, int device) {
  return status_of([&] {
    check_device(device);
    *value = attribute_value(attribute);
  });
}

CUresult cudaGetDeviceProperties(cudaDeviceProp* properties, int device) {
  return status_of([&] {
    check_device(device);
    *properties = device_properties();
  });
}

CUresult cudaDeviceCanAccessPeer(int* can_access, int, int) {
  *can_access = false;
  return CUDA_SUCCESS;
}
}
