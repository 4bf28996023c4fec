// Teams of w threads within a warp that share one particle's neighbours (Glaser et al., Comput.
// Phys. Commun. 192, 97, section 5.1).
#pragma once

#include <bit>

#include "base/exact_sum.hpp"
#include "launch.hpp"
#include "timed_tuner.hpp"

namespace hx::gpu {

inline constexpr int most_team_block = 512;

/// The calling thread's team: the particle that it serves, its size, this thread's index in it, and
/// the mask of its threads in the warp.
struct Team {
    int particle, size, member;
    unsigned lanes;

    HX_DEVICE explicit Team(int log_size)
        : particle(
              static_cast<int>(blockIdx.x * (blockDim.x >> log_size) + (threadIdx.x >> log_size))),
          size(1 << log_size),
          member(static_cast<int>(threadIdx.x) & (size - 1)),
          lanes(~0U >> (32 - size) << (threadIdx.x % 32 - member)) {}

    /// Gives every member the sum of each value.
    template <class T, int N>
    HX_DEVICE void sum(T (&values)[N]) const {
#pragma unroll 1
        for (int step = size / 2; step > 0; step /= 2) {
            HX_UNROLL for (int k = 0; k < N; ++k) add_from(step, values[k]);
        }
    }

  private:
    template <class T>
    HX_DEVICE void add_from(int step, T& value) const {
        value += __shfl_xor_sync(lanes, value, step);
    }
    HX_DEVICE void add_from(int step, FixedSum& sum) const {
        add_from(step, sum.low);
        add_from(step, sum.high);
    }
};

/// Launches kernel(gate, log2 of the team size, arguments...) with a team for each particle. Only
/// the launches that do the usual work should be `timed`.
template <class Kernel, class... Arguments>
void launch_teams(Autotuner& autotuner, bool timed, int particles, Kernel kernel,
                  const Arguments&... arguments) {
    auto& tuner = static_cast<TimedTuner&>(autotuner);
    // Small teams would leave most of a large card idle.
    constexpr std::int64_t enough_threads = 100'000;
    tuner.pass_over([&](const Autotuner::Parameters& candidate) {
        return candidate[1] < 4 && std::int64_t{particles} * candidate[1] < enough_threads;
    });
    const Autotuner::Parameters chosen = timed ? tuner.begin() : tuner.parameters();
    const int block = chosen[0], team = chosen[1];
    if (timed) tuner.start_lap();
    launch(kernel, blocks_for(particles, block / team), block, std::countr_zero<unsigned>(team),
           arguments...);
    if (timed) tuner.end_lap();
}

/// Reads 16 or 32 bytes at once through the read-only cache.
template <class T>
HX_DEVICE T read_only(const T* address) {
    static_assert(sizeof(T) % sizeof(int4) == 0 && alignof(T) >= alignof(int4));
    int4 words[sizeof(T) / sizeof(int4)];
    for (unsigned k = 0; k < sizeof(T) / sizeof(int4); ++k) {
        words[k] = __ldg(reinterpret_cast<const int4*>(address) + k);
    }
    T value;
    memcpy(&value, words, sizeof value);
    return value;
}

}  // namespace hx::gpu
