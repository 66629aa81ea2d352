// The names and texts of errors, for the driver's interface and the runtime's.
#include "failure.hpp"

namespace {

struct ErrorNames {
  CUresult code;
  const char* in_driver;
  const char* in_runtime;
};

#define NAMES(code, in_runtime) {code, #code, in_runtime}

constexpr ErrorNames kUnknown = NAMES(CUDA_ERROR_UNKNOWN, "cudaErrorUnknown");
constexpr ErrorNames kErrors[] = {
    NAMES(CUDA_SUCCESS, "cudaSuccess"),
    NAMES(CUDA_ERROR_INVALID_VALUE, "cudaErrorInvalidValue"),
    NAMES(CUDA_ERROR_OUT_OF_MEMORY, "cudaErrorMemoryAllocation"),
    NAMES(CUDA_ERROR_NO_DEVICE, "cudaErrorNoDevice"),
    NAMES(CUDA_ERROR_INVALID_DEVICE, "cudaErrorInvalidDevice"),
    NAMES(CUDA_ERROR_INVALID_PTX, "cudaErrorInvalidPtx"),
    NAMES(CUDA_ERROR_INVALID_HANDLE, "cudaErrorInvalidResourceHandle"),
    NAMES(CUDA_ERROR_NOT_FOUND, "cudaErrorSymbolNotFound"),
    NAMES(CUDA_ERROR_ILLEGAL_ADDRESS, "cudaErrorIllegalAddress"),
    NAMES(CUDA_ERROR_MISALIGNED_ADDRESS, "cudaErrorMisalignedAddress"),
    NAMES(CUDA_ERROR_LAUNCH_FAILED, "cudaErrorLaunchFailure"),
    NAMES(CUDA_ERROR_NOT_SUPPORTED, "cudaErrorNotSupported"),
    {kInsufficientDriver, "CUDA_ERROR_UNKNOWN", "cudaErrorInsufficientDriver"},
};

const ErrorNames& names_of(CUresult code) {
  for (const ErrorNames& names : kErrors) {
    if (names.code == code) {
      return names;
    }
  }
  return kUnknown;
}

const char* text_of(CUresult code) {
  return code == last_failure.code ? last_failure.explanation.c_str() : names_of(code).in_driver;
}

}  // namespace

extern "C" {

CUresult cuGetErrorName(CUresult code, const char** name) {
  *name = names_of(code).in_driver;
  return CUDA_SUCCESS;
}

CUresult cuGetErrorString(CUresult code, const char** text) {
  *text = text_of(code);
  return CUDA_SUCCESS;
}

const char* cudaGetErrorName(CUresult code) { return names_of(code).in_runtime; }

const char* cudaGetErrorString(CUresult code) { return text_of(code); }

// Every call reports its own failure at once, and none outlasts the call.
CUresult cudaGetLastError() { return CUDA_SUCCESS; }

// Takes the place of each function of the runtime that has no stand-in.
CUresult stand_in_unsupported(const char* function) {
  last_failure = {CUDA_ERROR_NOT_SUPPORTED, std::string("the stand-in driver lacks ") + function};
  return last_failure.code;
}
}
