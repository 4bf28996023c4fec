// Errors, pinned memory and scratch space. Kernels and whole graphs go to the default stream.
#pragma once

#include <cuda_runtime.h>

#include "base/backend.hpp"
#include "base/errors.hpp"

namespace hx::gpu {

void check(cudaError_t error, const char* doing);
void check_launch();
void synchronize();

/// Page-locked host memory. Addresses are unified, so kernels use the same pointer.
class HostBuffer {
  public:
    /// Makes room for `bytes`. Growing discards the contents.
    void reserve(std::size_t bytes);
    void* data() const { return memory_.get(); }

  private:
    std::unique_ptr<void, cudaError_t (*)(void*)> memory_{nullptr, cudaFreeHost};
    std::size_t capacity_ = 0;
};

/// What the primitives keep between calls, so that a steady run allocates nothing.
struct Workspace {
    static constexpr std::size_t most_result_bytes = 512;
    static constexpr int most_reduction_blocks = 1024;

    Workspace();

    HostBuffer result;         // where a kernel leaves a few numbers for the host
    Array<std::byte> partial;  // a result for each block
    Array<unsigned> blocks_done;
    Array<std::byte> scratch;
    Array<std::uint32_t> spare_keys;
    Array<int> spare_values;
    std::size_t memory_size = 0;

    /// Waits for the stream, and returns what a kernel left in `result`.
    template <class T>
    T await_result() const {
        synchronize();
        return *static_cast<const T*>(result.data());
    }
};

/// Returns the workspace of the calling thread on its current device.
Workspace& workspace();

inline int blocks_for(int items, int per_block) { return (items - 1) / per_block + 1; }

}  // namespace hx::gpu
