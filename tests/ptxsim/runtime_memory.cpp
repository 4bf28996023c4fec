// The runtime's calls that allocate, copy and fill.
#include <bit>
#include <cstring>

#include "counters.hpp"
#include "fault.hpp"
#include "memory.hpp"
#include "streams.hpp"

using namespace ptxsim;

namespace {

std::uint64_t address_of(const void* pointer) { return std::bit_cast<std::uint64_t>(pointer); }

/// One end of a copy.
struct End {
    char* host;
    bool on_device = false, pageable = true;

    End(const void* pointer, std::size_t bytes)
        : host(static_cast<char*>(const_cast<void*>(pointer))) {
        const std::uint64_t address = address_of(pointer);
        if (const Region* region = memory().find(address, bytes)) {
            host = region->host + (address - region->begin);
            on_device = region->kind == Region::device;
            pageable = false;
        } else if (memory().is_device_address(address) || memory().find(address, 1) != nullptr) {
            fail("a copy or fill of ", bytes, " bytes is out of bounds");
        }
    }
};

cudaError_t allocate(void** pointer, std::size_t bytes, Region::Kind kind) {
    const auto held = lock();
    forbid_in_capture("memory is allocated");
    *pointer = nullptr;
    if (kind == Region::device && memory().used + bytes > memory().capacity) {
        return report(cudaErrorMemoryAllocation);
    }
    ++counters().allocations;
    if (bytes > 0) *pointer = std::bit_cast<void*>(memory().allocate(bytes, kind).begin);
    return cudaSuccess;
}

cudaError_t release(void* pointer, Region::Kind kind) {
    if (pointer == nullptr) return cudaSuccess;
    const auto held = lock();
    synchronize_device();
    if (!memory().release(address_of(pointer), kind)) fail("cannot free the pointer ", pointer);
    return cudaSuccess;
}

}  // namespace

cudaError_t cudaMalloc(void** pointer, size_t bytes) {
    return allocate(pointer, bytes, Region::device);
}
cudaError_t cudaFree(void* pointer) { return release(pointer, Region::device); }
cudaError_t cudaFreeHost(void* pointer) { return release(pointer, Region::pinned); }

cudaError_t cudaMallocHost(void** pointer, size_t bytes) {
    return allocate(pointer, bytes, Region::pinned);
}

cudaError_t cudaHostAlloc(void** pointer, size_t bytes, unsigned) {
    return cudaMallocHost(pointer, bytes);
}

cudaError_t cudaHostGetDevicePointer(void** device, void* host, unsigned) {
    const auto held = lock();
    *device = host;  // addresses are unified
    return End(host, 1).pageable ? report(cudaErrorInvalidValue) : cudaSuccess;
}

cudaError_t cudaMemGetInfo(size_t* free, size_t* total) {
    const auto held = lock();
    *total = memory().capacity;
    *free = *total - memory().used;
    return cudaSuccess;
}

cudaError_t cudaMemcpyAsync(void* to, const void* from, size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream) {
    if (bytes == 0) return cudaSuccess;
    const auto held = lock();
    const End target(to, bytes), source(from, bytes);
    if (kind != cudaMemcpyDefault && kind != 2 * int{source.on_device} + int{target.on_device}) {
        fail("a copy's direction does not match its pointers");
    }
    const bool crosses = target.on_device != source.on_device;
    std::vector<char> staged;  // pageable memory is read before the call returns
    if (source.pageable) staged.assign(source.host, source.host + bytes);
    const auto copy = [=, staged = std::move(staged)] {
        if (crosses)
            (target.on_device ? counters().bytes_to_device : counters().bytes_to_host) += bytes;
        if (!source.pageable) note_access(source.host, bytes, Access::read);
        note_access(target.host, bytes, Access::write);
        std::memmove(target.host, source.pageable ? staged.data() : source.host, bytes);
        return 5e-6 + static_cast<double>(bytes) / (crosses ? 2e10 : 5e11);
    };
    enqueue(stream, {Work::Kind::other, "a copy", copy});
    return cudaSuccess;
}

cudaError_t cudaMemcpy(void* to, const void* from, size_t bytes, cudaMemcpyKind kind) {
    const auto held = lock();
    cudaMemcpyAsync(to, from, bytes, kind, nullptr);
    if (!End(to, bytes).on_device || !End(from, bytes).on_device) synchronize(nullptr);
    return cudaSuccess;
}

cudaError_t cudaMemsetAsync(void* pointer, int value, size_t bytes, cudaStream_t stream) {
    if (bytes == 0) return cudaSuccess;
    const auto held = lock();
    const End target(pointer, bytes);
    if (target.pageable) fail("cudaMemset was given a host pointer");
    const auto fill = [=] {
        note_access(target.host, bytes, Access::write);
        std::memset(target.host, value, bytes);
        return 2e-6;
    };
    enqueue(stream, {Work::Kind::other, "a fill", fill});
    return cudaSuccess;
}

cudaError_t cudaMemset(void* pointer, int value, size_t bytes) {
    return cudaMemsetAsync(pointer, value, bytes, nullptr);
}

/// For a stand-in for CUDA-aware MPI, which reaches device memory without waiting for streams.
extern "C" void* ptxsim_host_view(const void* pointer, size_t bytes) {
    const auto held = lock();
    return End(pointer, bytes).host;
}
