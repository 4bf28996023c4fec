#include <gtest/gtest.h>

#include "domain/decomposition.hpp"

namespace hx {
namespace {

using Counts = Decomposition::Counts;

TEST(Decomposition, ChoosesTheLeastInterfaceArea) {
    EXPECT_EQ(Decomposition::best_grid(Box({9, 9, 9, 0, 0, 0}), 3375), (Counts{15, 15, 15}));
    EXPECT_EQ(Decomposition::best_grid(Box({9, 80, 9, 0, 0, 0}), 8), (Counts{1, 8, 1}));
    EXPECT_EQ(Decomposition::best_grid(Box({9, 9, 0, 0, 0, 0}), 4), (Counts{2, 2, 1}));
    EXPECT_EQ(Decomposition::best_grid(Box({9, 9, 9, 0, 0, 0}), 8, {0, 0, 8}), (Counts{1, 1, 8}));
    EXPECT_FALSE(Decomposition::best_grid(Box({9, 9, 9, 0, 0, 0}), 8, {3, 0, 0}));
}

TEST(Decomposition, NeighboursAreMutual) {
    const Decomposition::Cuts cuts{{{0, 0.2, 0.7, 1}, {0, 0.5, 1}, {0, 1}}};
    for (int rank = 0; rank < 6; ++rank) {
        const Decomposition mine(cuts, rank);
        EXPECT_EQ(mine.owner(mine.low()), rank);
        int neighbours = 0;
        for (int d = 0; d < direction::count; ++d) {
            if (!mine.leads_somewhere(d)) continue;
            ++neighbours;
            EXPECT_EQ(Decomposition(cuts, mine.neighbor(d)).neighbor(direction::opposite(d)), rank);
        }
        EXPECT_EQ(neighbours, 8);
    }
}

}  // namespace
}  // namespace hx
