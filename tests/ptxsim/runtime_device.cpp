// The runtime's calls that describe and choose devices, and report errors. Simulated devices
// share one memory.
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cstring>
#include <set>
#include <utility>

#include "fault.hpp"
#include "memory.hpp"
#include "streams.hpp"

using namespace ptxsim;

namespace {

thread_local cudaError_t last_error = cudaSuccess;
thread_local int current_device = 0;

int device_count() {
    const char* visible = std::getenv("CUDA_VISIBLE_DEVICES");
    if (visible != nullptr && (*visible == '\0' || *visible == '-')) return 0;
    return static_cast<int>(setting("PTXSIM_DEVICES", 1));
}

/// In exclusive mode, the first process to use a device keeps it until it ends.
bool claim(int device) {
    static std::set<int> claimed;
    const char* folder = std::getenv("PTXSIM_EXCLUSIVE");
    if (folder == nullptr || claimed.contains(device)) return true;
    const std::string path = std::string(folder) + "/device" + std::to_string(device);
    const int file = open(path.c_str(), O_CREAT | O_RDWR | O_CLOEXEC, 0600);
    if (flock(file, LOCK_EX | LOCK_NB) == 0) return claimed.insert(device).second;
    close(file);
    return false;
}

}  // namespace

cudaError_t ptxsim::report(cudaError_t error) { return last_error = error; }
cudaError_t cudaGetLastError() { return std::exchange(last_error, cudaSuccess); }
cudaError_t cudaPeekAtLastError() { return last_error; }

const char* cudaGetErrorString(cudaError_t error) {
    switch (error) {
        case cudaSuccess: return "no error";
        case cudaErrorMemoryAllocation: return "out of memory";
        case cudaErrorNoDevice: return "no CUDA-capable device is detected";
        case cudaErrorInvalidDevice: return "invalid device ordinal";
        case cudaErrorDevicesUnavailable: return "the device is busy or unavailable";
        case cudaErrorUnsupportedPtxVersion: return "the PTX is from an unsupported toolchain";
        case cudaErrorNotReady: return "device not ready";
        default: return "invalid argument";
    }
}

cudaError_t cudaGetDeviceCount(int* count) {
    *count = device_count();
    return *count > 0 ? cudaSuccess : report(cudaErrorNoDevice);
}

cudaError_t cudaGetDevice(int* device) {
    *device = current_device;
    return cudaSuccess;
}

cudaError_t cudaSetDevice(int device) {
    const auto held = lock();
    if (device < 0 || device >= device_count()) return report(cudaErrorInvalidDevice);
    if (!claim(device)) return report(cudaErrorDevicesUnavailable);
    current_device = device;
    return cudaSuccess;
}

cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr attribute, int device) {
    if (device < 0 || device >= device_count()) return report(cudaErrorInvalidDevice);
    const auto capability = static_cast<int>(setting("PTXSIM_CAPABILITY", 80));
    const bool exclusive = std::getenv("PTXSIM_EXCLUSIVE") != nullptr;
    const std::map<cudaDeviceAttr, int> attributes = {
        {cudaDevAttrComputeCapabilityMajor, capability / 10},
        {cudaDevAttrComputeCapabilityMinor, capability % 10},
        {cudaDevAttrComputeMode,
         exclusive ? cudaComputeModeExclusiveProcess : cudaComputeModeDefault},
        {cudaDevAttrMultiProcessorCount, 2},
        {cudaDevAttrWarpSize, 32},
        {cudaDevAttrMaxThreadsPerBlock, 1024},
        {cudaDevAttrMaxThreadsPerMultiProcessor, 2048},
        {cudaDevAttrMaxGridDimX, INT32_MAX},
        {cudaDevAttrMaxSharedMemoryPerBlock, 48 << 10},
        {cudaDevAttrMaxSharedMemoryPerBlockOptin, 163 << 10},
        {cudaDevAttrCanMapHostMemory, 1},
        {cudaDevAttrUnifiedAddressing, 1}};
    if (!attributes.contains(attribute)) fail("device attribute ", attribute, " is not simulated");
    *value = attributes.at(attribute);
    return cudaSuccess;
}

cudaError_t cudaGetDeviceProperties(cudaDeviceProp* properties, int device) {
    const auto held = lock();
    *properties = {};
    std::strcpy(properties->name, "PTX simulator");
    properties->totalGlobalMem = memory().capacity;
    cudaDeviceGetAttribute(&properties->multiProcessorCount, cudaDevAttrMultiProcessorCount,
                           device);
    cudaDeviceGetAttribute(&properties->warpSize, cudaDevAttrWarpSize, device);
    cudaDeviceGetAttribute(&properties->maxThreadsPerBlock, cudaDevAttrMaxThreadsPerBlock, device);
    cudaDeviceGetAttribute(&properties->major, cudaDevAttrComputeCapabilityMajor, device);
    return cudaDeviceGetAttribute(&properties->minor, cudaDevAttrComputeCapabilityMinor, device);
}

extern "C" cudaError_t cudaProfilerStart() { return cudaSuccess; }
extern "C" cudaError_t cudaProfilerStop() { return cudaSuccess; }
