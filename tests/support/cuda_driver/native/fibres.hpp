// Runs the threads of one block as fibres: each runs until it must wait for others, and then hands the processor on.
#pragma once

#include "kernel.hpp"

// Returns when all the threads have.
void run_as_fibres(const Kernel& kernel, Thread* threads, u32 count);

Votes wait_for_block(Thread& thread, u32 site, bool vote);
u32 wait_for_warp(Thread& thread, u32 lanes, WarpRule rule, u32 value, u32 source_lane);
