#include "cpu/cluster_list.hpp"

#include <atomic>
#include <cfloat>

#include "base/errors.hpp"
#include "cpu/primitives.hpp"

namespace hx::cpu {
namespace {

using Floats = Pack<float>;
constexpr int width = lanes<float>;

/// Squared reaches in the frame of the search, widened by its rounding.
struct SearchRadii {
    float longest;
    int types;
    std::vector<float> squared;  // by pair of types; empty if all are alike

    SearchRadii(const Reach& reach, double rounding) : types(reach.types) {
        const auto widened = [&](double r) { return r * (1 + 8 * FLT_EPSILON) + rounding; };
        longest = static_cast<float>(widened(reach.longest));
        if (reach.uniform()) return;
        for (const double r : reach.by_pair) {
            squared.push_back(r > 0 ? static_cast<float>(widened(r) * widened(r)) : 0);
        }
        squared.resize(squared.size() + width);
    }
};

/// The first index from `begin` on whose value exceeds `limit`, or `end`.
HX_INLINE int first_above(const float* values, int begin, int end, float limit) {
    const Tag<float> d;
    while (true) {
        const unsigned above =
            bits_of<float>(hn::Gt(hn::LoadU(d, values + begin), hn::Set(d, limit)));
        const int found = begin + std::countr_zero(above | 1U << width);
        if (above != 0 || found >= end) return std::min(found, end);
        begin = found;
    }
}

/// Finds rows, one home cluster after another. Within a column the clusters in range form a
/// window that only moves up, so each is found from where the last one was.
class RowSearch {
  public:
    void fill(RowBlock& block, std::span<const ClusterGrid::Home> homes, const ClusterGrid& grid,
              const SearchRadii& radii) {
        std::size_t size = 0;
        int column = -1;
        for (std::size_t row = 0; row < homes.size(); ++row) {
            const ClusterGrid::Home& home = homes[row];
            if (home.column != column) find_columns(grid, home, radii.longest);
            column = home.column;
            const int count = find_candidates(grid, home, radii.longest);
            if (cluster_.size() < size + count) {
                cluster_.resize(2 * (size + count));
                mask_.resize(cluster_.size());
            }
            size += radii.squared.empty() ? keep_near<true>(grid, home, radii, count, size)
                                          : keep_near<false>(grid, home, radii, count, size);
            block.start[row + 1] = size;
        }
        if (block.cluster.capacity() < size) {
            block.cluster.reserve(size + size / 16);
            block.mask.reserve(size + size / 16);
        }
        block.cluster.assign(cluster_.data(), cluster_.data() + size);
        block.mask.assign(mask_.data(), mask_.data() + size);
    }

  private:
    void find_columns(const ClusterGrid& grid, const ClusterGrid::Home& home, float reach) {
        const auto range = [&](const ClusterGrid::Axis& axis, int bin) {
            const float bins = std::min(reach * axis.inverse_width, static_cast<float>(axis.bins));
            const int span = static_cast<int>(bins) + 1;
            return std::pair{std::max(bin - span, 0), std::min(bin + span + 1, axis.bins)};
        };
        const auto [x_begin, x_end] = range(grid.x, home.column / grid.y.bins);
        const auto [y_begin, y_end] = range(grid.y, home.column % grid.y.bins);
        windows_.clear();
        corner_x_.clear();
        corner_y_.clear();
        std::size_t most = 0;
        for (int a = x_begin; a < x_end; ++a) {
            for (int b = y_begin; b < y_end; ++b) {
                const int column = a * grid.y.bins + b;
                const int begin = grid.first_cluster[column], end = grid.first_cluster[column + 1];
                if (begin == end) continue;
                windows_.push_back({begin, end});
                corner_x_.push_back(grid.x.edge(a));
                corner_y_.push_back(grid.y.edge(b));
                most += end - begin;
            }
        }
        for (auto* v : {&corner_x_, &corner_y_, &height_}) v->resize(windows_.size() + width);
        if (candidates_.size() < most + width) candidates_.resize(most + width);
    }

