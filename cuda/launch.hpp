// All of our kernels are launched here: at once, or into the open queue (see base/queue.hpp).
#pragma once

#include "base/queue.hpp"
#include "runtime.hpp"

namespace hx::gpu {

/// The first argument of every kernel, which must return at once if it is closed.
struct Gate {
    const int* brake;  // null outside a queue
    const int* flag;   // null outside `backend::unless`

    HX_DEVICE bool closed() const {
        return (brake != nullptr && *brake != 0) || (flag != nullptr && *flag != 0);
    }
};

Gate gate();

using Argument = std::span<const std::byte>;
void launch_erased(const void* kernel, int blocks, int threads,
                   std::span<const Argument> arguments);

template <class... Parameters>
void launch(void (*kernel)(Gate, Parameters...), int blocks, int threads,
            const std::type_identity_t<Parameters>&... arguments) {
    const Gate now = gate();
    const Argument all[] = {std::as_bytes(std::span(&now, 1)),
                            std::as_bytes(std::span(&arguments, 1))...};
    launch_erased(reinterpret_cast<const void*>(kernel), blocks, threads, all);
}

/// Calls a library that launches kernels on the stream that it is given. Those have no gate, so
/// they may write only scratch memory. Calls with the same `identity` must launch the same.
void call_library(Argument identity, std::function<void(cudaStream_t)> call);

/// Closes any open queue, and throws Braked if its brake was pulled.
void leave_queue();
/// Sends what an open queue holds to the default stream, before memory that it uses is freed.
void flush_queue();

// In a queue these stand for CUDA's own fill and copy, which no brake would stop.
void zero_in_queue(void* device, std::size_t bytes);
void copy_in_queue(void* to, const void* from, std::size_t bytes);

}  // namespace hx::gpu
