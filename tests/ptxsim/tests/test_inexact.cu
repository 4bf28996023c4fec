// Run with PTXSIM_INEXACT and PTXSIM_FUSE set. Inline PTX keeps the compiler from choosing.
#include <gtest/gtest.h>

#include <bit>
#include <cmath>
#include <set>

#include "buffer.hpp"

namespace {

constexpr int count = 256;

__global__ void divide(const float* x, float* rough, float* rounded) {
    float a = 0, b = 0;
    asm("div.full.f32 %0, %1, 0f40400000;" : "=f"(a) : "f"(x[threadIdx.x]));
    asm("div.rn.f32 %0, %1, 0f40400000;" : "=f"(b) : "f"(x[threadIdx.x]));
    rough[threadIdx.x] = a;
    rounded[threadIdx.x] = b;
}

__global__ void square_less_one(const float* x, float* loose, float* strict) {
    float a = x[threadIdx.x], b = a;
    asm("{.reg .f32 t; mul.f32 t, %0, %0; sub.f32 %0, t, 0f3F800000;}" : "+f"(a));
    asm("{.reg .f32 t; mul.rn.f32 t, %0, %0; sub.f32 %0, t, 0f3F800000;}" : "+f"(b));
    loose[threadIdx.x] = a;
    strict[threadIdx.x] = b;
}

std::vector<float> near_one() {
    std::vector<float> x(count);
    for (int i = 0; i < count; ++i) x[i] = 1 + 1e-4F * static_cast<float>(i);
    return x;
}

TEST(Inexact, ApproximateDivisionErrsByUpToTwoUnits) {
    const std::vector<float> x = near_one();
    const Buffer<float> in(x), rough(x.size()), rounded(x.size());
    divide<<<1, count>>>(in.data, rough.data, rounded.data);
    const std::vector<float> found = rough.read(), exact = rounded.read();
    std::set<int> errors;
    for (int i = 0; i < count; ++i) {
        EXPECT_EQ(exact[i], x[i] / 3);
        errors.insert(std::bit_cast<int>(found[i]) - std::bit_cast<int>(exact[i]));
    }
    EXPECT_EQ(errors, (std::set{-2, -1, 0, 1, 2}));
}

TEST(Inexact, OnlyProductsWithoutARoundingAreFused) {
    const std::vector<float> x = near_one();
    const Buffer<float> in(x), loose(x.size()), strict(x.size());
    square_less_one<<<1, count>>>(in.data, loose.data, strict.data);
    const std::vector<float> fused = loose.read(), apart = strict.read();
    for (int i = 0; i < count; ++i) {
        const volatile float square = x[i] * x[i];
        EXPECT_EQ(fused[i], std::fma(x[i], x[i], -1.F));
        EXPECT_EQ(apart[i], square - 1);
    }
    EXPECT_NE(fused, apart);
}

}  // namespace
