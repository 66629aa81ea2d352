// Modules of PTX, and launches of their kernels. Python reads the PTX, and compiles each kernel at its first launch.
#include <dlfcn.h>

#include <algorithm>
#include <atomic>
#include <cstring>
#include <map>
#include <vector>

#include "counters.hpp"
#include "devices.hpp"
#include "failure.hpp"
#include "grid.hpp"
#include "memory.hpp"

struct CUfunc_st {
  CUmod_st* module;
  std::string name;
  std::atomic<const Kernel*> kernel;  // null until it is compiled
  int dynamic_shared_limit = -1;      // negative until a caller sets it
};

struct CUmod_st {
  struct Variable {
    u64 address;
    u64 bytes;
  };

  int device;
  std::string ptx;
  std::map<std::string, CUfunc_st> functions;
  std::map<std::string, Variable> variables;
};

namespace {

// Both are functions of translator.py, which answer through the stand_in_… functions below.
void (*describe_module)(CUmodule module, const char* ptx);
void (*compile_function)(CUfunction function, const char* ptx, const char* name);

thread_local std::string refusal;

template <typename Request>
void ask_translator(Request request) {
  require(describe_module, CUDA_ERROR_NOT_SUPPORTED, "install() has not connected the translator of PTX");
  refusal.clear();
  request();
  require(refusal.empty(), CUDA_ERROR_INVALID_PTX, refusal.c_str());
}

const Kernel& compiled(CUfunction function) {
  if (!function->kernel) {
    ask_translator([&] { compile_function(function, function->module->ptx.c_str(), function->name.c_str()); });
  }
  return *function->kernel;
}

u32 dynamic_shared_limit(CUfunction function, const Kernel& kernel) {
  if (function->dynamic_shared_limit >= 0) {
    return function->dynamic_shared_limit;
  }
  return kUsualSharedBytes - kernel.static_shared_bytes;
}

bool fits(Dimensions size, Dimensions largest) {
  return size.x && size.y && size.z && size.x <= largest.x && size.y <= largest.y && size.z <= largest.z;
}

void check_launch(CUfunction function, const Kernel& kernel, const Block& block) {
  require(function->module->device == current_device(), CUDA_ERROR_INVALID_HANDLE, "it was loaded on another device");
  require(fits(block.grid, kLargestGrid), CUDA_ERROR_INVALID_VALUE, "the grid is empty or too large");
  require(fits(block.size, kLargestBlock) && block.size.x * block.size.y * block.size.z <= kernel.most_threads,
          CUDA_ERROR_INVALID_VALUE, "the block is empty, or has more threads than the kernel allows");
  require(kernel.static_shared_bytes <= kUsualSharedBytes &&
              block.dynamic_shared_bytes <= dynamic_shared_limit(function, kernel),
          CUDA_ERROR_INVALID_VALUE, "it asks for too much shared memory");
}

void launch(CUfunction function, const Kernel& kernel, Block block, void** arguments) {
  check_launch(function, kernel, block);
  std::vector<std::vector<u8>> copies(kernel.parameter_count);
  std::vector<u8*> parameters;
  for (u32 index = 0; index < kernel.parameter_count; ++index) {
    const u8* argument = static_cast<const u8*>(arguments[index]);
    copies[index].assign(argument, argument + kernel.parameter_bytes[index]);
    parameters.push_back(copies[index].data());
  }
  std::vector<u64> variables;
  for (u32 index = 0; index < kernel.variable_count; ++index) {
    variables.push_back(function->module->variables.at(kernel.variable_names[index]).address);
  }
  block.address_tag = address_tag(function->module->device);
  block.parameters = parameters.data();
  block.variables = variables.data();
  count_launch(function->name, block.grid, block.size, run_grid(kernel, block));
}

}  // namespace

