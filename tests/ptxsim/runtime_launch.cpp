// The runtime's calls that register and launch kernels, most of which only nvcc's stubs make.
#include <cxxabi.h>
#include <fatbinary_section.h>

#include "fault.hpp"
#include "machine.hpp"
#include "streams.hpp"

using namespace ptxsim;

namespace {

template <class T>
T field(const char* base, std::size_t offset) {
    T value;
    std::memcpy(&value, base + offset, sizeof value);
    return value;
}

/// A fat binary is a header and a run of entries, each a header and a payload. NVIDIA does not
/// document the layout; these offsets are those of CUDA 13's output.
Text find_ptx(const char* fat) {
    const char* entry = fat + field<std::uint16_t>(fat, 6);
    for (const char* end = entry + field<std::uint64_t>(fat, 8); entry < end;) {
        const Text payload(entry + field<std::uint32_t>(entry, 4), field<std::uint64_t>(entry, 8));
        const Text text = payload.substr(0, payload.find('\0'));
        const bool is_ptx = field<std::uint16_t>(entry, 0) == 1;
        if (is_ptx && text.find("\n.address_size 64\n") != Text::npos) return text;
        entry = payload.end();
    }
    fail("this binary has no plain PTX. Build it with --no-compress and a compute_ target.");
}

struct Binary {
    const char* fat;
    std::unique_ptr<Module> parsed;

    Module& module() {
        if (!parsed) parsed = std::make_unique<Module>(find_ptx(fat));
        return *parsed;
    }
};

struct Symbol {
    Binary* binary = nullptr;
    const char* name = nullptr;
    std::unique_ptr<Kernel> decoded;
    std::size_t most_dynamic_shared = 0;  // above the default limit

    const Kernel& kernel() {
        if (!decoded) {
            char* plain = abi::__cxa_demangle(name, nullptr, nullptr, nullptr);
            decoded = std::make_unique<Kernel>(
                decode(binary->module(), name, plain != nullptr ? plain : name));
            std::free(plain);
        }
        return *decoded;
    }
};

/// By the address of the host's stand-in for each.
std::map<const void*, Symbol>& symbols() {
    static auto* const all = new std::map<const void*, Symbol>;
    return *all;
}

Symbol& find(const void* host) {
    if (!symbols().contains(host)) fail("no kernel or variable is registered at ", host);
    return symbols()[host];
}

void add(void** binary, const void* host, const char* name) {
    const auto held = lock();
    symbols()[host] = {reinterpret_cast<Binary*>(binary), name, nullptr};
}

char* device_copy_of(const void* variable) {
    const auto held = lock();
    const Symbol& symbol = find(variable);
    Module& module = symbol.binary->module();
    return std::bit_cast<char*>(module.address_of(module.variables.at(symbol.name)));
}

struct Configuration {
    dim3 grid, block;
    size_t shared;
    cudaStream_t stream;
};
thread_local std::vector<Configuration> configurations;

void check_limits(const Symbol& symbol, const Launch& launch) {
    const Kernel& kernel = *launch.kernel;
    const auto require = [&](const char* what, std::uint64_t value, std::uint64_t least,
                             std::uint64_t most) {
        if (value >= least && value <= most) return;
        fail("kernel ", kernel.name, ": the launch is over the hardware's limits: ", what, " is ",
             value, ", not from ", least, " to ", most);
    };
    const Extent block = launch.block;
    require("the block size", std::uint64_t{block[0]} * block[1] * block[2], 1,
            kernel.most_threads);
    require("blockDim.z", block[2], 1, 64);
    require("gridDim.x", launch.grid[0], 1, INT32_MAX);
    require("gridDim.y", launch.grid[1], 1, 65535);
    require("gridDim.z", launch.grid[2], 1, 65535);
    require("shared memory", kernel.shared_bytes + launch.dynamic_shared_bytes, 0,
            std::max<std::size_t>(48 << 10, kernel.shared_bytes + symbol.most_dynamic_shared));
}

double run(Launch& launch) {
    const std::uint64_t before = counters().bytes_to_device + counters().bytes_to_host;
    execute(launch);
    KernelCounters& total = counters().kernels[launch.kernel->name];
    total.launches += 1;
    const auto volume = [](Extent e) { return std::uint64_t{e[0]} * e[1] * e[2]; };
    total.threads += volume(launch.grid) * volume(launch.block);
    total.warp_instructions += launch.counted.warp_instructions;
    total.active_lanes += launch.counted.active_lanes;
    total.double_operations += launch.counted.double_operations;
    total.sectors += launch.counted.sectors;
    const std::uint64_t mapped = counters().bytes_to_device + counters().bytes_to_host - before;
    return 3e-6 + 1e-9 * static_cast<double>(launch.counted.warp_instructions) +
           static_cast<double>(mapped) / 5e9;
}

}  // namespace

