// Loads, stores and atomics, each checked for bounds and alignment.
#include <sstream>

#include "footprint.hpp"
#include "statement.hpp"

namespace ptxsim {
namespace {

using U64 = std::uint64_t;
using Places = std::array<U64, warp_size>;

template <class T>
T* host_pointer(U64 place) {
    return std::bit_cast<T*>(place);
}

[[noreturn]] void bad_access(const Warp& warp, const Instruction& in, int lane, U64 address,
                             const std::string& why) {
    std::ostringstream what;
    what << "the address 0x" << std::hex << address << " is " << why;
    warp.fault(in, lane, what.str());
}

Region region_of(const Warp& warp, const Instruction& in, int lane, U64 address, U64 bytes) {
    const Kernel& kernel = *warp.launch->kernel;
    const Region on_chip[] = {
        warp.shared,
        {local_window, kernel.local_bytes, warp.local + lane * kernel.local_bytes},
        {parameter_window, kernel.parameter_bytes, warp.launch->parameters.data()}};
    for (const Region& region : on_chip) {
        if (region.holds(address, bytes)) return region;
    }
    if (address >= shared_window / 2 && address < 4 * shared_window) {
        bad_access(warp, in, lane, address, "out of bounds of shared, local or parameter memory");
    }
    const Region* region = memory().find(address, bytes);
    if (region == nullptr) bad_access(warp, in, lane, address, memory().diagnose(address));
    if (region->kind == Region::device) {
        in.last_region = *region;
        in.last_generation = memory().generation;
    }
    return *region;
}

void count_sectors(const Warp& warp, Places address, Mask active) {
    int count = 0;
    for_lanes(active, [&](int lane) {
        const U64 sector = address[lane] / 32;
        const auto end = address.begin() + count;
        if (address[lane] < shared_window && std::find(address.begin(), end, sector) == end) {
            address[count++] = sector;
        }
    });
    warp.launch->counted.sectors += count;
}

/// Where on the host each lane's bytes are. Idle lanes get the place of an active one.
Places locate(const Warp& warp, const Instruction& in, Mask active, U64 bytes, Access access) {
    const U64* base = warp.at<U64>(in.row[0]);
    const U64 width = in.window == shared_window ? UINT32_MAX : UINT64_MAX;
    const U64 spare = base[std::countr_zero(active)];
    const bool shared = in.window == shared_window;
    const Region guess = shared ? warp.shared : in.last_region;
    Places place;
    U64 bits = 0, beyond = guess.size - bytes;  // the sign bit will show any lane outside
#pragma GCC unroll 1
    for (U64 lane = 0; lane < warp_size; ++lane) {
        const U64 idle = (U64{active} >> lane & 1) - 1;
        place[lane] = ((((base[lane] & ~idle) | (spare & idle)) + in.offset) & width) + in.window;
        bits |= place[lane];
        beyond |= (place[lane] - guess.begin) | (guess.begin + guess.size - bytes - place[lane]);
    }
    if (counters().counting_sectors) count_sectors(warp, place, active);
    const bool watched = Footprint::current != nullptr && !shared;
    if (!watched && beyond >> 63 == 0 && (bits & (bytes - 1)) == 0 &&
        (shared || in.last_generation == memory().generation)) {
        for (U64& p : place) p += std::bit_cast<U64>(guess.host) - guess.begin;
        return place;
    }
    Region region;
    for (int lane = 0; lane < warp_size; ++lane) {
        const U64 address = place[lane];
        const bool is_active = (active >> lane & 1) != 0;
        const int culprit = is_active ? lane : std::countr_zero(active);
        if (address % bytes != 0) bad_access(warp, in, culprit, address, "misaligned");
        if (!region.holds(address, bytes) || region.begin == local_window) {
            region = region_of(warp, in, culprit, address, bytes);
        }
        if (region.kind == Region::pinned && is_active) {
            (access != Access::read ? counters().bytes_to_host : counters().bytes_to_device) +=
                bytes;
        }
        place[lane] = std::bit_cast<U64>(region.host) + (address - region.begin);
        if (watched && is_active && region.kind != Region::on_chip)
            note_access(host_pointer<char>(place[lane]), bytes, access);
    }
    return place;
}

// The address is in row 0, and `mode` values follow it.

template <class T>
void load(Warp& warp, const Instruction& in, Mask active) {
    const Places place = locate(warp, in, active, in.mode * sizeof(T), Access::read);
    for (int k = 0; k < in.mode; ++k) {
        assign<T>(warp, in.row[k + 1], active, [&](int l) { return host_pointer<T>(place[l])[k]; });
    }
}

template <class T>
void load_parameter(Warp& warp, const Instruction& in, Mask active) {
    for (int k = 0; k < in.mode; ++k) {
        T value;
        std::memcpy(&value, &warp.launch->parameters.at(in.offset + k * sizeof(T)), sizeof(T));
        assign<T>(warp, in.row[k + 1], active, [=](int) { return value; });
    }
}

template <class T>
void store(Warp& warp, const Instruction& in, Mask active) {
    const Places place = locate(warp, in, active, in.mode * sizeof(T), Access::write);
    for (int k = 0; k < in.mode; ++k) {
        const Stored<T>* values = warp.at<Stored<T>>(in.row[k + 1]);
        for_lanes(active, [&](int l) { host_pointer<T>(place[l])[k] = lane_value<T>(values, l); });
    }
}

template <class T, class F>
void atomic(Warp& warp, const Instruction& in, Mask active) {
    const Places place = locate(warp, in, active, sizeof(T), Access::atomic);
    for_lanes(active, [&](int lane) {
        const auto operand = [&](int k) {
            return lane_value<T>(warp.at<Stored<T>>(in.row[k]), lane);
        };
        T& value = *host_pointer<T>(place[lane]);
        warp.at<Stored<T>>(in.row[1])[lane] =
            stored(std::exchange(value, static_cast<T>(F{}(value, operand(2), operand(3)))));
    });
}

template <class T>
Handler atomic_operation(Statement& s) {
    Handler found = nullptr;
    const auto is = [&]<class F>(Text name, F) {
        if (s.take(name)) found = atomic<T, F>;
    };
    is("add", [](T a, T b, T) { return a + b; });
    if constexpr (std::is_integral_v<T>) {
        is("min", [](T a, T b, T) { return std::min(a, b); });
        is("max", [](T a, T b, T) { return std::max(a, b); });
        is("and", [](T a, T b, T) { return a & b; });
        is("or", [](T a, T b, T) { return a | b; });
        is("xor", [](T a, T b, T) { return a ^ b; });
        is("inc", [](T a, T b, T) { return a >= b ? 0 : a + 1; });
        is("dec", [](T a, T b, T) { return a == 0 || a > b ? b : a - 1; });
        is("exch", [](T, T b, T) { return b; });
        is("cas", [](T a, T b, T c) { return a == b ? c : a; });
    }
    if (found == nullptr) s.refuse();
    return found;
}

/// The window of the statement's state space. Global and constant addresses are generic already.
U64 take_space(Statement& s) {
    s.take_one_of({"global", "const", "param"});
    if (s.take_one_of({"shared", "shared::cta"}) >= 0) return shared_window;
    return s.take("local") ? local_window : 0;
}

/// All memory here is coherent, so ordering, scope and cache hints change nothing.
void take_hints(Statement& s) {
    for (const Text hint :
         {"volatile", "weak", "relaxed", "acquire", "release", "acq_rel", "sc", "cta", "gpu", "gl",
          "sys", "nc", "ca", "cg", "cs", "lu", "cv", "wb", "wt"}) {
        s.take(hint);
    }
}

void emit_access(Statement& s, Handler run, const Operand& address,
                 const std::vector<Row>& values) {
    U64 window = take_space(s);
    if (address.space == ".local") window = local_window;
    if (address.space == ".shared") window = shared_window;
    take_hints(s);
    Instruction& in = s.emit(run, {s.read(address, u64)});
    std::ranges::copy(values, in.row.begin() + 1);
    in.mode = static_cast<int>(values.size());
    in.window = window;
    in.offset = address.space == ".param" && s.name == "ld" ? address.value - parameter_window
                                                            : address.offset;
}

void load_or_store(Statement& s) {
    const bool loads = s.name == "ld";
    s.take_one_of({"v2", "v4"});
    Type type = s.take_type();
    if (type.kind != 's') type.kind = 'u';
    const Operand &address = s.operands.at(loads ? 1 : 0), &values = s.operands.at(loads ? 0 : 1);
    std::vector<Row> rows(values.count());
    for (std::size_t k = 0; k < rows.size(); ++k) {
        rows[k] = loads ? s.write(values.item(k), type) : s.read(values.item(k), type);
    }
    const auto emit = [&]<class T>(T) {
        const Handler read = address.space == ".param" ? load_parameter<T> : load<T>;
        emit_access(s, loads ? read : store<T>, address, rows);
    };
    type.bits == 8 ? s.with<std::int8_t, std::uint8_t>(type, emit) : s.with_integer(type, emit);
}

void read_modify_write(Statement& s) {
    if (s.name == "red") s.operands.insert(s.operands.begin(), Operand{});
    const Type type = s.take_type();
    s.double_precision = type == type_of<double>();
    s.with<int, unsigned, std::int64_t, U64, float, double>(type, [&]<class T>(T) {
        const std::vector rows{s.write(type), s.read(2, type), s.read(s.operands.back(), type)};
        emit_access(s, atomic_operation<T>(s), s.operands.at(1), rows);
    });
}

}  // namespace

bool decode_access(Statement& s) {
    if (s.name == "ld" || s.name == "st") {
        load_or_store(s);
    } else if (s.name == "atom" || s.name == "red") {
        read_modify_write(s);
    } else if (s.name == "cvta") {
        const U64 window = take_space(s);
        const Row shift = s.assembler().constant(s.take("to") ? -window : window, u64);
        s.emit<U64, U64, U64>(std::plus{}, s.write(s.take_type()), s.read(1, u64), shift);
    } else if (s.name == "membar" || s.name == "fence") {
        take_hints(s);
    } else if (s.name == "nanosleep") {
        s.take_type();
    } else {
        return false;
    }
    return true;
}

}  // namespace ptxsim
