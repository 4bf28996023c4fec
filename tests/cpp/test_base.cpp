#include <gtest/gtest.h>

#include "base/box.hpp"
#include "base/pair_list.hpp"
#include "base/random.hpp"

namespace hx {
namespace {

// The known-answer vectors that Philox's authors publish with Random123.
TEST(Random, PhiloxGivesThePublishedAnswers) {
    const auto words = [](RandomBits bits) { return std::to_array(bits.word); };
    EXPECT_EQ(words(philox({{0, 0, 0, 0}}, 0, 0)),
              words({{0x6627e8d5, 0xe169c58d, 0xbc57ac4c, 0x9b00dbd8}}));
    EXPECT_EQ(words(philox({{~0U, ~0U, ~0U, ~0U}}, ~0U, ~0U)),
              words({{0x408f276d, 0x41c83b0e, 0xa20bc7c6, 0x6d5451fd}}));
    EXPECT_EQ(
        words(philox({{0x243f6a88, 0x85a308d3, 0x13198a2e, 0x03707344}}, 0xa4093822, 0x299f31d0)),
        words({{0xd16cfe09, 0x94fdcceb, 0x5001e420, 0x24126ea1}}));
}

// Mean and variance both equal the shape, and the kurtosis is 3 + 6 / shape.
TEST(Random, GammaHasItsMoments) {
    constexpr int n = 100'000;
    for (const double shape : {0.5, 1.0, 7.5, 3000.0}) {
        RandomSequence random({1, Purpose::bussi, 0}, 0);
        double sum = 0, squares = 0;
        for (int k = 0; k < n; ++k) {
            const double deviation = random.gamma(shape) - shape;
            sum += deviation;
            squares += deviation * deviation;
        }
        EXPECT_NEAR(sum / n, 0, 4.5 * std::sqrt(shape / n));
        EXPECT_NEAR(squares / n, shape, 4.5 * shape * std::sqrt((2 + 6 / shape) / n));
    }
}

TEST(Box, WidthsOfAShearedCube) {
    const Box box({2, 2, 2, 1, 0, 0});
    EXPECT_DOUBLE_EQ(box.width(0), std::numbers::sqrt2);
    EXPECT_DOUBLE_EQ(box.width(1), 2);
    EXPECT_DOUBLE_EQ(box.volume(), 8);
}

TEST(Box, APointOnAFaceBelongsToTheLowerOne) {
    for (const double length : {0.1, 3.0, 49.0, 1e5 / 3}) {
        const Box box({length, 1, 1, 0, 0, 0});
        EXPECT_EQ(box.image_of({-length / 2, 0, 0}).x, 0);
        EXPECT_EQ(box.image_of({length / 2, 0, 0}).x, 1);
    }
}

TEST(Site, KeepsTheExtremeShifts) {
    const Int3 shift = Site::shifted(0, {-Site::max_shift, Site::max_shift, -1}).shift();
    EXPECT_EQ(std::tuple(shift.x, shift.y, shift.z),
              std::tuple(-Site::max_shift, Site::max_shift, -1));
}

void expect_near(const Triangular& a, const Triangular& b, double tolerance) {
    const Triangular d = a + -1.0 * b;
    for (const double x : {d.xx, d.xy, d.xz, d.yy, d.yz, d.zz}) EXPECT_NEAR(x, 0, tolerance);
}

TEST(Triangular, FunctionsAgreeWithClosedForms) {
    // Above the diagonal, a function of a triangular matrix has divided differences.
    const auto expected = [](const Triangular& m, const auto& f) {
        const auto slope = [&](double a, double b) { return (f(a) - f(b)) / (a - b); };
        const double curve = (slope(m.xx, m.yy) - slope(m.yy, m.zz)) / (m.xx - m.zz);
        return Triangular{
            f(m.xx), m.xy * slope(m.xx, m.yy), m.xz * slope(m.xx, m.zz) + m.xy * m.yz * curve,
            f(m.yy), m.yz * slope(m.yy, m.zz), f(m.zz)};
    };
    for (const double size : {1.0, 1e-2, 1e-9}) {
        const Triangular m = size * Triangular{0.3, -0.2, 0.5, -0.4, 0.1, 0.5};
        expect_near(m.exponential(), expected(m, [](double x) { return std::exp(x); }), 1e-15);
        expect_near(m.mean_growth(), expected(m, [](double x) { return std::expm1(x) / x; }),
                    1e-15);
    }
    // The cube of a pure shear vanishes, and it has no inverse.
    const Triangular shear{0, 0.4, -0.3, 0, 0.2, 0};
    expect_near(shear.exponential(), {1, 0.4, -0.3 + 0.08 / 2, 1, 0.2, 1}, 1e-15);
    expect_near(shear.mean_growth(), {1, 0.2, -0.15 + 0.08 / 6, 1, 0.1, 1}, 1e-15);
}

TEST(Triangular, AnEdgeThatIsNotStrainedKeepsItsLengthExactly) {
    const Triangular stretch = Triangular{0.1, 0.3, 0, 0, 0, 0}.exponential();
    EXPECT_EQ(stretch, (Triangular{stretch.xx, stretch.xy, 0, 1, 0, 1}));
}

TEST(Triangular, LeastStretchIsThatOfASimpleShear) {
    // Tilting both other edges along x is one simple shear, of strain 0.5.
    const double least = Triangular{1, 0.3, 0.4, 1, 0, 1}.least_stretch();
    EXPECT_NEAR(least, std::sqrt(1 + 0.25 * 0.25) - 0.25, 1e-15);
    EXPECT_EQ((Triangular{1.2, 0, 0, 0.7, 0, 1}).least_stretch(), 0.7);
    EXPECT_EQ((Triangular{1.2, 0, 0, 0.7, 0, 1}).stretch_bound(), 0.7);
    EXPECT_LT((Triangular{1, 0.3, 0.4, 1, 0, 1}).stretch_bound(), least);
}

}  // namespace
}  // namespace hx
