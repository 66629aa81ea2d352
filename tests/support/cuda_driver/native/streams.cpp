// Streams and events. All work is done by the time its call returns, so there is never anything to wait for.
#include <driver_types.h>

#include <chrono>

#include "devices.hpp"
#include "failure.hpp"

namespace {

using Clock = std::chrono::steady_clock;

struct Stream {
  int device;
  unsigned flags;
};

struct Event {
  Clock::time_point recorded;
};

// The handles up to this one are the default streams, which nobody made.
bool is_default(const Stream* stream) { return u64(stream) <= u64(cudaStreamPerThread); }

}  // namespace

extern "C" {

CUresult cudaStreamCreateWithFlags(Stream** stream, unsigned flags) {
  return status_of([&] { *stream = new Stream{current_device(), flags}; });
}

CUresult cudaStreamCreate(Stream** stream) { return cudaStreamCreateWithFlags(stream, cudaStreamDefault); }

CUresult cudaStreamCreateWithPriority(Stream** stream, unsigned flags, int) {
  return cudaStreamCreateWithFlags(stream, flags);
}

CUresult cudaStreamDestroy(Stream* stream) {
  delete stream;
  return CUDA_SUCCESS;
}

CUresult cudaStreamGetFlags(const Stream* stream, unsigned* flags) {
  *flags = is_default(stream) ? cudaStreamDefault : stream->flags;
  return CUDA_SUCCESS;
}

CUresult cudaStreamGetDevice(const Stream* stream, int* device) {
  return status_of([&] { *device = is_default(stream) ? current_device() : stream->device; });
}

CUresult cudaStreamIsCapturing(Stream*, cudaStreamCaptureStatus* status) {
  *status = cudaStreamCaptureStatusNone;
  return CUDA_SUCCESS;
}

CUresult cudaDeviceSynchronize() { return status_of(current_device); }

CUresult cudaStreamSynchronize(Stream*) { return status_of(current_device); }

CUresult cudaStreamQuery(Stream*) { return CUDA_SUCCESS; }

CUresult cudaStreamWaitEvent(Stream*, Event*, unsigned) { return CUDA_SUCCESS; }

CUresult cudaEventCreate(Event** event) {
  *event = new Event;
  return CUDA_SUCCESS;
}

CUresult cudaEventCreateWithFlags(Event** event, unsigned) { return cudaEventCreate(event); }

CUresult cudaEventDestroy(Event* event) {
  delete event;
  return CUDA_SUCCESS;
}

CUresult cudaEventRecord(Event* event, Stream*) {
  event->recorded = Clock::now();
  return CUDA_SUCCESS;
}

CUresult cudaEventRecordWithFlags(Event* event, Stream* stream, unsigned) { return cudaEventRecord(event, stream); }

CUresult cudaEventQuery(Event*) { return CUDA_SUCCESS; }

CUresult cudaEventSynchronize(Event*) { return CUDA_SUCCESS; }

CUresult cudaEventElapsedTime(float* milliseconds, const Event* start, const Event* end) {
  *milliseconds = std::chrono::duration<float, std::milli>(end->recorded - start->recorded).count();
  return CUDA_SUCCESS;
}
}
