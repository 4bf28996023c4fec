// Finding and choosing GPUs. This header needs no CUDA compiler.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace hx::gpu {

struct DeviceInfo {
    int id = 0;
    std::string name;
    int major = 0, minor = 0;
    std::size_t memory = 0;
    std::string obstacle;  // why it cannot be used; empty if it can
};

/// Describes every GPU without opening it. Throws with the reason if there is no driver or no GPU.
std::vector<DeviceInfo> list_devices();

/// Opens a device for this process. Returns why that failed, or an empty string.
std::string claim_device(int id);

/// How data for other ranks travel between device memory and MPI (see transfer_buffers.cpp).
/// `fastest` chooses between `pinned` and `mapped` by timing them.
enum class Halo : std::uint8_t { fastest, pinned, mapped, direct };

struct Settings {
    int device = 0;
    Halo halo = Halo::fastest;
    bool check_every_launch = false;
    bool queueing = true;  // see base/queue.hpp
};

/// Selects the device and the settings for work started from the calling thread.
void activate(const Settings& settings);
const Settings& settings();

/// Waits for every stream, other libraries' included.
void synchronize_device();
void set_profiling(bool on);

}  // namespace hx::gpu
