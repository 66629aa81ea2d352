"""The stand-in CUDA driver is right: CuPy and small kernels give NumPy's answers on it, and faults are reported."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.support import cuda_driver, needs

if reason := cuda_driver.obstacle():
    needs(False, reason)
driver = cuda_driver.install()
cupy = pytest.importorskip("cupy")

DriverError = cupy.cuda.driver.CUDADriverError
CudaError = cupy.cuda.runtime.CUDARuntimeError
WARP = 32
LANES = np.arange(WARP)
PREAMBLE = """
#define ALL 0xffffffffu
#define T int(threadIdx.x)
#define I int(blockIdx.x * blockDim.x + threadIdx.x)
"""


@pytest.fixture(autouse=True)
def _devices():
    with driver.switched_on():
        yield


def kernel(parameters, body, before=""):
    source = f'{PREAMBLE}{before}\nextern "C" __global__ void probe({parameters}) {{\n{body}\n}}'
    return cupy.RawKernel(source, "probe", options=("--std=c++17",))


def run(body, threads=WARP, blocks=1, before="", **launch):
    """What a kernel leaves in `out`, which has a zero for each thread."""
    out = cupy.zeros(blocks * threads, np.int32)
    kernel("int* out", body, before)((blocks,), (threads,), (out,), **launch)
    return out.get()


def evaluate(expressions, c_type, x, y):
    """A row for each expression in `x` and `y`, from one kernel."""
    rows = "".join(f"out[{row * len(x)} + T] = {expression};\n" for row, expression in enumerate(expressions))
    body = f"const {c_type} x = xs[T], y = ys[T];\n{rows}"
    out = cupy.empty((len(expressions), len(x)), x.dtype)
    probe = kernel(f"const {c_type}* xs, const {c_type}* ys, {c_type}* out", body)
    probe((1,), (len(x),), (cupy.asarray(x), cupy.asarray(y), out))
    return dict(zip(expressions, out.get(), strict=True))


def assert_exact(expected, c_type, x, y):
    for expression, values in evaluate(expected, c_type, x, y).items():
        np.testing.assert_array_equal(values, np.asarray(expected[expression]).astype(x.dtype), expression)


def child(code, **settings):
    environment = os.environ | driver.environment(**settings)
    return subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)


# Threads that work together


def test_barriers_order_the_steps_of_a_scan():
    scan = """
    __shared__ int sums[200];
    sums[T] = I;
    for (int step = 1; step < blockDim.x; step *= 2) {
      __syncthreads();
      const int before = T >= step ? sums[T - step] : 0;
      __syncthreads();
      sums[T] += before;
    }
    out[I] = sums[T];"""
    expected = np.arange(600).reshape(3, 200).cumsum(axis=1).ravel()
    assert np.array_equal(run(scan, 200, 3), expected)
    assert not np.array_equal(run(scan.replace("__syncthreads();", "", 1), 200, 3), expected)


def test_dynamic_shared_memory_lies_beside_the_static():
    body = """
    __shared__ int fixed[64];
    extern __shared__ int flexible[];
    fixed[T] = T;
    flexible[T] = 100 * T;
    __syncthreads();
    out[T] = fixed[63 - T] + flexible[(T + 1) % 64];"""
    threads = np.arange(64)
    assert np.array_equal(run(body, 64, shared_mem=256), 63 - threads + 100 * np.roll(threads, -1))
    with pytest.raises(DriverError, match="illegal memory access"):
        run(body, 64, shared_mem=128)


def test_shuffles_and_votes():
    x = np.random.default_rng(0).integers(-1000, 1000, (2, WARP), dtype=np.int32)
    y = np.random.default_rng(1).integers(0, WARP, (2, WARP), dtype=np.int32)
    x[1] = abs(x[1]) + 1

    def to_all(values):
        return np.repeat(values, WARP)

    expected = {
        "__shfl_down_sync(ALL, x, 3)": x[:, np.where(LANES + 3 < WARP, LANES + 3, LANES)],
        "__shfl_down_sync(ALL, x, 3, 8)": x[:, np.where(LANES % 8 + 3 < 8, LANES + 3, LANES)],
        "__shfl_up_sync(ALL, x, 5)": x[:, np.where(LANES >= 5, LANES - 5, LANES)],
        "__shfl_up_sync(ALL, x, 5, 16)": x[:, np.where(LANES % 16 >= 5, LANES - 5, LANES)],
        "__shfl_xor_sync(ALL, x, 9)": x[:, LANES ^ 9],
        "__shfl_xor_sync(ALL, x + 1e10, 16) - 1e10": x[:, LANES ^ 16],
        "__shfl_sync(ALL, x, y)": np.take_along_axis(x, y, axis=1),
        "__shfl_sync(ALL, x, 6, 4)": x[:, LANES // 4 * 4 + 2],
        "__ballot_sync(ALL, x > 0)": to_all(((x > 0) << LANES).sum(axis=1)),
        "__any_sync(ALL, x < 0)": to_all([1, 0]),
        "__all_sync(ALL, x > 0)": to_all([0, 1]),
        "__match_any_sync(ALL, y)": ((y[:, :, None] == y[:, None, :]) << LANES).sum(axis=2),
        "__reduce_min_sync(ALL, x)": to_all(x.min(axis=1)),
        "__reduce_add_sync(ALL, x)": to_all(x.sum(axis=1)),
        "__syncthreads_count(x > 0)": to_all([(x > 0).sum()] * 2),
        "__syncthreads_and(x > 0)": to_all([0, 0]),
        "__syncthreads_or(x < 0)": to_all([1, 1]),
    }
    assert_exact({text: values.ravel() for text, values in expected.items()}, "int", x.ravel(), y.ravel())


def test_lanes_that_diverge_meet_under_their_own_masks():
    body = """
    int value = T;
    if (T % 2) {
      for (int turn = 0; turn < 3; ++turn) value = __shfl_sync(0xaaaaaaaau, value, (T + 2) % 32);
    } else {
      value = __shfl_xor_sync(0x55555555u, value, 4);
    }
    out[T] = __shfl_xor_sync(ALL, value, 1);"""
    assert np.array_equal(run(body), np.where(LANES % 2, (LANES + 6) % WARP, LANES ^ 4)[LANES ^ 1])


def test_nobody_waits_for_a_thread_that_has_returned():
    body = """
    __shared__ int values[40];
    if (T >= 40) return;
    values[T] = T + 1;
    __syncthreads();
    out[T] = values[39 - T];"""
    assert run(body, 96).tolist() == [*range(40, 0, -1), *[0] * 56]


def test_atomics_count_across_blocks():
    body = """
    atomicAdd(out, I);
    atomicMax(out + 1, I % 77);
    atomicMin(out + 2, 5 - I);
    atomicAdd(out + 3, atomicCAS(out + 4, 0, 9) == 0);
    atomicAdd((float*)out + 5, 0.5f);"""
    out = run(body, 50, 4)
    assert (*out[:5], out.view(np.float32)[5]) == (199 * 100, 76, -194, 1, 9, 100)


# One thread's work


def test_two_structures_are_passed_by_value():
    structures = """
    struct Launch { signed char shift; double scale; short picks[3]; };
    struct Arguments { int count; const float* values; double* out; };"""
    body = "if (T < given.count) given.out[T] = given.values[launch.picks[T]] * launch.scale + launch.shift;"
    launch = np.array([(-3, 0.1, (4, 0, 2))], np.dtype([("", "i1"), ("", "f8"), ("", "i2", 3)], align=True))
    values, out = cupy.asarray(np.arange(10, 15, dtype=np.float32)), cupy.zeros(4)
    given = np.array([(3, values.data.ptr, out.data.ptr)], np.dtype("i4,u8,u8", align=True))
    kernel("Launch launch, Arguments given", body, structures)((1,), (WARP,), (launch, given))
    assert out.get() == pytest.approx([-1.6, -2, -1.8, 0])


def test_calls_local_memory_and_constants_survive_a_barrier():
    functions = """
    __constant__ int weights[4] = {2, -3, 5, 7};
    struct Pair { int sum; int last; };
    __device__ __noinline__ Pair weigh(const int* values, int count) {
      __syncthreads();
      Pair pair = {0, values[count - 1]};
      for (int k = 0; k < count; ++k) pair.sum += weights[k % 4] * values[k];
      return pair;
    }"""
    body = """
    int own[40];
    for (int k = 0; k < 40; ++k) own[k] = T * k;
    const Pair pair = weigh(own, T + 1);
    out[T] = pair.sum - pair.last;"""
    expected = LANES * (np.resize([2, -3, 5, 7], WARP) * LANES).cumsum() - LANES**2
    assert np.array_equal(run(body, before=functions), expected)


def test_every_thread_of_a_grid_in_three_dimensions_runs_once():
    body = """
    const int block = (blockIdx.z * gridDim.y + blockIdx.y) * gridDim.x + blockIdx.x;
    const int thread = (threadIdx.z * blockDim.y + threadIdx.y) * blockDim.x + threadIdx.x;
    out[block * 30 + thread] += 1;"""
    out = cupy.zeros(24 * 30, np.int32)
    kernel("int* out", body)((2, 3, 4), (5, 2, 3), (out,))
    assert (out.get() == 1).all()


@pytest.mark.parametrize(
    ("c_type", "dtype"),
    [("int", np.int32), ("unsigned", np.uint32), ("long long", np.int64), ("unsigned long long", np.uint64)],
)
def test_integer_arithmetic(c_type, dtype):
    limits, random = np.iinfo(dtype), np.random.default_rng(2)
    x, y = random.integers(limits.min, limits.max, (2, 256), dtype=dtype)
    y = y >> random.integers(0, limits.bits - 8, 256).astype(dtype) | 1
    whole_x, whole_y = x.astype(object), y.astype(object)
    quotient = abs(whole_x) // abs(whole_y) * np.sign(whole_x * whole_y)
    high = {np.int32: "__mulhi", np.uint32: "__umulhi", np.int64: "__mul64hi", np.uint64: "__umul64hi"}[dtype]
    expected = {
        "x * y + x - y": x * y + x - y,
        "x / y": quotient,
        "x % y": whole_x - quotient * whole_y,
        "x / 7": abs(whole_x) // 7 * np.sign(whole_x),
        f"{high}(x, y)": whole_x * whole_y >> limits.bits,
        "x >> (y & 31)": x >> (y & 31),
        "x << (y & 31)": x << (y & 31),
        "x >> 5 & 0x3ff": x >> 5 & 0x3FF,
        "x & ~y ^ (x | 9)": x & ~y ^ (x | 9),
        "min(x, y)": np.minimum(x, y),
        "x < y": x < y,
        "(signed char)x": x.astype(np.int8),
        "(unsigned short)x": x.astype(np.uint16),
        "__popcll(x)": np.bitwise_count(x.astype(np.uint64)),
        "__clzll(y)": [64 - int(value).bit_length() for value in y.astype(np.uint64)],
        "__ffsll(x)": [(value & -value).bit_length() for value in whole_x],
    }
    assert_exact(expected, c_type, x, y)


@pytest.mark.parametrize(("c_type", "dtype"), [("float", np.float32), ("double", np.float64)])
def test_exact_floating_point_with_infinities_and_nan(c_type, dtype):
    samples = np.array([0.1, -0.7, 1, 2.5, -3.5, 1234.567, 3e9, -3e9, np.inf, -np.inf, np.nan], dtype)
    x, y = (values.ravel() for values in np.meshgrid(samples, samples))
    with np.errstate(invalid="ignore"):
        expected = {
            "x - y": x - y,
            "x * y": x * y,
            "x / y": x / y,
            "sqrt(x)": np.sqrt(x),
            "fmin(x, y)": np.fmin(x, y),
            "fmax(x, y)": np.fmax(x, y),
            "copysign(x, y)": np.copysign(x, y),
            "floor(x)": np.floor(x),
            "ceil(x)": np.ceil(x),
            "rint(x)": np.rint(x),
            "x < y": x < y,
            "!(x <= y)": ~(x <= y),
            "x != y": x != y,
            "x == x ? int(x) : 0": np.nan_to_num(np.trunc(x.astype(float)).clip(-(2**31), 2**31 - 1)),
            "float(x)": x.astype(np.float32),
        }
    assert_exact(expected, c_type, x, y)


def test_fusing_rounding_and_flushing():
    x, y = np.float32([1 + 2**-12]), np.float32([2**-100])
    expected = {
        "fmaf(x, x, -1.0f)": [2**-11 + 2**-24],  # rounding the product would lose the last term
        "__fadd_ru(x, y)": np.nextafter(x, 2),
        "__fadd_rd(x, -y)": np.nextafter(x, 0),
        "x + y": x,
        "y * 1e-10f": [0],
    }
    assert_exact(expected, "float", x, y)


def test_float64_keeps_its_denormals_beside_float32():
    x, y = np.array([1e-310, 1e-300]), np.array([3e-320, 1e-15])
    expected = {"x + y": x + y, "x * y": x * y, "x > y": x > y, "ceil(x)": [1, 1], "float(x) * float(y)": [0, 0]}
    assert_exact(expected, "double", x, y)


@pytest.mark.parametrize(("c_type", "dtype"), [("float", np.float32), ("double", np.float64)])
def test_the_mathematical_library(c_type, dtype):
    x, y = np.random.default_rng(3).uniform(0.01, 9, (2, 200)).astype(dtype)
    expected = {
        "exp(-x)": np.exp(-x),
        "exp2(x)": np.exp2(x),
        "log(x)": np.log(x),
        "log2(x)": np.log2(x),
        "pow(x, y)": x**y,
        "cbrt(x)": np.cbrt(x),
        "rsqrt(x)": x**-0.5,
        "sin(x)": np.sin(x),
        "cos(x * 1000000)": np.cos(x * 1000000),
        "atan2(x, y)": np.arctan2(x, y),
        "tanh(x)": np.tanh(x),
        "fmod(x, y)": np.fmod(x, y),
    }
    for expression, values in evaluate(expected, c_type, x, y).items():
        np.testing.assert_allclose(values, expected[expression], rtol=8 * np.finfo(dtype).eps, err_msg=expression)


# Faults


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('asm volatile("pmevent 1;");', "cannot translate `pmevent 1`"),
        ('asm("add.sat.s32 %0, %0, 1;" : "+r"(out[T]));', "unknown modifier sat"),
        ("if (T == 7) __trap();", "trap"),
        ("*(int*)((char*)out + 2) = 1;", "misaligned"),
        ("if (T) __syncthreads(); else out[0] = __shfl_sync(ALL, T, 1);", "deadlock"),
        ("if (T) __syncthreads(); else out[0] = __syncthreads_count(1);", "different barriers"),
        ("out[T] = __shfl_sync(1, T, 0);", "missing from the mask"),
    ],
)
def test_a_faulty_kernel_is_refused_by_name_and_the_next_one_runs(body, message):
    with pytest.raises(DriverError, match=f"kernel probe: .*{message}"):
        run(body)
    assert np.array_equal(run("out[T] = __shfl_xor_sync(ALL, T, 1);"), LANES ^ 1)


def test_launch_bounds_hold():
    bounded = cupy.RawKernel('extern "C" __global__ void __launch_bounds__(256) bounded() {}', "bounded")
    assert bounded.max_threads_per_block == 256
    bounded((1,), (256,), ())
    for grid, block in (((1,), (257,)), ((1, 2**16), (32,))):
        with pytest.raises(DriverError, match="INVALID_VALUE"):
            bounded(grid, block, ())


def test_memory_that_nobody_wrote_is_not_zero():
    with cupy.cuda.using_allocator(None):
        assert np.isnan(cupy.empty(8, np.float32).get()).all()
    assert run("__shared__ volatile int unset[32]; out[T] = unset[T];").all()


def test_going_past_the_end_of_an_allocation_fails():
    fill = kernel("int* out", "out[T] = 1;")
    with cupy.cuda.using_allocator(None):
        out = cupy.zeros(20, np.int32)
    fill((1,), (20,), (out,))
    with pytest.raises(DriverError, match="illegal memory access"):
        fill((1,), (21,), (out,))
    with pytest.raises(CudaError, match="within one allocation"):
        out.data.copy_from_host(np.zeros(21, np.int32).ctypes.data, 84)


def test_a_kernel_reaches_only_its_own_device():
    fill = kernel("int* out", "out[T] = 1;")
    on_first, on_host = cupy.zeros(WARP, np.int32), np.zeros(WARP, np.int32)
    with cupy.cuda.Device(1):
        on_second = cupy.zeros(WARP, np.int32)
        fill((1,), (WARP,), (np.uint64(on_second.data.ptr),))
        assert on_second.get().all()
        for address in (on_first.data.ptr, on_host.ctypes.data):
            with pytest.raises(DriverError, match="illegal memory access"):
                fill((1,), (WARP,), (np.uint64(address),))
    assert not on_first.get().any()
    assert cupy.asarray(on_second).get().all()  # a copy between devices is fine


def test_a_full_device_gives_cupys_own_error():
    cupy.get_default_memory_pool().free_all_blocks()
    free, total = cupy.cuda.runtime.memGetInfo()
    with driver.changed(memory_limit=total - free + 2**25), cupy.cuda.using_allocator(cupy.cuda.MemoryPool().malloc):
        held = cupy.empty(3 * 2**23, np.uint8)
        with pytest.raises(cupy.cuda.memory.OutOfMemoryError):
            cupy.empty(2**24, np.uint8)
        del held
        cupy.empty(2**25, np.uint8)


# CuPy's own routines


@pytest.mark.parametrize(
    "routine",
    [
        lambda xp, a: xp.ascontiguousarray(a.T.astype(np.float32)),
        lambda xp, a: a[xp.asarray([5, 1, 5])],
        lambda xp, a: a[a > 0.9],
        lambda xp, a: a.argmin(axis=0),
        lambda xp, a: a.sum(),
        lambda xp, a: xp.argsort(a, axis=0),
        lambda xp, a: xp.sort(a[0]),
        lambda xp, a: xp.lexsort(a[:2]),
    ],
    ids=["copy", "take", "mask", "argmin", "sum", "argsort", "sort", "lexsort"],
)
def test_cupy_agrees_with_numpy(routine):
    values = np.random.default_rng(4).random((300, 7))
    np.testing.assert_allclose(cupy.asnumpy(routine(cupy, cupy.asarray(values))), routine(np, values), rtol=1e-12)


def test_arrays_of_other_libraries_share_their_memory():
    with cupy.cuda.Device(1):
        own = cupy.asarray(LANES)

        class Foreign:
            __cuda_array_interface__ = own.__cuda_array_interface__

        for view in (cupy.asarray(Foreign()), cupy.from_dlpack(own)):
            assert (view.data.ptr, view.device.id) == (own.data.ptr, 1)


def test_streams_events_and_host_threads():
    def work(number):
        with cupy.cuda.Device(number % 2), cupy.cuda.Stream(non_blocking=True) as stream:
            start = stream.record()
            out = run("out[T] = __shfl_xor_sync(ALL, T, 1);")
            end = stream.record()
            end.synchronize()
            return np.array_equal(out, LANES ^ 1) and cupy.cuda.get_elapsed_time(start, end) > 0

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(work, range(16)))


# Switches and counters


def test_launches_copies_and_instructions_are_counted():
    body = "double x = out[I];\n#pragma unroll 1\nfor (int k = 0; k < turns; ++k) x = x * x + 0.1;\nout[I] = x;"
    iterate = kernel("double* out, int turns", body)

    def count(turns):
        driver.reset_counters()
        out = cupy.asarray(np.zeros(96))
        iterate((3,), (32,), (out, np.int32(turns)))
        iterate((1,), (4,), (out, np.int32(turns)))
        out[:10].get()
        return driver.counters()

    few, many = count(10), count(30)
    assert (many.launches, many.uploaded_bytes, many.downloaded_bytes) == (2, 96 * 8, 10 * 8)
    assert many.kernels["probe"].shapes == {((3, 1, 1), (32, 1, 1)): 1, ((1, 1, 1), (4, 1, 1)): 1}
    assert (few.float64_instructions, many.float64_instructions) == (100 * 10, 100 * 30)
    assert many.instructions - few.instructions == 100 * 20 * 4  # a multiply-add, a count, a comparison and a branch
    assert many.kernels["probe"].longest_thread * 100 == many.instructions


def test_switched_off_there_is_no_device():
    assert cupy.cuda.runtime.getDeviceCount() == 2
    with driver.changed(device_count=0):
        assert not cupy.cuda.is_available()
        with pytest.raises(CudaError, match="cudaErrorNoDevice"):
            cupy.zeros(1)
    with driver.changed(driver_version=12080), pytest.raises(CudaError, match="cudaErrorInsufficientDriver"):
        cupy.cuda.runtime.getDevice()


def test_a_subprocess_has_devices_only_with_the_environment():
    code = "import cupy; print(cupy.arange(5).get().sum(), cupy.cuda.runtime.getDeviceCount())"
    assert child(code).stdout == "10 2\n"
    assert "invalid value for --gpu-architecture" in child(code, compute_capability=61).stderr
    bare = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "cudaErrorInsufficientDriver" in bare.stderr


def test_the_driver_can_be_asked_without_cupy():
    code = """
import ctypes
cuda, version, major = ctypes.CDLL("libcuda.so.1"), ctypes.c_int(), ctypes.c_int()
cuda.cuDriverGetVersion(ctypes.byref(version))
print(cuda.cuInit(0), cuda.cuDeviceGetAttribute(ctypes.byref(major), 75, 0), version.value, major.value)"""
    assert child(code, driver_version=12040, compute_capability=61).stdout == "0 0 12040 6\n"
