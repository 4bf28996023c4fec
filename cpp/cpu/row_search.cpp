// The neighbour search on the CPU. For each home cluster it narrows the nearby columns to a window
// of candidate clusters, and then tests each candidate's 16 pairs.
#include "cpu/row_search.hpp"

#include <cfloat>

#include "cpu/tile_test.hpp"

namespace hx::cpu {
namespace {

using Floats = Pack<float>;
using Handle = RowBlock::Handle;
using Home = ClusterGrid::Home;
constexpr int width = lanes<float>;

/// The first index from `begin` on whose value exceeds `limit`, or `end`.
HX_INLINE int first_above(const float* values, int begin, int end, float limit) {
    const Tag<float> d;
    while (true) {
        const unsigned above =
            bits_of<float>(hn::Gt(hn::LoadU(d, values + begin), hn::Set(d, limit)));
        const int found = begin + std::countr_zero(above | 1U << width);
        if (above != 0 || found >= end) [[likely]]
            return std::min(found, end);
        begin = found;
    }
}

/// The bounding box of a home cluster.
struct Bounds {
    Vector3<float> low{FLT_MAX, FLT_MAX, 0}, high{-FLT_MAX, -FLT_MAX, 0};

    Bounds(const ClusterGrid& grid, int cluster) {
        const SearchCluster& c = grid.clusters.span()[cluster];
        for (int k = 0; k < cluster_size; ++k) {  // NaN loses every comparison
            low = {std::min(low.x, c.x[k]), std::min(low.y, c.y[k]), grid.bottom[cluster]};
            high = {std::max(high.x, c.x[k]), std::max(high.y, c.y[k]), grid.top[cluster]};
        }
    }
};

/// Ranges of clusters, each from one of the columns around the home's. Homes are visited in rising
/// z, so the clusters in reach form a window that only moves up, and each search resumes where the
/// last one began.
class Stretches {
  public:
    void clear(const ClusterGrid::Sheet& sheet, float reach) {
        width_x_ = sheet.x.width;
        width_y_ = sheet.y.width;
        reach_ = reach;
        count_ = clusters_ = 0;
        bottom_ = FLT_MAX;
        top_ = -FLT_MAX;
    }

    void add(const ClusterGrid& grid, int begin, int end, float corner_x, float corner_y) {
        if (begin >= end) return;
        if (std::ssize(begin_) <= count_ + width) {
            for (auto* v : {&begin_, &end_}) v->resize(2 * (std::size_t{width} + count_));
            for (auto* v : {&corner_x_, &corner_y_, &height_}) v->resize(begin_.size());
        }
        begin_[count_] = begin;
        end_[count_] = end;
        corner_x_[count_] = corner_x;
        corner_y_[count_++] = corner_y;
        clusters_ += end - begin;
        bottom_ = std::min(bottom_, grid.bottom[begin]);
        top_ = std::max(top_, grid.top[end - 1]);
    }

    int clusters() const { return clusters_; }

    /// Drops the clusters of the first stretch that come before `cluster`.
    void skip_to(int cluster) {
        if (count_ > 0) begin_[0] = cluster;
    }

    /// Appends the clusters that may be in reach of the home, and returns the new end of `out`. It
    /// may write one register beyond that.
    Handle* candidates(const ClusterGrid& grid, const Bounds& home, Handle* out) {
        const float low = home.low.z, high = home.high.z, reach = reach_;
        if (low - reach > top_ || high + reach < bottom_) return out;
        find_heights(home);
        const Tag<Handle> d;
        const auto steps = hn::Mul(hn::Iota(d, 0), hn::Set(d, RowBlock::handle(1)));
        const float* tops = grid.top.data();
        const float* bottoms = grid.bottom.data();
        const float* heights = height_.data();
        int* begins = begin_.data();
        const int* ends = end_.data();
        for (int k = 0, count = count_; k < count; ++k) {
            const int start = begins[k], stop = ends[k];
            const int begin = first_above(tops, start, stop, low - std::max(heights[k], 0.F));
            const int end = first_above(bottoms, start, stop, high + heights[k]);
            begins[k] = first_above(tops, start, stop, low - reach);
            int done = 0;
            do {
                const auto first = hn::Set(d, RowBlock::handle(begin + done));
                hn::StoreU(hn::Add(first, steps), d, out + done);
                done += width;
            } while (done < end - begin);
            out += std::max(end - begin, 0);
        }
        return out;
    }

  private:
    /// How far above and below the home cluster each column is within reach; -FLT_MAX if nowhere.
    void find_heights(const Bounds& home) {
        const Tag<float> d;
        const auto gap = [&](const float* corners, float column_width, float low, float high) {
            const auto corner = hn::LoadU(d, corners);
            const auto outside = hn::Max(hn::Sub(corner, hn::Set(d, high)),
                                         hn::Sub(hn::Set(d, low - column_width), corner));
            return Floats(hn::Max(outside, hn::Zero(d)));
        };
        for (int k = 0; k < count_; k += width) {
            const Floats dx = gap(&corner_x_[k], width_x_, home.low.x, home.high.x);
            const Floats dy = gap(&corner_y_[k], width_y_, home.low.y, home.high.y);
            const Floats left = Floats(reach_ * reach_) - dx * dx - dy * dy;
            hn::StoreU(where(Floats(0.F) < left, sqrt(left), Floats(-FLT_MAX)).v[0], d,
                       &height_[k]);
        }
    }

