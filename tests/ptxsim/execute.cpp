// Runs a launch: blocks in order, warps in turn or shuffled, and the lanes of a warp together.
#include <algorithm>
#include <list>
#include <random>

#include "fault.hpp"
#include "lanewise.hpp"

namespace ptxsim {
namespace {

/// Registers and local memory. Warps that run one after another reuse one, so it stays cached.
struct Frame {
    struct alignas(64) Line {
        char bytes[64];
    };
    std::vector<Line> lines;
    const Kernel* kernel = nullptr;  // whose constants it holds
};

std::vector<Frame>& spare_frames() {
    static auto* const frames = new std::vector<Frame>;
    return *frames;
}

class RunningWarp : public Warp {
  public:
    /// Lanes that are at the same instruction.
    struct Path {
        int next;
        Mask lanes;
        bool waiting;
    };
    std::vector<Path> paths;
    Mask present = 0;

    bool ready() const { return !std::ranges::all_of(paths, &Path::waiting); }

    /// Runs until no lane can go on, or for about `budget` instructions.
    void advance(std::int64_t budget) {
        if (file == nullptr) start();
        while (budget > 0 && ready()) {
            std::ranges::sort(paths, {}, &Path::next);
            const int next = std::ranges::find(paths, false, &Path::waiting)->next;
            Mask lanes = 0;
            std::erase_if(paths, [&](const Path& path) {
                if (path.next == next) lanes |= path.lanes;
                return path.next == next;
            });
            const auto ahead = std::ranges::upper_bound(paths, next, {}, &Path::next);
            const int stop = static_cast<int>(next + budget);
            budget -= follow(next, lanes, ahead == paths.end() ? stop : std::min(stop, ahead->next),
                             budget);
        }
        if (paths.empty()) spare_frames().push_back(std::move(frame_));
    }

  private:
    void start() {
        const Kernel& kernel = *launch->kernel;
        if (!spare_frames().empty()) {
            frame_ = std::move(spare_frames().back());
            spare_frames().pop_back();
        }
        const std::size_t lines = (kernel.file_bytes + warp_size * kernel.local_bytes) / 64 + 1;
        if (frame_.lines.size() < lines) frame_.lines.resize(lines);
        file = frame_.lines.front().bytes;
        local = file + kernel.file_bytes;
        std::memset(local, poison, warp_size * kernel.local_bytes);
        if (std::exchange(frame_.kernel, &kernel) != &kernel) {
            *at<Mask>(0) = 0;
            for (const auto& [row, value, type] : kernel.constants) {
                if (type.kind == 'p') {
                    *at<Mask>(row) = value != 0 ? all_lanes : 0;
                } else if (type.bits == 64) {
                    std::fill_n(at<std::uint64_t>(row), warp_size, value);
                } else {
                    std::fill_n(at<std::uint32_t>(row), warp_size, value);
                }
            }
        }
        for (const auto& [row, name] : kernel.specials) {
            const LaneValues values = special_register(name, *this).value_or(LaneValues{});
            std::ranges::copy(values, at<std::uint32_t>(row));
        }
    }

    /// The lanes that a collective names and that are not here.
    Mask absentees(const Instruction& in, Mask active) const {
        const Mask* members = at<Mask>(in.members);
        Mask named = 0, unnamed = 0;
#pragma GCC unroll 1
        for (int lane = 0; lane < warp_size; ++lane) {
            named |= members[lane] & -(active >> lane & 1);
            unnamed |= ~members[lane] & active & 1U << lane;
        }
        if (unnamed != 0) fault(in, std::countr_zero(unnamed), "the lane is not in its own mask");
        return named & present & ~active;
    }

    /// Runs one path until it splits, waits, or reaches `stop`. Returns the work done.
    std::int64_t follow(int next, Mask lanes, int stop, std::int64_t budget) {
        const Instruction* code = launch->kernel->code.data();
        std::int64_t instructions = 0, active_lanes = 0, doubles = 0;
        bool waiting = false;
        while (next < stop && lanes != 0) {
            const Instruction& in = code[next];
            const Mask active = lanes & (*at<Mask>(in.guard) ^ in.guard_flip);
            if (in.flow >= Flow::collective && active != 0) {
                waiting = in.flow == Flow::barrier || absentees(in, active) != 0;
                if (waiting) break;
            }
            ++next;
            const std::int64_t count = std::popcount(in.flow == Flow::branch ? lanes : active);
            instructions += in.counts;
            active_lanes += in.counts * count;
            doubles += in.counts_as_double * count;
            if (active == 0) continue;
            if (in.run != nullptr) [[likely]] {
                in.run(*this, in, active);
            } else if (in.flow == Flow::exit) {
                lanes &= ~active;
            } else if (active != lanes) {
                paths.push_back({in.target, active, false});
                lanes &= ~active;
                break;
            } else if (std::exchange(next, in.target) > in.target &&
                       (!paths.empty() || instructions >= budget)) {
                break;
            }
        }
        if (lanes != 0) paths.push_back({next, lanes, waiting});
        launch->counted.warp_instructions += instructions;
        launch->counted.active_lanes += active_lanes;
        launch->counted.double_operations += doubles;
        return instructions + 1;
    }

    Frame frame_;
};

class Block {
  public:
    Block(Launch& launch, std::uint64_t number)
        : shared_(launch.kernel->shared_bytes + launch.dynamic_shared_bytes, char(poison)) {
        const int threads = static_cast<int>(launch.block[0] * launch.block[1] * launch.block[2]);
        warps.resize((threads + warp_size - 1) / warp_size);
        for (int w = 0; w < std::ssize(warps); ++w) {
            RunningWarp& warp = warps[w];
            warp.launch = &launch;
            warp.shared = {shared_window, shared_.size(), shared_.data()};
            warp.block_index = position_in(launch.grid, number);
            warp.first_thread = w * warp_size;
            warp.present = all_lanes >> std::max(0, warp.first_thread + warp_size - threads);
            warp.paths = {{0, warp.present, false}};
        }
    }

