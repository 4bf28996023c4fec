// What a program has asked of the device. Read as JSON by ptxsim_counters().
#pragma once

#include <cstdint>
#include <map>
#include <string>

namespace ptxsim {

struct KernelCounters {
    std::uint64_t launches = 0, threads = 0, warp_instructions = 0, active_lanes = 0;
    std::uint64_t double_operations = 0;  // by lane: arithmetic, comparisons and conversions
    std::uint64_t sectors = 0;            // of 32 bytes, counted once for each warp's access
};

struct Counters {
    std::uint64_t launches = 0, synchronizations = 0, allocations = 0;
    std::uint64_t operations = 0;  // launches, copies, fills and transforms, in graphs or not
    std::uint64_t graphs_instantiated = 0, graph_launches = 0, graph_updates = 0;
    /// By copies, and by kernels that use mapped host memory.
    std::uint64_t bytes_to_device = 0, bytes_to_host = 0;
    std::map<std::string, KernelCounters> kernels;
    /// Sectors are slow to count, so that starts with the first reset.
    bool counting_sectors = false;

    std::string json() const;
};

Counters& counters();

}  // namespace ptxsim
