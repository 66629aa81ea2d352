// Runs the blocks of one launch, and turns what goes wrong in them into CUDA's errors.
#pragma once

#include <cuda.h>

#include "counters.hpp"
#include "kernel.hpp"

// `block` comes with the launch's sizes, parameters and variables. Its other fields are filled in here.
Work run_grid(const Kernel& kernel, Block block);

// Called from within a kernel, this makes run_grid fail.
[[noreturn]] void abandon_launch(CUresult code, const char* explanation);
