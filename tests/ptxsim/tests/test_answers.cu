// Kernels whose answers the host knows.
#include <gtest/gtest.h>

#include <algorithm>
#include <cub/device/device_radix_sort.cuh>
#include <cub/device/device_reduce.cuh>
#include <cub/device/device_scan.cuh>
#include <cub/device/device_select.cuh>
#include <numeric>
#include <random>

#include "buffer.hpp"

namespace {

using U64 = unsigned long long;

template <class F, class T>
__global__ void map(F f, const T* in, T* out, int n) {
    const int i = static_cast<int>(blockIdx.x * blockDim.x + threadIdx.x);
    if (i < n) out[i] = f(in[i]);
}

template <class F, class T>
std::vector<T> on_device(F f, const std::vector<T>& values) {
    const Buffer<T> in(values), out(values.size());
    const int n = static_cast<int>(values.size());
    map<<<(n + 95) / 96, 96>>>(f, in.data, out.data, n);
    return out.read();
}

template <class T>
std::vector<T> random_bits(int n) {
    std::mt19937_64 random(n);
    std::vector<T> values(n);
    for (T& value : values) value = static_cast<T>(random() >> random() % 40);
    return values;
}

struct Scramble {
    __host__ __device__ __noinline__ static U64 collatz(unsigned n) {
        U64 steps = 0;
        for (U64 x = n; x > 1; x = x % 2 == 0 ? x / 2 : 3 * x + 1) ++steps;
        return steps;
    }

    __host__ __device__ U64 operator()(U64 a) const {
        const auto low = static_cast<int>(a), high = static_cast<int>(a >> 32);
        U64 table[7];
        for (int k = 0; k < 7; ++k) table[k] = a * (2 * k + 3);
        U64 sum = table[a % 7] + collatz(a % 1000) + a / (a % 1013 + 1);
        sum += static_cast<U64>(static_cast<unsigned __int128>(a) * (a + 12345) >> 64);
        sum ^= low / (high % 100 + 101) + (low >> (a & 31)) + low % 37 + static_cast<short>(a);
        sum += static_cast<signed char>(a >> 9) + (a << 13 | a >> 51) + (a >> 5 & 0x3FF);
        switch (a % 9) {
            case 0: return sum + static_cast<long long>(low * 0.37);
            case 1: return sum ^ static_cast<U64>(static_cast<float>(a >> 20));
            case 2: return sum * (low < high ? low : high);
            case 3: return ~sum;
            case 4: return sum - static_cast<long long>(low) * high;
            case 5: return sum / 3;
            default: return sum;
        }
    }
};

TEST(Answers, IntegersBranchesCallsAndLocalArrays) {
    auto values = random_bits<U64>(1000);
    const auto found = on_device(Scramble{}, values);
    std::ranges::transform(values, values.begin(), Scramble{});
    EXPECT_EQ(found, values);
}

struct Library {
    int which;

