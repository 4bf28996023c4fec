// Builds the clusters: bins the sites into columns, orders each column, and cuts it into fours.
#include "cpu/cluster_grid.hpp"

#include <cfloat>
#include <numeric>

#include "cpu/primitives.hpp"

namespace hx::cpu {
namespace {

constexpr int columns_per_task = 16;

template <class Task>
void for_columns(int columns, const Task& task) {
    for_uneven_tasks((columns + columns_per_task - 1) / columns_per_task, [&](int t) {
        const int end = std::min(columns, (t + 1) * columns_per_task);
        for (int column = t * columns_per_task; column < end; ++column) task(column);
    });
}

/// Bins that cover [low, high] and, where they can, have edges at the ends of the owned range,
/// so that few clusters mix owned particles with others.
ClusterGrid::Axis make_axis(double low, double high, double owned_low, double owned_high,
                            double width) {
    const double owned = (owned_high - owned_low) * (1 + 1e-5);
    if (owned > width) width = owned / std::round(owned / width);
    const double start = owned_low - 5e-6 * owned;
    const double origin = start - width * std::ceil((start - low) / width);
    return {static_cast<float>(origin), static_cast<float>(width), static_cast<float>(1 / width),
            static_cast<int>((high - origin) / width) + 1};
}

}  // namespace

void ClusterGrid::build(const Sites& sites, const Reach& reach) {
    homes.clear();
    slots.resize(0);
    if (sites.owned == 0) return;
    place(sites);
    Point* const points = points_.span().data;
    binned_.overwrite(points_.size());
    sheets.resize(reach.classes);
    for (int c = 0, begin = 0, columns = 0; c < reach.classes; ++c) {
        const auto in_class = [&](const Point& p) {
            return reach.size_class[sites.type[sites[p.site].particle]] == c;
        };
        Point* end = points + points_.size();
        if (c + 1 < reach.classes) end = std::stable_partition(points + begin, end, in_class);
        sheets[c].first_column = columns;
        arrange(sheets[c], begin, static_cast<int>(end - points), sites.box);
        begin = static_cast<int>(end - points);
        columns += sheets[c].columns();
    }
    cut_into_clusters(sites, reach);
}

/// Bins the points [begin, end), which are of one size class, into the columns of `sheet`, and
/// orders each column along z.
void ClusterGrid::arrange(Sheet& sheet, int begin, int end, const Box& box) {
    const int dimensions = box.dimensions(), n = end - begin;
    const double longest = std::max({extent.x, extent.y, extent.z});
    const double most_columns = 2.0 * n + 64;
    const double narrowest = std::max({std::sqrt(extent.x * extent.y / most_columns),
                                       longest / most_columns, 1e-9 * box.longest_edge()});
    const auto allowed = [&](double w) { return std::max(narrowest, std::min(w, longest)); };
    double& width = sheet.width;
    if (width == 0) width = longest * std::pow(1.0 * cluster_size / (n + 1), 1.0 / dimensions);
    width = allowed(width);

    // The mean density says little about an uneven system such as a droplet, so the width is
    // checked against what the columns turn out to hold. A small error is left for the next build
    // to correct.
    for (int attempt = 0; attempt < 8; ++attempt) {
        sheet.x = make_axis(all_.low.x, all_.high.x, owned_.low.x, owned_.high.x, width);
        sheet.y = make_axis(all_.low.y, all_.high.y, owned_.low.y, owned_.high.y, width);
        bin_into_columns(sheet, begin, end);
        if (n == 0) break;
        for_columns(sheet.columns(),
                    [&](int column) { order_column(sheet.first_column + column); });
        const double change = allowed(better_width(sheet, dimensions)) / width;
        const bool close = change > 0.75 && change < 1.33;
        width *= close ? std::sqrt(change) : change;
        if (close) break;
    }
}

/// Converts all sites to floats in the frame of the search, and finds their bounding boxes.
void ClusterGrid::place(const Sites& sites) {
    const bool flat = sites.box.dimensions() == 2;
    const Vec3 origin = sites.position[0];
    const Span<Point> points = points_.overwrite(sites.count());
    const auto place_range = [&](int begin, int end) {
        return backend::reduce<Extent>(end - begin, [=](int k) {
            const auto r = vector_cast<float>(sites.position_of(sites[begin + k]) - origin);
            const Vector3<float> upright = flat ? Vector3<float>{r.x, 0, r.y} : r;
            points[begin + k] = {upright.x, upright.y, upright.z, begin + k};
            return Extent{upright, upright};
        });
    };
    owned_ = place_range(0, sites.owned);
    all_ = Extent::merge(owned_, place_range(sites.owned, sites.count()));
    extent = vector_cast<double>(all_.high - all_.low);
}

/// A stable counting sort, with a histogram for each thread's share of the points.
void ClusterGrid::bin_into_columns(const Sheet& sheet, int begin, int end) {
    const int n = end - begin, columns = sheet.columns();
    const int shares = std::clamp(n / std::max(columns, 4096), 1, threads());
    const Point* points = points_.span().data + begin;
    const Span<Point> binned = binned_.span();
    std::vector<std::vector<int>> next(shares, std::vector<int>(columns));
    const auto for_points = [&](const auto& visit) {
        for_even_tasks(shares, [&](int share) {
            const Axis along_x = sheet.x, along_y = sheet.y;
            int* counter = next[share].data();
            const std::int64_t stop = std::int64_t{n} * (share + 1) / shares;
            for (std::int64_t s = std::int64_t{n} * share / shares; s < stop; ++s) {
                const Point p = points[s];
                visit(p, counter[along_x.bin(p.x) * along_y.bins + along_y.bin(p.y)]);
            }
        });
    };
    for_points([](const Point&, int& count) { ++count; });
    first_point_.resize(sheet.first_column + columns + 1);
    int total = begin;
    for (int column = 0; column < columns; ++column) {
        first_point_[sheet.first_column + column] = total;
        for (auto& counts : next) total += std::exchange(counts[column], total);
    }
    first_point_.back() = total;
    for_points([=](const Point& p, int& slot) { binned[slot++] = p; });
}

/// Orders a column to within a fraction of the spacing of its points, which is enough for compact
/// clusters and needs no comparisons. A column with clumps gets a proper sort.
void ClusterGrid::order_column(int column) {
    const int begin = first_point_[column];
    const int n = first_point_[column + 1] - begin;
    if (n == 0) return;
    const std::span<Point> points(&binned_.span()[begin], n);
    const int buckets = 2 * n;
    const float low = all_.low.z;
    const double length = extent.z + SearchRadii::rounding(extent);
    const auto scale = static_cast<float>(length > 0 ? buckets / length : 0);
    const auto bucket = [=](const Point& p) {
        return std::clamp(static_cast<int>((p.z - low) * scale), 0, buckets - 1);
    };

    thread_local std::vector<int> counters;
    counters.assign(buckets, 0);
    int* const next = counters.data();
    int fullest = 0;
    for (const Point& p : points) fullest = std::max(fullest, ++next[bucket(p)]);
    if (fullest > 2 * cluster_size) {
        std::ranges::stable_sort(points, {}, &Point::z);
        return;
    }
    std::exclusive_scan(next, next + buckets, next, 0);
    thread_local std::vector<Point> unordered;
    unordered.assign(points.begin(), points.end());
    for (const Point& p : unordered) points[next[bucket(p)]++] = p;
}

/// The width at which a cube of that side around a typical site holds about one cluster.
double ClusterGrid::better_width(const Sheet& sheet, int dimensions) const {
    const Span<const Point> points = binned_.span();
    const int first = first_point_[sheet.first_column], n = first_point_.back() - first;
    const int samples = std::min(n, 256);
    constexpr int enough = 4096;
    int found = 0;
    for (int k = 0; k < samples; ++k) {
        const int s =
            first + static_cast<int>(std::int64_t{n} * (2 * k + 1) / (2 * std::int64_t{samples}));
        const int column = sheet.column_of(points[s].x, points[s].y);
        const int begin = std::max(first_point_[column], s - enough);
        const int end = s + std::min(first_point_[column + 1] - s, enough);
        const auto near = [&](int t) { return std::abs(points[t].z - points[s].z) < sheet.width; };
        for (int t = s + 1; t < end && near(t); ++t) ++found;
        for (int t = s - 1; t >= begin && near(t); --t) ++found;
        ++found;
    }
    // The sample counted a stretch two widths long, in columns whose sides `make_axis` may have
    // rounded.
    const double cube_share =
        sheet.x.width / sheet.width * (dimensions == 3 ? sheet.y.width / sheet.width : 1);
    const double per_cube = found / (2 * cube_share * samples);
    constexpr double best_per_cube = 5.3;  // gives a liquid the fewest tiles
    return sheet.width * std::pow(best_per_cube / per_cube, 1.0 / dimensions);
}

/// Numbers the clusters and the homes of every column, and then fills them in.
void ClusterGrid::cut_into_clusters(const Sites& sites, const Reach& reach) {
    const int columns = static_cast<int>(first_point_.size()) - 1;
    const Span<const Point> points = binned_.span();
    const auto clusters_for = [](int count) { return (count + cluster_size - 1) / cluster_size; };
    std::vector<int> first_owned(columns);
    first_cluster.assign(columns + 1, 0);
    first_home.assign(columns + 1, 0);
    for_columns(columns, [&](int column) {
        const Point* point = points.data + first_point_[column];
        const int n = first_point_[column + 1] - first_point_[column];
        int first = 0, last = n;
        while (last > 0 && point[last - 1].site >= sites.owned) --last;
        while (first < last && point[first].site >= sites.owned) ++first;
        first_owned[column] = first;
        first_home[column] = clusters_for(last - first);
        first_cluster[column] = clusters_for(first) + clusters_for(n - first);
    });
    fullest_column = cluster_size * std::ranges::max(first_cluster);
    const std::size_t count = backend::exclusive_scan({first_cluster.data(), first_cluster.size()});
    homes.resize(backend::exclusive_scan({first_home.data(), first_home.size()}));
    clusters.overwrite(count);
    slots.overwrite(count * cluster_size);
    bottom.resize(count + lanes<float>);
    top.resize(count + lanes<float>);
    const bool pays = std::ranges::count(reach.only_charged, 0) < reach.types;
    for_columns(columns, [&](int column) {
        // Only homes are taken in pairs.
        if (pays && first_home[column + 1] > first_home[column])
            pair_up(sites, reach, column, first_owned[column]);
        fill_column(sites, column, first_owned[column]);
    });
}

/// Orders the points of each of a column's full clusters as two pairs, since the tile loop takes or
/// leaves a pair together. Best is a pair that needs only Coulomb's term, and next a short one.
void ClusterGrid::pair_up(const Sites& sites, const Reach& reach, int column, int first_owned) {
    Point* points = binned_.span().data + first_point_[column];
    const int n = first_point_[column + 1] - first_point_[column];
    const auto saving = static_cast<float>(reach.longest * reach.longest);
    for (int first = first_owned % cluster_size; first + cluster_size <= n; first += cluster_size) {
        Point* p = points + first;
        float only[cluster_size];
        for (int k = 0; k < cluster_size; ++k)
            only[k] = reach.only_charged[sites.type[sites[p[k].site].particle]];
        const auto cost = [&](int a, int b) {
            const Vector3<float> d{p[a].x - p[b].x, p[a].y - p[b].y, p[a].z - p[b].z};
            return dot(d, d) - saving * only[a] * only[b];
        };
        const float costs[] = {cost(0, 1) + cost(2, 3), cost(0, 2) + cost(1, 3),
                               cost(0, 3) + cost(1, 2)};
        const int better = costs[1] < costs[0] ? 1 : 0;
        std::swap(p[1], p[1 + (costs[2] < costs[better] ? 2 : better)]);
    }
}

/// Writes one column's clusters, slots, homes and bounds along z.
void ClusterGrid::fill_column(const Sites& all_sites, int column, int first_owned) {
    const Sites sites = all_sites;  // a copy cannot alias the output
    const Point* points = binned_.span().data + first_point_[column];
    const int n = first_point_[column + 1] - first_point_[column];
    const int begin = first_cluster[column], end = first_cluster[column + 1];
    // Empty slots at the start make the first owned particle begin a cluster.
    const int lead = -first_owned & (cluster_size - 1);
    const int first_home_cluster = begin + (lead + first_owned) / cluster_size;
    const Span<SearchCluster> out = clusters.span();
    const Span<Site> slot = slots.span();
    float highest = -FLT_MAX;
    for (int c = begin; c < end; ++c) {
        float lowest = FLT_MAX;
        unsigned owned = 0;
        for (int k = 0; k < cluster_size; ++k) {
            const int index = (c - begin) * cluster_size + k - lead;
            const bool filled = index >= 0 && index < n;
            const Point p = points[std::clamp(index, 0, n - 1)];
            const Site site = sites[p.site];
            out[c].x[k] = filled ? p.x : NAN;
            out[c].y[k] = p.y;
            out[c].z[k] = p.z;
            out[c].type[k] = sites.type[site.particle];
            slot[std::ptrdiff_t{c} * cluster_size + k] = site;
            owned |= (filled && p.site < sites.owned ? 1U : 0U) << k;
            lowest = std::min(lowest, p.z);
            highest = std::max(highest, p.z);
        }
        bottom[c] = lowest;
        top[c] = highest;
        const int home = first_home[column] + c - first_home_cluster;
        if (c >= first_home_cluster && home < first_home[column + 1])
            homes[home] = {c, column, owned};
    }
    for (int c = end - 2; c >= begin; --c) bottom[c] = std::min(bottom[c], bottom[c + 1]);
}

}  // namespace hx::cpu
