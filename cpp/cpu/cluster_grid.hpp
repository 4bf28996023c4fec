// Groups sites into compact clusters of four (Páll and Hess, Comput. Phys. Commun. 184, 2641):
// bins them into columns, orders each column along its length, and cuts it into fours.
#pragma once

#include <cfloat>
#include <vector>

#include "base/pair_list.hpp"
#include "cpu/simd.hpp"

namespace hx::cpu {

template <class Coordinate, class Index>
struct alignas(4 * sizeof(Coordinate) * cluster_size) Cluster {
    Coordinate x[cluster_size], y[cluster_size], z[cluster_size];
    Index type[cluster_size];
};

/// A cluster as the search reads it. Coordinates are relative to one of the particles, and columns
/// run along z. In two dimensions the system's y becomes z. An empty slot has NaN for x, so it is
/// in range of nothing.
using SearchCluster = Cluster<float, std::int32_t>;

/// All of a rank's sites, arranged in clusters. Cluster c holds the slots 4 c to 4 c + 3, and the
/// clusters of a column are consecutive.
class ClusterGrid {
  public:
    /// Equal bins along x or y.
    struct Axis {
        float origin = 0, width = 1, inverse_width = 1;
        int bins = 1;

        int bin(float x) const {
            return std::clamp(static_cast<int>((x - origin) * inverse_width), 0, bins - 1);
        }
        float edge(int bin) const { return origin + static_cast<float>(bin) * width; }

        /// The bins that come within `reach` of a bin of another axis, and one past the last.
        std::pair<int, int> around(const Axis& other, int bin, double reach) const {
            const double low = double{other.origin} - origin + double{other.width} * bin;
            const auto at = [&](double x) {
                return static_cast<int>(std::clamp(x / width, 0.0, bins - 1.0));
            };
            return {at(low - reach), at(low + other.width + reach) + 1};
        }
    };

    /// A home is a cluster that has a row in the list. A column's homes run from the cluster of its
    /// first owned particle to that of its last.
    struct Home {
        int cluster, column;
        unsigned owned;  // a bit for each slot that holds an owned particle
    };

    /// The columns of one size class.
    struct Sheet {
        Axis x, y;
        int first_column = 0;
        double width = 0;  // the target width of a column, adapted to the density at each build

        int columns() const { return x.bins * y.bins; }
        int column_of(float px, float py) const {
            return first_column + x.bin(px) * y.bins + y.bin(py);
        }
    };

    void build(const Sites& sites, const Reach& reach);

    std::vector<Sheet> sheets{1};
    Vec3 extent{};
    int fullest_column = 0;

    std::vector<int> first_cluster;  // by column, with one more at the end
    Array<SearchCluster> clusters;
    Array<Site> slots;  // four for each cluster; an empty slot repeats a site of its cluster
    /// By cluster, and rising within a column: no later cluster reaches below `bottom`, and no
    /// earlier one above `top`. Padded for SIMD loads.
    std::vector<float> bottom, top;
    std::vector<Home> homes;
    std::vector<int> first_home;  // by column, with one more at the end

  private:
    struct Point {
        float x, y, z;
        int site;
    };
    struct Extent {
        Vector3<float> low, high;

        static Extent identity() {
            return {{FLT_MAX, FLT_MAX, FLT_MAX}, {-FLT_MAX, -FLT_MAX, -FLT_MAX}};
        }
        static Extent merge(Extent a, Extent b) {
            return {{std::min(a.low.x, b.low.x), std::min(a.low.y, b.low.y),
                     std::min(a.low.z, b.low.z)},
                    {std::max(a.high.x, b.high.x), std::max(a.high.y, b.high.y),
                     std::max(a.high.z, b.high.z)}};
        }
    };

    void place(const Sites& sites);
    void arrange(Sheet& sheet, int begin, int end, const Box& box);
    void bin_into_columns(const Sheet& sheet, int begin, int end);
    void order_column(int column);
    double better_width(const Sheet& sheet, int dimensions) const;
    void cut_into_clusters(const Sites& sites, const Reach& reach);
    void fill_column(const Sites& sites, int column, int first_owned);
    void pair_up(const Sites& sites, const Reach& reach, int column, int first_owned);

    Extent all_{}, owned_{};
    Array<Point> points_, binned_;
    std::vector<int> first_point_;  // by column
};

}  // namespace hx::cpu
