// Tries this build's code on a GPU.
#pragma once

#include <cuda_runtime.h>

namespace hx::gpu {

/// Runs an empty kernel on the current device, and waits for it.
cudaError_t launch_probe();

}  // namespace hx::gpu