    int count_ = 0, clusters_ = 0;
    float bottom_ = 0, top_ = 0, width_x_ = 0, width_y_ = 0, reach_ = 0;
    std::vector<int> begin_, end_;
    std::vector<float> corner_x_, corner_y_, height_;
};

/// Fills the rows of a block. Each thread keeps one, so that its buffers are reused.
class RowSearch {
  public:
    template <Lookup How>
    void fill(RowBlock& block, std::span<const Home> homes, Share share, const ClusterGrid& grid,
              const SearchRadii& radii) {
        std::size_t size = 0;
        block.farthest_ahead = 0;
        for (std::size_t r = 0; r < homes.size(); ++r) {
            const Home& home = homes[r];
            if (r == 0 || home.column != homes[r - 1].column) survey(grid, home, share, radii);
            const Bounds bounds(grid, home.cluster);
            ahead_.skip_to(home.cluster + 1);
            Handle* first = candidates_.data() + 1;
            Handle* middle = ahead_.candidates(grid, bounds, first);
            Handle* last = middle;
            for (Stretches& others : others_) last = others.candidates(grid, bounds, last);
            if (const std::size_t most = size + (last - first) + 1 + width;
                cluster_.size() < most) {
                cluster_.resize(2 * most);
                mask_.resize(2 * most);
            }

            const Handle self = first[-1] = RowBlock::handle(home.cluster);
            const TileTest<How> test(grid, home.cluster, radii);
            const auto keep = [&](std::span<const Handle> candidates, unsigned wanted) {
                // Testing and compacting are separate passes. Otherwise each tile's loads would
                // wait to learn where the previous tile was stored.
                std::uint16_t* mask = &mask_[size];
                for (std::size_t k = 0; k < candidates.size(); ++k)
                    mask[k] = static_cast<std::uint16_t>(test.near(candidates[k]) & wanted);
                const int kept = keep_entries(
                    candidates.data(), [=](int e) { return load_masks(mask + e); },
                    static_cast<int>(candidates.size()), &cluster_[size], mask);
                size += kept;
                return kept;
            };
            // Within the home cluster itself, each pair i < j is listed once.
            constexpr unsigned all = 0xFFFF, upper_triangle = 0x08CE;
            RowBlock::Row& row = block.row[r];
            row.begin = size;
            row.mutual = keep({first - 1, 1}, upper_triangle);
            row.mutual += keep({first, middle}, all);
            if (row.mutual > 0) {
                block.farthest_ahead =
                    std::max(block.farthest_ahead, RowBlock::index(cluster_[size - 1] - self));
            }
            row.one_sided = keep({middle, last}, tile_rows(home.owned));
        }
        assign_with_room(block.cluster, {cluster_.data(), size});
        assign_with_room(block.mask, {mask_.data(), size});
    }

  private:
    /// Divides the columns around a home's column between `ahead_` and `others_`, in rising order
    /// of cluster.
    void survey(const ClusterGrid& grid, const Home& home, Share share, const SearchRadii& radii) {
        const int classes = static_cast<int>(grid.sheets.size());
        int own = classes - 1;
        while (grid.sheets[own].first_column > home.column) --own;
        const ClusterGrid::Sheet& mine = grid.sheets[own];
        const int place = home.column - mine.first_column;
        others_.resize(2 + classes);
        Stretches &below = others_[0], &above = others_[1];
        for (Stretches* s : {&ahead_, &below, &above}) s->clear(mine, radii.by_class[own][own]);
        for (int c = 0; c < classes; ++c) {
            const ClusterGrid::Sheet& sheet = grid.sheets[c];
            const float reach = radii.by_class[own][c];
            Stretches& beside = others_[2 + c];
            beside.clear(sheet, reach);
            if (reach == 0) continue;
            const auto [x_begin, x_end] = sheet.x.around(mine.x, place / mine.y.bins, reach);
            const auto [y_begin, y_end] = sheet.y.around(mine.y, place % mine.y.bins, reach);
            for (int a = x_begin; a < x_end; ++a) {
                for (int b = y_begin; b < y_end; ++b) {
                    const int column = sheet.first_column + a * sheet.y.bins + b;
                    const auto add = [&](Stretches& stretches, int begin, int end) {
                        stretches.add(grid, begin, end, sheet.x.edge(a), sheet.y.edge(b));
                    };
                    const int begin = grid.first_cluster[column],
                              end = grid.first_cluster[column + 1];
                    const int homes = grid.first_home[column + 1] - grid.first_home[column];
                    const int first = homes > 0 ? grid.homes[grid.first_home[column]].cluster : 0;
                    const int ours = std::max(first, share.begin),
                              ours_end = std::min(first + homes, share.end);
                    if (ours >= ours_end || c != own) {
                        add(beside, begin, end);
                        continue;
                    }
                    add(below, begin, ours);
                    add(above, ours_end, end);
                    if (column >= home.column) add(ahead_, ours, ours_end);
                }
            }
        }
        std::size_t most = 1 + ahead_.clusters() + width;
        for (const Stretches& others : others_) most += others.clusters();
        if (candidates_.size() < most) candidates_.resize(most);
    }

    /// The candidates for mutual entries: the share's later homes, starting with this column's.
    Stretches ahead_;
    /// The candidates for one-sided entries. First come the parts of columns below and above the
    /// share's homes, which can mostly be skipped together, and then whole columns by size class.
    std::vector<Stretches> others_;
    std::vector<Handle> candidates_, cluster_;
    std::vector<std::uint16_t> mask_;
};

}  // namespace

void find_rows(RowBlock& block, std::span<const Home> homes, Share share, const ClusterGrid& grid,
               const SearchRadii& radii) {
    // Behind a pointer, or the compiler would look up this thread's copy at every use.
    thread_local const auto search = std::make_unique<RowSearch>();
    with_lookup(radii, [&]<Lookup How>() { search->fill<How>(block, homes, share, grid, radii); });
}

}  // namespace hx::cpu