    std::vector<RunningWarp> warps;

    /// Says whether the block has more to do, and opens a barrier that all threads have reached.
    bool alive() {
        if (std::ranges::any_of(warps, &RunningWarp::ready)) return true;
        const RunningWarp* waiter = nullptr;
        for (const RunningWarp& warp : warps) {
            for (const auto& path : warp.paths) {
                waiter = &warp;
                const Instruction& in = warp.launch->kernel->code[path.next];
                if (in.flow == Flow::barrier) continue;
                warp.fault(in, std::countr_zero(path.lanes), "not all named lanes reach this");
            }
        }
        if (waiter != nullptr) open_barrier(*waiter);
        return waiter != nullptr;
    }

  private:
    void open_barrier(const RunningWarp& waiter) {
        const RunningWarp::Path first = waiter.paths[0];
        const Instruction& in = waiter.launch->kernel->code[first.next];
        std::uint32_t count = 0;
        for (const RunningWarp& warp : warps) {
            if (warp.paths.empty() || warp.paths[0].next != first.next ||
                warp.paths[0].lanes != warp.present) {
                waiter.fault(in, std::countr_zero(first.lanes),
                             "not all threads reach this barrier");
            }
            count += std::popcount(*warp.at<Mask>(in.row[1]) & warp.present);
        }
        for (RunningWarp& warp : warps) {
            std::fill_n(warp.at<std::uint32_t>(in.row[0]), warp_size, count);
            warp.paths[0] = {first.next + 1, warp.present, false};
            warp.launch->counted.warp_instructions += 1;
            warp.launch->counted.active_lanes += std::popcount(warp.present);
        }
    }

    std::vector<char> shared_;
};

}  // namespace

Extent position_in(Extent extent, std::uint64_t number) {
    return {static_cast<unsigned>(number % extent[0]),
            static_cast<unsigned>(number / extent[0] % extent[1]),
            static_cast<unsigned>(number / extent[0] / extent[1])};
}

std::optional<LaneValues> special_register(Text name, const Warp& warp) {
    const auto each = [](const auto& value) {
        LaneValues values;
        for (unsigned lane = 0; lane < warp_size; ++lane) values[lane] = value(lane);
        return values;
    };
    const auto all = [&](std::size_t value) { return each([=](unsigned) { return value; }); };
    const Launch& launch = *warp.launch;
    if (const std::size_t axis = Text("xyz").find(name.back()); axis != Text::npos) {
        const Text stem = name.substr(0, name.size() - 2);
        if (stem == "%ntid") return all(launch.block[axis]);
        if (stem == "%ctaid") return all(warp.block_index[axis]);
        if (stem == "%nctaid") return all(launch.grid[axis]);
        if (stem == "%tid") {
            const bool line = axis == 0 && launch.block[1] * launch.block[2] == 1;
            if (line) return each([&](unsigned l) { return warp.first_thread + l; });
            return each(
                [&](unsigned l) { return position_in(launch.block, warp.first_thread + l)[axis]; });
        }
    }
    if (name == "%laneid") return each([](unsigned l) { return l; });
    if (name == "%lanemask_eq") return each([](unsigned l) { return 1U << l; });
    if (name == "%lanemask_lt") return each([](unsigned l) { return (1U << l) - 1; });
    if (name == "%lanemask_le") return each([](unsigned l) { return (2U << l) - 1; });
    if (name == "%lanemask_gt") return each([](unsigned l) { return -(2U << l); });
    if (name == "%lanemask_ge") return each([](unsigned l) { return -(1U << l); });
    if (name == "%warpid") return all(warp.first_thread / warp_size);
    if (name == "%dynamic_smem_size") return all(launch.dynamic_shared_bytes);
    if (name == "dynamic shared memory") return all(launch.kernel->shared_bytes);
    return {};
}

void Warp::fault(const Instruction& in, int lane, const std::string& what) const {
    fail("kernel ", launch->kernel->name, ", block (", block_index[0], ", ", block_index[1], ", ",
         block_index[2], "), thread ", first_thread + lane, ": ", what, ": ", in.text);
}

void execute(Launch& launch) {
    static const auto seed = static_cast<unsigned>(setting("PTXSIM_SHUFFLE", 0));
    static std::minstd_rand random(seed);
    // A warp yields now and then even in order, since it may be spinning on another.
    constexpr int turn = 1 << 16, shuffled_turn = 32;
    const std::size_t most_resident = seed != 0 ? 4 : 1;

    const std::uint64_t blocks = std::uint64_t{launch.grid[0]} * launch.grid[1] * launch.grid[2];
    std::list<Block> resident;
    std::vector<RunningWarp*> ready;
    for (std::uint64_t started = 0; started < blocks || !resident.empty();) {
        while (started < blocks && resident.size() < most_resident) {
            resident.emplace_back(launch, started++);
        }
        ready.clear();
        for (Block& block : resident) {
            for (RunningWarp& warp : block.warps) {
                if (warp.ready()) ready.push_back(&warp);
            }
        }
        if (seed != 0) {
            std::ranges::shuffle(ready, random);
            ready.resize((ready.size() + 1) / 2);
        }
        for (RunningWarp* warp : ready)
            warp->advance(seed != 0 ? 1 + random() % shuffled_turn : turn);
        resident.remove_if([](Block& block) { return !block.alive(); });
    }
}

}  // namespace ptxsim
