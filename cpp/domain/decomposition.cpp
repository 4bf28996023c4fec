// Chooses the grid of domains, and finds the neighbours and the owners in it.
#include "domain/decomposition.hpp"

#include <algorithm>

#include "base/errors.hpp"

namespace hx {
namespace {

double narrowest_of(const Box& box, const Decomposition::Counts& counts) {
    double width = infinity;
    for (int axis = 0; axis < 3; ++axis) {
        if (counts[axis] > 1) width = std::min(width, box.width(axis) / counts[axis]);
    }
    return width;
}

}  // namespace

std::optional<Decomposition::Counts> Decomposition::best_grid(const Box& box, int ranks,
                                                              Counts fixed, double least_width) {
    std::optional<Counts> best;
    double best_area = infinity, best_width = 0;
    for (int x = ranks; x >= 1; --x) {
        if (ranks % x != 0) continue;
        for (int y = ranks / x; y >= 1; --y) {
            if (ranks / x % y != 0) continue;
            const Counts counts{x, y, ranks / x / y};
            const double width = narrowest_of(box, counts);
            bool allowed = width >= least_width && (box.dimensions() == 3 || counts[2] == 1);
            double area = 0;  // of all interfaces, over the volume
            for (int axis = 0; axis < 3; ++axis) {
                allowed = allowed && (fixed[axis] == 0 || fixed[axis] == counts[axis]);
                if (axis < box.dimensions()) area += counts[axis] / box.width(axis);
            }
            const bool tie = std::abs(area - best_area) < 1e-9 * area;
            if (allowed && (tie ? width > best_width * (1 + 1e-9) : area < best_area)) {
                best = counts;
                best_area = area;
                best_width = width;
            }
        }
    }
    return best;
}

Decomposition::Decomposition(Cuts cuts, int rank, std::vector<int> rank_of_cell)
    : cuts_(std::move(cuts)), rank_of_cell_(std::move(rank_of_cell)) {
    while (std::ssize(rank_of_cell_) < ranks())
        rank_of_cell_.push_back(static_cast<int>(rank_of_cell_.size()));
    const int mine =
        static_cast<int>(std::ranges::find(rank_of_cell_, rank) - rank_of_cell_.begin());
    spare_ = mine == ranks();
    if (!spare_) cell_ = {mine / count(2) / count(1), mine / count(2) % count(1), mine % count(2)};
}

bool Decomposition::leads_somewhere(int direction) const {
    const Int3 step = direction::step(direction);
    for (int axis = 0; axis < 3; ++axis) {
        if (step[axis] != 0 && count(axis) == 1) return false;
    }
    return direction != direction::here && !spare_;
}

int Decomposition::neighbor(int direction) const {
    const Int3 cell = cell_ + direction::step(direction);
    const auto wrapped = [&](int axis) { return (cell[axis] + count(axis)) % count(axis); };
    return rank_of({wrapped(0), wrapped(1), wrapped(2)});
}

std::array<Int3, 2> Decomposition::face_shifts() const {
    const auto down = [&](int axis) { return cell_[axis] == 0 ? 1 : 0; };
    const auto up = [&](int axis) { return cell_[axis] == count(axis) - 1 ? -1 : 0; };
    return {Int3{down(0), down(1), down(2)}, Int3{up(0), up(1), up(2)}};
}

int Decomposition::owner(Vec3 fraction) const {
    const auto along = [&](int axis) {
        const auto inner = cuts_[axis].begin() + 1;
        return static_cast<int>(std::upper_bound(inner, cuts_[axis].end() - 1, fraction[axis]) -
                                inner);
    };
    return rank_of({along(0), along(1), along(2)});
}

double Decomposition::narrowest(const Box& box) const {
    double width = infinity;
    for (int axis = 0; axis < 3; ++axis) {
        for (int k = 0; count(axis) > 1 && k < count(axis); ++k) {
            width = std::min(width, (cuts_[axis][k + 1] - cuts_[axis][k]) * box.width(axis));
        }
    }
    return width;
}

void Decomposition::require_width(const Box& box, double ghost_width) const {
    if (narrowest(box) >= ghost_width) return;
    const auto default_grid_fits = [&](int n) {
        const auto grid = best_grid(box, n);
        return grid && narrowest_of(box, *grid) > ghost_width * (1 + 1e-12);
    };
    int fewer = ranks() - 1;
    while (!default_grid_fits(fewer)) --fewer;
    std::string advice = text("Run on ", fewer, fewer == 1 ? " rank" : " ranks");
    if (const auto grid = best_grid(box, ranks(), {}, ghost_width * (1 + 1e-12))) {
        advice += text(", or pass domain_decomposition=(", (*grid)[0], ", ", (*grid)[1], ", ",
                       (*grid)[2], ")");
    }
    throw std::runtime_error(text("The ", count(0), " x ", count(1), " x ", count(2),
                                  " grid of domains is too fine: one is ", narrowest(box),
                                  " wide, and the cutoff plus buffer needs ", ghost_width, ". ",
                                  advice, "."));
}

}  // namespace hx