extern "C" {

void stand_in_connect(decltype(describe_module) describe, decltype(compile_function) compile) {
  describe_module = describe;
  compile_function = compile;
}

void stand_in_refuse(const char* reason) { refusal = reason; }

void stand_in_add_function(CUmodule module, const char* name) {
  CUfunc_st& function = module->functions[name];
  function.module = module;
  function.name = name;
}

CUresult stand_in_add_variable(CUmodule module, const char* name, const u8* content, u64 bytes) {
  return status_of([&] {
    const u64 address = allocate(module->device, bytes);
    std::memcpy(host_address(address, bytes), content, bytes);
    module->variables[name] = {address, bytes};
  });
}

void stand_in_load_function(CUfunction function, const char* path) {
  void* library = dlopen(path, RTLD_NOW);
  if (library) {
    function->kernel = static_cast<const Kernel*>(dlsym(library, "kernel"));
  } else {
    refusal = dlerror();
  }
}

CUresult cuModuleLoadData(CUmodule* module, const void* image) {
  return status_without_lock([&] {
    *module = new CUmod_st{current_device(), static_cast<const char*>(image)};
    ask_translator([&] { describe_module(*module, (*module)->ptx.c_str()); });
  });
}

CUresult cuModuleUnload(CUmodule module) {
  return status_of([&] {
    for (const auto& [name, variable] : module->variables) {
      release(variable.address);
    }
    delete module;
  });
}

CUresult cuModuleGetFunction(CUfunction* function, CUmodule module, const char* name) {
  return status_of([&] {
    require(module->functions.count(name), CUDA_ERROR_NOT_FOUND, "named symbol not found");
    *function = &module->functions.at(name);
  });
}

CUresult cuModuleGetGlobal(CUdeviceptr* address, size_t* bytes, CUmodule module, const char* name) {
  return status_of([&] {
    require(module->variables.count(name), CUDA_ERROR_NOT_FOUND, "named symbol not found");
    *address = module->variables.at(name).address;
    if (bytes) {
      *bytes = module->variables.at(name).bytes;
    }
  });
}

// Registers and spills are settled only when PTX is assembled, so they read as zero here.
CUresult cuFuncGetAttribute(int* value, CUfunction_attribute attribute, CUfunction function) {
  return status_without_lock([&] {
    const Kernel& kernel = compiled(function);
    *value = 0;
    if (attribute == CU_FUNC_ATTRIBUTE_MAX_THREADS_PER_BLOCK) {
      *value = kernel.most_threads;
    } else if (attribute == CU_FUNC_ATTRIBUTE_SHARED_SIZE_BYTES) {
      *value = kernel.static_shared_bytes;
    } else if (attribute == CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES) {
      *value = dynamic_shared_limit(function, kernel);
    }
  });
}

CUresult cuFuncSetAttribute(CUfunction function, CUfunction_attribute attribute, int value) {
  return status_without_lock([&] {
    if (attribute == CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES) {
      require(value >= 0 && compiled(function).static_shared_bytes + value <= kMostSharedBytes,
              CUDA_ERROR_INVALID_VALUE, "the device has less shared memory than that");
      function->dynamic_shared_limit = value;
    }
  });
}

CUresult cuOccupancyMaxActiveBlocksPerMultiprocessor(int* blocks, CUfunction function, int threads,
                                                     size_t shared_bytes) {
  return status_without_lock([&] {
    require(threads > 0, CUDA_ERROR_INVALID_VALUE, "the block is empty");
    const u32 all_shared_bytes = std::max<u32>(compiled(function).static_shared_bytes + shared_bytes, 1);
    *blocks = std::min(
        {kMostBlocksInMultiprocessor, kMostThreadsInMultiprocessor / threads, kMostSharedBytes / all_shared_bytes});
  });
}

CUresult cuLaunchKernel(CUfunction function, u32 grid_x, u32 grid_y, u32 grid_z, u32 block_x, u32 block_y, u32 block_z,
                        u32 shared_bytes, CUstream, void** arguments, void**) {
  const CUresult status = status_without_lock([&] {
    const Kernel& kernel = compiled(function);
    Block block = {};
    block.grid = {grid_x, grid_y, grid_z};
    block.size = {block_x, block_y, block_z};
    block.dynamic_shared_bytes = shared_bytes;
    const std::lock_guard lock(device_mutex);
    launch(function, kernel, block, arguments);
  });
  if (status != CUDA_SUCCESS) {
    last_failure.explanation = "kernel " + function->name + ": " + last_failure.explanation;
  }
  return status;
}
}