    template <class T>
    __host__ __device__ T operator()(T x) const {
        switch (which) {
            case 0: return std::exp(-x);
            case 1: return std::log(x);
            case 2: return std::pow(x, T(2.7));
            case 3: return std::sin(x);
            case 4: return std::cos(x * T(1e9));  // the slow reduction of the argument
            case 5: return std::erfc(x / 4);
            case 6: return std::atan2(x, T(-3));
            case 7: return std::acos(x / 32);
            case 8: return std::cbrt(x);
            default: return std::floor(x) + 1 / std::sqrt(x);
        }
    }
};

/// The CUDA programming guide allows these up to 5 units in the last place, and glibc 4 more.
template <class T>
void check_library() {
    std::vector<T> x(300);
    for (std::size_t k = 0; k < x.size(); ++k) x[k] = static_cast<T>(0.013 + 0.1 * k);
    for (int which = 0; which < 10; ++which) {
        const auto found = on_device(Library{which}, x);
        for (std::size_t k = 0; k < x.size(); ++k) {
            const T expected = Library{which}(x[k]);
            ASSERT_NEAR(found[k], expected,
                        9 * std::numeric_limits<T>::epsilon() * std::abs(expected))
                << "function " << which << " of " << x[k];
        }
    }
}

TEST(Answers, DoubleFunctions) { check_library<double>(); }
TEST(Answers, FloatFunctions) { check_library<float>(); }

__global__ void teams(int* out) {
    extern __shared__ int mirror[];
    const int t = static_cast<int>(threadIdx.y * blockDim.x + threadIdx.x), lane = t % 32;
    const unsigned team = 0xFFU << (lane & 24);
    int sum = 0;
    for (int round = 0; round <= t / 8; ++round) {  // teams leave the loop at different times
        sum = t;
        for (int step = 4; step > 0; step /= 2) sum += __shfl_xor_sync(team, sum, step, 8);
    }
    mirror[63 - t] = t;
    const int odd = __syncthreads_count(t % 2);
    int* mine = out + 6L * t;
    mine[0] = sum;
    mine[1] = __shfl_up_sync(~0U, t, 3, 16);
    mine[2] = __popc(__ballot_sync(~0U, t % 4 == 0) >> lane);
    mine[3] = __ffs(static_cast<int>(__match_any_sync(~0U, t % 3)));
    mine[4] = mirror[t] + odd;
    mine[5] = static_cast<int>(__activemask());
}

TEST(Answers, ShufflesVotesAndBarriers) {
    const Buffer<int> out(std::size_t{6} * 64);
    teams<<<1, dim3(16, 4), 64 * sizeof(int)>>>(out.data);
    std::vector<int> expected;
    for (int t = 0; t < 64; ++t) {
        const int lane = t % 32;
        expected.insert(expected.end(), {64 * (t / 8) + 28, t % 16 < 3 ? t : t - 3, (32 - lane) / 4,
                                         lane % 3 + 1, 63 - t + 32, -1});
    }
    EXPECT_EQ(out.read(), expected);
}

template <class Algorithm>
void run_cub(const Algorithm& algorithm) {
    std::size_t bytes = 0;
    ASSERT_EQ(algorithm(nullptr, bytes), cudaSuccess);
    const Buffer<char> scratch(bytes);
    ASSERT_EQ(algorithm(scratch.data, bytes), cudaSuccess);
}

TEST(Answers, CubSortScanReduceAndSelect) {
    for (const int n : {1, 1000, 30'001}) {
        auto values = random_bits<unsigned>(n), expected = values;
        const Buffer<unsigned> in(values), out(n), count(1);

        run_cub([&](void* s, auto& b) {
            return cub::DeviceRadixSort::SortKeys(s, b, in.data, out.data, n);
        });
        std::ranges::sort(expected);
        EXPECT_EQ(out.read(), expected);

        run_cub([&](void* s, auto& b) {
            return cub::DeviceScan::InclusiveSum(s, b, in.data, out.data, n);
        });
        std::inclusive_scan(values.begin(), values.end(), expected.begin());
        EXPECT_EQ(out.read(), expected);

        run_cub(
            [&](void* s, auto& b) { return cub::DeviceReduce::Sum(s, b, in.data, count.data, n); });
        EXPECT_EQ(count.read()[0], expected.back());

        std::vector<unsigned char> odd(n);
        std::ranges::transform(values, odd.begin(), [](unsigned v) { return v % 2; });
        const Buffer<unsigned char> flags(odd);
        run_cub([&](void* s, auto& b) {
            return cub::DeviceSelect::Flagged(s, b, in.data, flags.data, out.data, count.data, n);
        });
        std::erase_if(values, [](unsigned v) { return v % 2 == 0; });
        auto selected = out.read();
        selected.resize(count.read()[0]);
        EXPECT_EQ(selected, values);
    }
}

}  // namespace
