// CUDA's driver_types.h includes a file of this name, which its wheel lacks. These macros are all that it needs.
#pragma once

#define __device_builtin__
#define __host__
#define __device__
#define __align__(bytes) __attribute__((aligned(bytes)))
#define __builtin_align__(bytes) __align__(bytes)