Work ptxsim::kernel_work(const void* function, dim3 grid, dim3 block, void** arguments,
                         std::size_t shared) {
    Symbol& symbol = find(function);
    const Kernel& kernel = symbol.kernel();
    Launch launch{&kernel, {grid.x, grid.y, grid.z}, {block.x, block.y, block.z}, shared, {}, {}};
    check_limits(symbol, launch);
    launch.parameters.resize(kernel.parameter_bytes);
    for (const auto [offset, bytes] : kernel.parameters) {
        std::memcpy(&launch.parameters[offset], *arguments++, bytes);
    }
    memory().last_kernel = kernel.name.c_str();
    return {Work::Kind::kernel, "the kernel " + kernel.name,
            [launch]() mutable { return run(launch); }};
}

cudaError_t cudaLaunchKernel(const void* function, dim3 grid, dim3 block, void** arguments,
                             size_t shared, cudaStream_t stream) {
    const auto held = lock();
    static const bool old_driver = setting("PTXSIM_OLD_DRIVER", 0) != 0;
    if (old_driver) return report(cudaErrorUnsupportedPtxVersion);
    enqueue(stream, kernel_work(function, grid, block, arguments, shared));
    return cudaSuccess;
}

cudaError_t cudaLaunchKernelExC(const cudaLaunchConfig_t* c, const void* function,
                                void** arguments) {
    return cudaLaunchKernel(function, c->gridDim, c->blockDim, arguments, c->dynamicSmemBytes,
                            c->stream);
}

cudaError_t cudaFuncGetAttributes(cudaFuncAttributes* attributes, const void* function) {
    const auto held = lock();
    Symbol& symbol = find(function);
    *attributes = {};
    attributes->ptxVersion = attributes->binaryVersion = symbol.binary->module().target;
    attributes->maxThreadsPerBlock = static_cast<int>(symbol.kernel().most_threads);
    attributes->sharedSizeBytes = symbol.kernel().shared_bytes;
    return cudaSuccess;
}

cudaError_t cudaFuncSetAttribute(const void* function, cudaFuncAttribute attribute, int value) {
    const auto held = lock();
    if (attribute != cudaFuncAttributeMaxDynamicSharedMemorySize) return cudaSuccess;
    if (value > 163 << 10) return report(cudaErrorInvalidValue);
    find(function).most_dynamic_shared = value;
    return cudaSuccess;
}

cudaError_t cudaOccupancyMaxActiveBlocksPerMultiprocessorWithFlags(int* blocks, const void*,
                                                                   int threads, size_t, unsigned) {
    *blocks = 2048 / std::max(threads, 64);
    return cudaSuccess;
}

cudaError_t cudaMemcpyToSymbol(const void* symbol, const void* from, size_t bytes, size_t offset,
                               cudaMemcpyKind kind) {
    return cudaMemcpy(device_copy_of(symbol) + offset, from, bytes, kind);
}

cudaError_t cudaMemcpyFromSymbol(void* to, const void* symbol, size_t bytes, size_t offset,
                                 cudaMemcpyKind kind) {
    return cudaMemcpy(to, device_copy_of(symbol) + offset, bytes, kind);
}

// NOLINTBEGIN(bugprone-reserved-identifier, readability-non-const-parameter): nvcc's names
extern "C" {

void** __cudaRegisterFatBinary(void* wrapper) {
    const auto* fat = static_cast<const __fatBinC_Wrapper_t*>(wrapper)->data;
    return reinterpret_cast<void**>(new Binary{reinterpret_cast<const char*>(fat), nullptr});
}

void __cudaRegisterFatBinaryEnd(void**) {}
void __cudaUnregisterFatBinary(void**) {}
char __cudaInitModule(void**) { return 1; }

void __cudaRegisterFunction(void** binary, const char* host, char*, const char* name, int, uint3*,
                            uint3*, dim3*, dim3*, int*) {
    add(binary, host, name);
}

void __cudaRegisterVar(void** binary, char* host, char*, const char* name, int, size_t, int, int) {
    add(binary, host, name);
}

unsigned __cudaPushCallConfiguration(dim3 grid, dim3 block, size_t shared, cudaStream_t stream) {
    configurations.push_back({grid, block, shared, stream});
    return 0;
}

cudaError_t __cudaPopCallConfiguration(dim3* grid, dim3* block, size_t* shared, void* stream) {
    const Configuration& c = configurations.back();
    std::tie(*grid, *block, *shared, *static_cast<cudaStream_t*>(stream)) =
        std::tie(c.grid, c.block, c.shared, c.stream);
    configurations.pop_back();
    return cudaSuccess;
}

cudaError_t __cudaGetKernel(cudaKernel_t* kernel, const void* function) {
    *kernel = static_cast<cudaKernel_t>(const_cast<void*>(function));
    return cudaSuccess;
}

cudaError_t __cudaLaunchKernel(cudaKernel_t kernel, dim3 grid, dim3 block, void** arguments,
                               size_t shared, cudaStream_t stream) {
    return cudaLaunchKernel(kernel, grid, block, arguments, shared, stream);
}
}
// NOLINTEND(bugprone-reserved-identifier, readability-non-const-parameter)
