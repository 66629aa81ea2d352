// What a Windows library needs in place of the C runtime's start-up code; see gpusewer/backends/zig.py.
#pragma once

extern "C" int DllMainCRTStartup(void*, unsigned, void*) { return 1; }

#ifdef __x86_64__
// A function with a large frame first touches each page of it. The compiler calls that routine by its GNU name.
asm(".globl ___chkstk_ms\n"
    "___chkstk_ms: jmp __chkstk");
#endif
