// Error checks, and the back end's memory functions, on the CUDA runtime.
#include "runtime.hpp"

#include <map>

#include "devices.hpp"
#include "launch.hpp"

namespace hx::gpu {

void check(cudaError_t error, const char* doing) {
    if (error == cudaSuccess) return;
    cudaGetLastError();
    const std::string message =
        text("CUDA failed while ", doing, ": ", cudaGetErrorString(error), ".");
    if (error == cudaErrorMemoryAllocation) throw OutOfMemory(message);
    throw std::runtime_error(message);
}

void check_launch() {
    check(cudaGetLastError(), "launching a kernel");
    if (settings().check_every_launch) synchronize();
}

void synchronize() { check(cudaStreamSynchronize(nullptr), "running kernels"); }

void HostBuffer::reserve(std::size_t bytes) {
    if (bytes <= capacity_) return;
    leave_queue();
    synchronize();  // earlier work may still use the old memory
    const std::size_t capacity = bytes + bytes / 4 + 4096;
    void* memory = nullptr;
    check(cudaHostAlloc(&memory, capacity, cudaHostAllocMapped | cudaHostAllocPortable),
          text("pinning ", capacity, " bytes of host memory").c_str());
    memory_.reset(memory);
    capacity_ = capacity;
}

Workspace::Workspace() {
    std::size_t free = 0;
    check(cudaMemGetInfo(&free, &memory_size), "measuring memory");
    result.reserve(most_result_bytes);
    partial.resize(most_result_bytes * most_reduction_blocks);
    blocks_done.assign_zeros(1);
}

Workspace& workspace() {
    thread_local std::map<int, Workspace> by_device;
    return by_device[settings().device];
}

}  // namespace hx::gpu

namespace hx::backend {

using gpu::check;

void* allocate(std::size_t bytes) {
    gpu::leave_queue();  // behind the brake, a growing array would lose its contents
    void* memory = nullptr;
    const cudaError_t error = cudaMalloc(&memory, bytes);
    if (error == cudaErrorMemoryAllocation) {
        cudaGetLastError();
        std::size_t free = 0, total = 0;
        cudaMemGetInfo(&free, &total);
        throw OutOfMemory(text("GPU ", gpu::settings().device, " is out of memory: ", bytes,
                               " bytes were asked for, and ", free, " of ", total, " are free."));
    }
    check(error, "allocating memory");
    return memory;
}

void wait() noexcept { cudaStreamSynchronize(nullptr); }

void release(void* memory) noexcept {
    try {
        gpu::flush_queue();
    } catch (const std::runtime_error&) {  // NOLINT(bugprone-empty-catch): the next wait reports it
    }
    cudaFree(memory);
}

std::shared_ptr<void> allocate_mailbox(std::size_t bytes) {
    const auto buffer = std::make_shared<gpu::HostBuffer>();
    buffer->reserve(bytes);
    return {buffer, buffer->data()};
}

void upload(void* device, const void* host, std::size_t bytes) {
    if (bytes == 0) return;
    gpu::leave_queue();
    check(cudaMemcpy(device, host, bytes, cudaMemcpyHostToDevice), "uploading");
}

void download(void* host, const void* device, std::size_t bytes) {
    if (bytes == 0) return;
    gpu::leave_queue();
    check(cudaMemcpy(host, device, bytes, cudaMemcpyDeviceToHost), "downloading");
}

void copy(void* to, const void* from, std::size_t bytes) {
    if (queue_is_open()) return gpu::copy_in_queue(to, from, bytes);
    // Either end may be mapped host memory.
    if (bytes > 0) check(cudaMemcpyAsync(to, from, bytes, cudaMemcpyDefault), "copying");
}

void zero(void* device, std::size_t bytes) {
    if (queue_is_open()) return gpu::zero_in_queue(device, bytes);
    if (bytes > 0) check(cudaMemsetAsync(device, 0, bytes), "clearing memory");
}

std::size_t memory_size() { return gpu::workspace().memory_size; }

}  // namespace hx::backend
