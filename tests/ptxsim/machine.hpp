// A decoded kernel, and the state that its instructions act on. An instruction runs on all 32
// lanes of a warp at once.
#pragma once

#include <array>
#include <bit>
#include <cstring>
#include <memory>
#include <string>
#include <type_traits>
#include <vector>

#include "counters.hpp"
#include "memory.hpp"
#include "syntax.hpp"

namespace ptxsim {

inline constexpr int warp_size = 32;
using Mask = std::uint32_t;
inline constexpr Mask all_lanes = ~Mask{0};

/// Where a register lies in a warp's file. It has 32 values of 4 or 8 bytes, or is one Mask.
/// Constants are registers too. Row 0 is a predicate that is always false.
using Row = std::uint32_t;

/// Where the on-chip spaces appear among generic addresses.
inline constexpr std::uint64_t shared_window = 0x0100'0000'0000'0000,
                               local_window = 2 * shared_window,
                               parameter_window = 3 * shared_window;

struct Warp;
struct Instruction;
using Handler = void (*)(Warp&, const Instruction&, Mask);

enum class Flow : std::uint8_t { next, branch, exit, collective, barrier };

struct Instruction {
    Handler run = nullptr;
    Row guard = 0;
    Mask guard_flip = all_lanes;
    std::array<Row, 6> row{};  // the result comes first
    Flow flow = Flow::next;
    /// Helpers that the decoder adds are not counted.
    std::uint8_t counts = 0, counts_as_double = 0;
    int target = 0;  // of a branch
    int mode = 0;
    Row members = 0;  // the lanes that a collective names
    Handler inner = nullptr;
    std::uint64_t offset = 0, window = 0;
    mutable Region last_region;
    mutable std::uint64_t last_generation = 0;
    Text text;
};

struct Kernel {
    struct Constant {
        Row row;
        std::uint64_t value;
        Type type;
    };
    struct Special {
        Row row;
        Text name;
    };
    struct Parameter {
        std::size_t offset, bytes;
    };

    std::string name;
    std::vector<Instruction> code;
    std::vector<Constant> constants;
    std::vector<Special> specials;
    std::vector<Parameter> parameters;
    std::size_t file_bytes = 32, local_bytes = 0, shared_bytes = 0, parameter_bytes = 0;
    std::uint64_t most_threads = 0;
};

using Extent = std::array<unsigned, 3>;

struct Launch {
    const Kernel* kernel;
    Extent grid, block;
    std::size_t dynamic_shared_bytes;
    std::vector<char> parameters;
    KernelCounters counted;
};

struct Warp {
    char* file = nullptr;
    char* local = nullptr;  // lane after lane
    Launch* launch = nullptr;
    Region shared;
    Extent block_index{};
    int first_thread = 0;

    template <class T>
    T* at(Row row) const {
        return reinterpret_cast<T*>(std::assume_aligned<32>(file + row));
    }

    /// Ends the process, naming the kernel, the thread and the instruction.
    [[noreturn]] void fault(const Instruction& in, int lane, const std::string& what) const;
};

template <class Visit>
void for_lanes(Mask lanes, const Visit& visit) {
    for (; lanes != 0; lanes &= lanes - 1) visit(std::countr_zero(lanes));
}

Kernel decode(Module& module, Text entry, std::string name);

/// Reorders code so that running the lowest waiting instruction first brings lanes together again.
void arrange_for_convergence(std::vector<Instruction>& code);

void execute(Launch& launch);

Extent position_in(Extent extent, std::uint64_t number);

using LaneValues = std::array<std::uint32_t, warp_size>;
/// The values of a special register, if `name` is one.
std::optional<LaneValues> special_register(Text name, const Warp& warp);

}  // namespace ptxsim
