// A Windows program that calls one function of a kernel library: caller.exe, in a folder with the file `call`.
// That file is the call's memory. It is mapped at the address for which its pointers were written, so the kernel's
// answers end up in it.
typedef void* Handle;

extern "C" {
Handle CreateFileA(const char* name, unsigned access, unsigned sharing, void*, unsigned how, unsigned, Handle);
Handle CreateFileMappingA(Handle file, void*, unsigned protection, unsigned, unsigned, const char*);
void* MapViewOfFileEx(Handle mapping, unsigned access, unsigned, unsigned, unsigned long long, void* address);
Handle LoadLibraryA(const char* name);
void* GetProcAddress(Handle library, const char* name);
void ExitProcess(unsigned status);
}

// HEADER in __init__.py
struct Call {
  char library[64];
  char function[64];
  void* first;
  void* second;
  long long third;
  double answer;
};

extern "C" void mainCRTStartup() {
  constexpr unsigned READ_AND_WRITE = 0xc0000000;
  constexpr unsigned OPEN_EXISTING = 3;
  constexpr unsigned PAGE_READWRITE = 4;
  constexpr unsigned FILE_MAP_WRITE = 2;
  const Handle file = CreateFileA("call", READ_AND_WRITE, 0, nullptr, OPEN_EXISTING, 0, nullptr);
  const Handle mapping = CreateFileMappingA(file, nullptr, PAGE_READWRITE, 0, 0, nullptr);
  Call* call = static_cast<Call*>(MapViewOfFileEx(mapping, FILE_MAP_WRITE, 0, 0, 0, reinterpret_cast<void*>(BASE)));
  void* function = call ? GetProcAddress(LoadLibraryA(call->library), call->function) : nullptr;
  if (!function) {
    ExitProcess(1);
  }
  call->answer = reinterpret_cast<double (*)(void*, void*, int)>(function)(call->first, call->second, call->third);
  ExitProcess(0);
}