    /// How far above and below the home cluster each column is within reach; -FLT_MAX if nowhere.
    void find_heights(const ClusterGrid& grid, const SearchCluster& home, float reach) {
        const Tag<float> d;
        const auto gap = [&](const float* coordinates, float column_width) {
            float low = FLT_MAX, high = -FLT_MAX;
            for (int k = 0; k < cluster_size; ++k) {  // NaN loses both comparisons
                low = coordinates[k] < low ? coordinates[k] : low;
                high = coordinates[k] > high ? coordinates[k] : high;
            }
            return [=](const float* corners) {
                const auto corner = hn::LoadU(d, corners);
                const auto outside = hn::Max(hn::Sub(corner, hn::Set(d, high)),
                                             hn::Sub(hn::Set(d, low - column_width), corner));
                return Floats(hn::Max(outside, hn::Zero(d)));
            };
        };
        const auto gap_x = gap(home.x, grid.x.width);
        const auto gap_y = gap(home.y, grid.y.width);
        for (std::size_t k = 0; k < windows_.size(); k += width) {
            const Floats dx = gap_x(&corner_x_[k]), dy = gap_y(&corner_y_[k]);
            const Floats left = Floats(reach * reach) - dx * dx - dy * dy;
            const Floats height =
                where(Floats(0.F) < left, Floats(hn::Sqrt(left.v)), Floats(-FLT_MAX));
            hn::StoreU(height.v, d, &height_[k]);
        }
    }

    int find_candidates(const ClusterGrid& grid, const ClusterGrid::Home& home, float reach) {
        find_heights(grid, grid.clusters.span()[home.cluster], reach);
        const Tag<int> d;
        const float* tops = grid.top.data();
        const float* bottoms = grid.bottom.data();
        const float* heights = height_.data();
        const float low = bottoms[home.cluster], high = tops[home.cluster];
        int* out = candidates_.data();
        for (Window& window : windows_) {
            const float height = *heights++;
            const int start = first_above(tops, window.begin, window.end, low - reach);
            const int begin = first_above(tops, start, window.end, low - std::max(height, 0.F));
            const int end = first_above(bottoms, start, window.end, high + height);
            window.begin = start;
            hn::StoreU(hn::Iota(d, begin), d, out);
            for (int k = width; k < end - begin; k += width) {
                hn::StoreU(hn::Iota(d, begin + k), d, out + k);
            }
            out += std::max(end - begin, 0);
        }
        return static_cast<int>(out - candidates_.data());
    }

    /// Measures all 16 distances to each candidate, and appends those with a pair in reach.
    template <bool Uniform>
    std::size_t keep_near(const ClusterGrid& grid, const ClusterGrid::Home& home,
                          const SearchRadii& radii, int count, std::size_t offset) {
        using T = Tile<float>;
        const SearchCluster* clusters = grid.clusters.span().data;
        const SearchCluster& mine = clusters[home.cluster];
        Vector3<Floats> r[T::parts];
        Tile<int>::Vector table_row[T::parts];
        int offsets[cluster_size];
        unsigned owned_rows = 0;
        for (int k = 0; k < cluster_size; ++k) {
            offsets[k] = mine.type[k] * radii.types;
            owned_rows |= (home.owned >> k & 1) * 0xFU << (cluster_size * k);
        }
        for (int p = 0; p < T::parts; ++p) {
            r[p] = {T::rows(mine.x, p), T::rows(mine.y, p), T::rows(mine.z, p)};
            table_row[p] = Tile<int>::rows(offsets, p);
        }
        constexpr unsigned diagonal = 0x8421;
        const unsigned other_than_self = owned_rows & ~diagonal;
        const int self = home.cluster;
        const float* table = radii.squared.data();
        const int table_size = radii.types * radii.types;
        Floats limit(radii.longest * radii.longest);

        int* cluster_out = &cluster_[offset];
        std::uint16_t* mask_out = &mask_[offset];
        std::size_t kept = 0;
        for (const int j : std::span(candidates_.data(), count)) {
            const SearchCluster& other = clusters[j];
            const Vector3<Floats> s{T::columns(other.x, 0), T::columns(other.y, 0),
                                    T::columns(other.z, 0)};
            unsigned near = 0;
            for (int p = 0; p < T::parts; ++p) {
                if constexpr (!Uniform) {
                    limit = look_up(table, table_size,
                                    hn::Add(table_row[p], Tile<int>::columns(other.type, 0)));
                }
                near |= bits_of<float>(dot(r[p] - s, r[p] - s) < limit) << (p * width);
            }
            near &= j == self ? other_than_self : owned_rows;
            cluster_out[kept] = j;
            mask_out[kept] = static_cast<std::uint16_t>(near);
            kept += near != 0 ? 1 : 0;
        }
        return kept;
    }

