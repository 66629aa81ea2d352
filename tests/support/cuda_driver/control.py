"""The stand-in's switches and counters."""

import contextlib
import ctypes
import os
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from .building import PACKAGE, cache_folder, cupy_environment

DEVICES = 2  # while the stand-in is switched on


class Settings(ctypes.Structure):
    """As in native/devices.hpp."""

    _fields_ = tuple(
        (name, ctypes.c_int64)
        for name in ("device_count", "memory_limit", "compute_capability", "multiprocessors", "driver_version")
    )


class Traffic(ctypes.Structure):
    """As in native/counters.hpp."""

    _fields_ = tuple(
        (name, ctypes.c_uint64)
        for name in ("uploads", "uploaded_bytes", "downloads", "downloaded_bytes", "allocations", "allocated_bytes")
    )


@dataclass
class KernelCounters:
    launches: int = 0
    shapes: Counter = field(default_factory=Counter)  # launches by (grid, block), each (x, y, z)
    instructions: int = 0  # of PTX, summed over the threads
    float64_instructions: int = 0  # arithmetic, comparisons and conversions; not loads, stores or moves
    longest_thread: int = 0  # the most instructions that one thread ran in one launch


@dataclass
class Counters:
    uploads: int
    uploaded_bytes: int
    downloads: int
    downloaded_bytes: int
    allocations: int  # those that reach the driver, which CuPy's pool makes few
    allocated_bytes: int
    kernels: dict[str, KernelCounters]

    @property
    def launches(self):
        return sum(kernel.launches for kernel in self.kernels.values())

    @property
    def instructions(self):
        return sum(kernel.instructions for kernel in self.kernels.values())

    @property
    def float64_instructions(self):
        return sum(kernel.float64_instructions for kernel in self.kernels.values())


class Driver:
    """The loaded stand-in. Its settings, with their defaults:

    device_count=0           a driver and no device; `switched_on` and `environment` make it 2
                             CuPy's pool remembers the first count above 0, so let no later one be higher
    memory_limit=8 * 2**30   bytes on each device, including what CuPy's pool holds
    compute_capability=86    CuPy remembers it, so change it only for a subprocess
    multiprocessors=2        CuPy remembers it in `Device.attributes`, and not in `getDeviceProperties`
    driver_version           that of CUDA's headers, such as 13000; the runtime refuses an earlier major version
    """

    def __init__(self, path):
        self.path = path
        # Whoever asks for "libcuda.so.1" from now on gets this library, since it bears that name.
        self.library = ctypes.CDLL(str(path))
        self.library.stand_in_launches.restype = ctypes.c_char_p
        self.settings = Settings.in_dll(self.library, "stand_in_settings")

    def configure(self, **settings):
        """Changes settings until further notice, and returns their earlier values."""
        earlier = {name: getattr(self.settings, name) for name in settings}
        for name, value in settings.items():
            setattr(self.settings, name, value)
        return earlier

    @contextlib.contextmanager
    def changed(self, **settings):
        earlier = self.configure(**settings)
        try:
            yield self
        finally:
            self.configure(**earlier)

    def switched_on(self, device_count=DEVICES, **settings):
        return self.changed(device_count=device_count, **settings)

    def environment(self, device_count=DEVICES, **settings):
        """Variables that give a subprocess a stand-in of its own, with the default settings apart from those named.

        They do not serve a child of `multiprocessing`, which takes its parent's `sys.path`. In such a worker of Dask's
        `LocalCluster`, call `install().configure(device_count=2)` through `Client.run`.
        """
        settings["device_count"] = device_count
        if unknown := settings.keys() - dict(Settings._fields_).keys():
            raise AttributeError(f"the stand-in has no setting {', '.join(sorted(unknown))}")
        return {
            **cupy_environment(),
            **{f"GPUSEWER_STAND_IN_{name.upper()}": str(value) for name, value in settings.items()},
            "GPUSEWER_STAND_IN_CACHE": str(cache_folder()),
            "LD_LIBRARY_PATH": _put_first(self.path.parent, "LD_LIBRARY_PATH"),
            "PYTHONPATH": _put_first(PACKAGE / "on_path", "PYTHONPATH"),
        }

    def counters(self):
        """What all the devices have done since the last reset."""
        kernels = defaultdict(KernelCounters)
        for line in self.library.stand_in_launches().decode().splitlines():
            name, *numbers = line.split()
            *shape, launches, instructions, float64_instructions, longest_thread = map(int, numbers)
            kernel = kernels[name]
            kernel.launches += launches
            kernel.shapes[tuple(shape[:3]), tuple(shape[3:])] = launches
            kernel.instructions += instructions
            kernel.float64_instructions += float64_instructions
            kernel.longest_thread = max(kernel.longest_thread, longest_thread)
        traffic = Traffic.in_dll(self.library, "stand_in_traffic")
        return Counters(**{name: getattr(traffic, name) for name, _ in Traffic._fields_}, kernels=dict(kernels))

    def reset_counters(self):
        self.library.stand_in_reset_counters()


def _put_first(folder, variable):
    return os.pathsep.join(filter(None, [str(folder), os.environ.get(variable)]))
