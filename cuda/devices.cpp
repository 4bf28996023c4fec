// Lists the GPUs, opens one, and keeps each thread's settings.
#include "devices.hpp"

#include <cuda_profiler_api.h>

#include "probe.hpp"
#include "runtime.hpp"

namespace hx::gpu {
namespace {

constexpr int oldest_capability = 75;

thread_local Settings current;

std::string explain(cudaError_t error) {
    cudaGetLastError();  // clears the error, which the next launch would otherwise report
    return cudaGetErrorString(error);
}

}  // namespace

std::vector<DeviceInfo> list_devices() {
    int count = 0;
    if (const cudaError_t error = cudaGetDeviceCount(&count); error != cudaSuccess) {
        const char* hint = error == cudaErrorInsufficientDriver
                               ? "There is no NVIDIA driver, or it is too old for this build"
                               : "CUDA found no GPU";
        throw std::runtime_error(text(hint, " (", explain(error), ")."));
    }
    std::vector<DeviceInfo> all;
    for (int id = 0; id < count; ++id) {
        cudaDeviceProp p{};
        int mode = 0;
        check(cudaGetDeviceProperties(&p, id), "describing a GPU");
        check(cudaDeviceGetAttribute(&mode, cudaDevAttrComputeMode, id), "describing a GPU");
        const char* obstacle =
            10 * p.major + p.minor < oldest_capability ? "its compute capability is below 7.5"
            : mode == cudaComputeModeProhibited        ? "its compute mode is prohibited"
                                                       : "";
        all.push_back({id, p.name, p.major, p.minor, p.totalGlobalMem, obstacle});
    }
    return all;
}

std::string claim_device(int id) {
    // Since CUDA 12 this makes the context, so it fails if another process has exclusive use.
    cudaError_t error = cudaSetDevice(id);
    if (error == cudaSuccess) error = launch_probe();
    if (error == cudaErrorUnsupportedPtxVersion || error == cudaErrorNoKernelImageForDevice ||
        error == cudaErrorJitCompilationDisabled || error == cudaErrorJitCompilerNotFound) {
        return text(
            "this build has no machine code for it, and the driver does not compile its PTX (",
            explain(error), "); add the GPU to HOOMDX_CUDA_CODE, or update the driver");
    }
    return error == cudaSuccess ? "" : explain(error);
}

void activate(const Settings& settings) {
    check(cudaSetDevice(settings.device), "selecting the GPU");
    current = settings;
}

const Settings& settings() { return current; }

void synchronize_device() { check(cudaDeviceSynchronize(), "waiting for the GPU"); }

void set_profiling(bool on) { check(on ? cudaProfilerStart() : cudaProfilerStop(), "profiling"); }

}  // namespace hx::gpu