    struct Window {
        int begin, end;
    };
    std::vector<Window> windows_;  // the columns around the current one
    std::vector<float> corner_x_, corner_y_, height_;
    std::vector<int> candidates_, cluster_;
    std::vector<std::uint16_t> mask_;
};

}  // namespace

void ClusterList::build(const Sites& sites, const Reach& reach) {
    grid_.build(sites);
    const SearchRadii radii(reach, grid_.rounding);
    reach_ = radii.longest;
    blocks_.resize((grid_.homes.size() + RowBlock::rows - 1) / RowBlock::rows);
    // An operating system that overcommits would end the process rather than refuse memory.
    const std::size_t most_entries = backend::memory_size() / 2 / (sizeof(int) + sizeof(short));
    std::atomic<std::size_t> entries = 0;
    for_uneven_tasks(static_cast<int>(blocks_.size()), [&](int b) {
        if (entries > most_entries) return;
        thread_local RowSearch search;
        search.fill(blocks_[b], homes_of(b), grid_, radii);
        entries += blocks_[b].cluster.size();
    });
    if (entries > most_entries) {
        blocks_.clear();
        throw OutOfMemory(text("The neighbour list of ", sites.owned,
                               " particles needs over half of "
                               "this machine's memory. Are many particles in one place?"));
    }
    clusters_.resize(0);
    clusters_.resize(grid_.slots.size() / cluster_size);
    precision() == Precision::mixed ? load<float>(sites, true) : load<double>(sites, true);
}

void ClusterList::refresh(const Sites& sites) {
    precision() == Precision::mixed ? load<float>(sites, false) : load<double>(sites, false);
}

template <class Real>
void ClusterList::load(const Sites& sites, bool with_types) {
    const CoordinateGrid coordinates = coordinates_ = CoordinateGrid(sites.box, reach_);
    const Span<ForceCluster<Real>> clusters = clusters_.as<ForceCluster<Real>>();
    const Span<const Site> slots = grid_.slots.span();
    const Span<const SearchCluster> searched = grid_.clusters.span();
    backend::for_each(static_cast<int>(clusters.size), [=](int c) {
        ForceCluster<Real>& cluster = clusters[c];
        for (int k = 0; k < cluster_size; ++k) {
            const Site site = slots[std::ptrdiff_t{c} * cluster_size + k];
            const auto store = [&](auto r) {
                cluster.x[k] = r.x;
                cluster.y[k] = r.y;
                cluster.z[k] = r.z;
            };
            if constexpr (std::is_same_v<Real, float>) {
                store(coordinates.point(sites, site));
            } else {
                store(sites.position_of(site));
            }
        }
        if (with_types) std::ranges::copy(searched[c].type, cluster.type);
    });
}

std::vector<ListedPair> ClusterList::pairs() const {
    const Span<const Site> slots = grid_.slots.span();
    std::vector<ListedPair> pairs;
    for (int b = 0; b < static_cast<int>(blocks_.size()); ++b) {
        const RowBlock& block = blocks_[b];
        const auto homes = homes_of(b);
        for (std::size_t row = 0; row < homes.size(); ++row) {
            const Site* mine = &slots[std::ptrdiff_t{homes[row].cluster} * cluster_size];
            for (std::size_t e = block.start[row]; e < block.start[row + 1]; ++e) {
                const Site* theirs = &slots[std::ptrdiff_t{block.cluster[e]} * cluster_size];
                for (unsigned bits = block.mask[e]; bits != 0; bits &= bits - 1) {
                    const int lane = std::countr_zero(bits);
                    pairs.push_back(
                        {mine[lane / cluster_size].particle, theirs[lane % cluster_size]});
                }
            }
        }
    }
    return pairs;
}

}  // namespace hx::cpu

std::unique_ptr<hx::PairList> hx::backend::make_pair_list(Precision precision) {
    return std::make_unique<cpu::ClusterList>(precision);
}
