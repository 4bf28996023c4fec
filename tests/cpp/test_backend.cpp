// The back end's interface against the standard library and brute force.
#include <gtest/gtest.h>

#include <complex>
#include <numeric>
#include <random>

#include "base/fft.hpp"
#include "force/pair/pair_force.hpp"
#include "mesh_rows.hpp"
#include "primitives.hpp"

namespace hx {
namespace {

constexpr int sizes[] = {0, 1, 33, 1024, 5001};

template <class T>
std::vector<T> random_values(int n, unsigned limit) {
    std::mt19937 random(n);
    std::vector<T> values(n);
    for (T& value : values) value = static_cast<T>(random() % limit);
    return values;
}

template <class T>
Array<T> uploaded(const std::vector<T>& values) {
    Array<T> array;
    array.upload(values);
    return array;
}

double sum_of_squares(Span<int> values) {
    const int n = static_cast<int>(values.size);
    backend::for_each(n, [=] HX_KERNEL(int i) { values[i] *= values[i]; });
    return backend::reduce<Sums<1>>(n, [=] HX_KERNEL(int i) { return Sums<1>{{1.0 * values[i]}}; })
        .value[0];
}

TEST(Backend, ForEachAndReduce) {
    for (const int n : sizes) {
        const auto values = random_values<int>(n, 100);
        EXPECT_EQ(sum_of_squares(uploaded(values).span()),
                  std::inner_product(values.begin(), values.end(), values.begin(), 0));
    }
}

TEST(Backend, Scan) {
    for (const int n : sizes) {
        auto values = random_values<int>(n, 9);
        Array<int> array = uploaded(values);
        EXPECT_EQ(backend::exclusive_scan(array.span()), std::reduce(values.begin(), values.end()));
        std::vector<int> expected(n);
        std::exclusive_scan(values.begin(), values.end(), expected.begin(), 0);
        EXPECT_EQ(array.download(), expected);
    }
}

TEST(Backend, ScanTotalExceeds32Bits) {
    EXPECT_EQ(backend::exclusive_scan(uploaded(std::vector<int>(8, 1 << 30)).span()),
              std::int64_t{1} << 33);
}

TEST(Backend, Select) {
    for (const int n : sizes) {
        const auto flags = random_values<std::uint32_t>(n, 3);
        std::vector<int> expected;
        for (int i = 0; i < n; ++i) {
            if (flags[i] != 0) expected.push_back(i);
        }
        Array<int> indices;
        backend::select(uploaded(flags).span(), indices);
        EXPECT_EQ(indices.download(), expected);
    }
}

TEST(Backend, SortIsStable) {
    for (const int n : sizes) {
        for (const int bits : {5, 23}) {
            const auto keys = random_values<std::uint32_t>(n, 1U << bits);
            std::vector<int> order(n);
            std::iota(order.begin(), order.end(), 0);
            Array<int> values = uploaded(order);
            backend::sort_by_key(uploaded(keys).span(), values.span(), bits);
            std::ranges::stable_sort(order, {}, [&](int i) { return keys[i]; });
            EXPECT_EQ(values.download(), order);
        }
    }
}

TEST(Backend, ResizeKeepsContents) {
    Array<int> array = uploaded(std::vector{1, 2, 3});
    array.resize(10'000);
    array.resize(2);
    EXPECT_EQ(array.download(), (std::vector{1, 2}));
}

TEST(Backend, PairLoopAgainstBruteForce) {
    constexpr int n = 300;
    constexpr double edge = 7, cutoff = 2.5;
    std::mt19937 random(1);
    std::uniform_real_distribution<double> shake(-0.1, 0.1);
    std::vector<Vec3> position(n);
    for (int i = 0; i < n; ++i) {
        const Vec3 site = vector_cast<double>(Int3{i % 7 - 3, i / 7 % 7 - 3, i / 49 - 3});
        position[i] = site + Vec3{shake(random), shake(random), shake(random)};
    }
    std::vector<Vec3> expected(n);
    for (int i = 0; i < n; ++i) {
        for (int j = 0; j < n; ++j) {
            const Vec3 raw = position[i] - position[j];
            const Vec3 d{std::remainder(raw.x, edge), std::remainder(raw.y, edge),
                         std::remainder(raw.z, edge)};
            const double r = norm(d);
            if (i != j && r < cutoff)
                expected[i] += (48 * std::pow(r, -14) - 24 * std::pow(r, -8)) * d;
        }
    }

    for (const Precision precision : {Precision::double_, Precision::mixed}) {
        State state;
        state.precision = precision;
        state.set_box(std::array{edge, edge, edge, 0.0, 0.0, 0.0});
        state.particles.reset(n);
        state.particles.position.upload(position);
        const auto list = std::make_shared<NeighborList>(precision);
        const std::array parameters{1.0, 1.0};
        list->configure({&cutoff, 1}, 1, 0.3, 0);
        list->build(state, {0, 0, 0});
        PairForce force("LJ", list);
        force.configure({1, parameters, {&cutoff, 1}, {&cutoff, 1}, PairMode::none, 0, 0});
        force.compute(state, {state.particles.force.span(), {}, {}});
        const std::vector<Vec3> found = state.particles.force.download();
        // Single pair forces reach 500 here.
        const double tolerance = 500 * (precision == Precision::mixed ? 1e-5 : 1e-12);
        for (int i = 0; i < n; ++i) EXPECT_LT(norm(found[i] - expected[i]), tolerance);
    }
}

/// The discrete Fourier transform of a real mesh at one mode, by its definition.
std::complex<double> mode_of(const std::vector<double>& points, Int3 size, Int3 mode) {
    std::complex<double> sum = 0;
    for (int n = 0; n < std::ssize(points); ++n) {
        const Int3 at{n / size.z / size.y, n / size.z % size.y, n % size.z};
        double turns = 0;
        for (int a = 0; a < 3; ++a) turns += 1.0 * at[a] * mode[a] / size[a];
        sum += std::polar(1.0, -2 * std::numbers::pi * turns) * points[n];
    }
    return sum;
}

TEST(Backend, FourierTransforms) {
    // Odd and even sides, primes, and products of lengths with no common factor.
    for (const Int3 size : {Int3{1, 1, 1}, Int3{2, 3, 2}, Int3{5, 7, 3}, Int3{21, 4, 9},
                            Int3{3, 56, 6}, Int3{40, 19, 4}, Int3{2, 45, 37}, Int3{6, 6, 72}}) {
        const int count = size.x * size.y * size.z, half = size.z / 2 + 1;
        const auto points = random_values<double>(count, 1000);
        // The mesh is the second of a batch, after one of ones.
        const auto place = [&](int n) {
            return count + n + (count + n) / size.z * backend::line_overhang;
        };
        std::vector<double> batch(place(count), 1);
        for (int n = 0; n < count; ++n) batch[place(n)] = points[n];
        Array<double> space = uploaded(batch), waves;
        const std::ptrdiff_t modes = std::ptrdiff_t{1} * size.x * size.y * half;
        waves.overwrite(4 * modes);
        const auto fft = backend::make_real_fft({size.x, size.y, size.z}, 2, true);
        fft->forward(space.data(), waves.data());
        const std::vector<double> found = waves.download();
        const double tolerance = 1e-13 * 1000 * count;
        for (int n = 0; n < modes; ++n) {
            const auto expected =
                mode_of(points, size, {n / half / size.y, n / half % size.y, n % half});
            EXPECT_LT(std::abs(expected -
                               std::complex(found[2 * (modes + n)], found[2 * (modes + n) + 1])),
                      tolerance);
        }
        fft->backward(waves.data(), space.data());
        const std::vector<double> back = space.download();
        for (int n = 0; n < count; ++n) EXPECT_NEAR(back[place(n)], count * points[n], tolerance);
    }
}

}  // namespace
}  // namespace hx
