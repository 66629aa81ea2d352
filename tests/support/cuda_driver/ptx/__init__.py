"""Translates a kernel from PTX to C++, one statement for each instruction. What it does not know, it refuses."""
