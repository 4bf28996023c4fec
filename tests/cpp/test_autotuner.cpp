#include <gtest/gtest.h>

#include "base/autotuner.hpp"

namespace hx {
namespace {

/// Launches until the scan ends, and counts the launches of each candidate.
template <class Cost>
std::map<int, int> scan(Autotuner& tuner, const Cost& cost) {
    std::map<int, int> launches;
    while (tuner.scanning()) {
        tuner.count_launch();
        const int candidate = tuner.parameters()[0];
        tuner.record(cost(candidate, launches[candidate]++));
    }
    return launches;
}

TEST(Autotuner, GoesByMediansAndDropsClearLosers) {
    Autotuner tuner({{0}, {1}, {2}, {3}});
    // 0 is lucky once, and 1 unlucky once.
    const auto launches = scan(tuner, [](int candidate, int launch) {
        const double usual[] = {1.1, 1.0, 1.5, 9.0}, once[] = {0.95, 50.0, 1.5, 9.0};
        return launch == 2 ? once[candidate] : usual[candidate];
    });
    EXPECT_EQ(tuner.parameters()[0], 1);
    EXPECT_TRUE(tuner.complete());
    EXPECT_EQ(launches, (std::map<int, int>{{0, 5}, {1, 5}, {2, 2}, {3, 1}}));
}

TEST(Autotuner, RescansUnlessFixed) {
    Autotuner tuner({{0}, {1}});
    scan(tuner, [](int candidate, int) { return 1.0 + candidate; });
    for (int k = 0; k < Autotuner::rescan_period; ++k) tuner.count_launch();
    scan(tuner, [](int candidate, int) { return 2.0 - candidate; });
    EXPECT_EQ(tuner.parameters()[0], 1);

    tuner.fix({0});
    for (int k = 0; k < 2 * Autotuner::rescan_period; ++k) tuner.count_launch();
    EXPECT_FALSE(tuner.scanning());
    EXPECT_EQ(tuner.parameters()[0], 0);
    EXPECT_THROW(tuner.fix({2}), std::invalid_argument);
    tuner.restart();
    EXPECT_FALSE(tuner.complete());
}

}  // namespace
}  // namespace hx
