// An empty kernel, whose launch shows whether a GPU and its driver can run this build's code.
#include "probe.hpp"

namespace hx::gpu {
namespace {

__global__ void nothing() {}

}  // namespace

cudaError_t launch_probe() {
    nothing<<<1, 1>>>();
    const cudaError_t error = cudaGetLastError();
    return error != cudaSuccess ? error : cudaStreamSynchronize(nullptr);
}

}  // namespace hx::gpu
