// Measures all 16 distances between two clusters, at the positions that the list was built for.
#pragma once

#include "cpu/row_search.hpp"
#include "cpu/type_rows.hpp"

namespace hx::cpu {

template <Lookup How>
class TileTest {
    using T = Tile<float>;
    using Floats = Pack<float>;

  public:
    HX_INLINE TileTest(const ClusterGrid& grid, int home, const SearchRadii& radii)
        : clusters_(grid.clusters.span().data), table_(radii.squared.data()) {
        const SearchCluster& mine = clusters_[home];
        int rows[cluster_size];
        for (int i = 0; i < cluster_size; ++i) rows[i] = mine.type[i] * radii.types;
        HX_UNROLL for (int p = 0; p < T::parts; ++p) {
            position_[p] = {Floats(T::rows(mine.x, p)), Floats(T::rows(mine.y, p)),
                            Floats(T::rows(mine.z, p))};
            if constexpr (How == Lookup::none) limit_[p] = Floats(radii.longest * radii.longest);
            if constexpr (How == Lookup::four_types)
                limit_[p] = Floats(FourTypes::of(table_, rows, p));
            if constexpr (How == Lookup::gather) table_row_[p] = Tile<int>::rows(rows, p);
            for (int t = 0; How == Lookup::type_rows && t < radii.types; ++t)
                by_type_[t][p] = TypeRow<float>::of(table_ + t, table_ + t, rows, p);
        }
    }

    /// The mask of the pairs that are in reach.
    HX_INLINE unsigned near(RowBlock::Handle handle) const {
        const SearchCluster& other = RowBlock::at(clusters_, handle);
        const Vector3<Floats> r{Floats(T::columns(other.x, 0)), Floats(T::columns(other.y, 0)),
                                Floats(T::columns(other.z, 0))};
        unsigned bits = 0;
        HX_UNROLL for (int p = 0; p < T::parts; ++p) {
            const Vector3<Floats> d = position_[p] - r;
            bits |= bits_of<float>((dot(d, d) < Floats(limit(other, p))).m[0]) << (p * T::width);
        }
        return bits;
    }

  private:
    HX_INLINE T::Vector limit(const SearchCluster& other, int p) const {
        if constexpr (How == Lookup::none) {
            return limit_[p].v[0];
        } else if constexpr (How == Lookup::four_types) {
            return FourTypes::pick(limit_[p].v[0], other.type);
        } else if constexpr (How == Lookup::type_rows) {
            const auto of = [&](int j) {
                return by_type_[static_cast<unsigned>(other.type[j])][p];
            };
            return TypeRow<float>::merge(of, p).first;
        } else {
            return hn::GatherIndex(Tag<float>{}, table_,
                                   table_row_[p] + Tile<int>::columns(other.type, 0));
        }
    }

    const SearchCluster* clusters_;
    const float* table_;
    Vector3<Floats> position_[T::parts];
    Floats limit_[T::parts];
    Tile<int>::Vector table_row_[T::parts];
    TypeRow<float> by_type_[How == Lookup::type_rows ? most_types_in_rows : 1][T::parts];
};

/// Calls work<How>() with the quickest lookup that serves these radii.
template <class Work>
void with_lookup(const SearchRadii& radii, const Work& work) {
    if (radii.squared.empty()) return work.template operator()<Lookup::none>();
    if (radii.types <= FourTypes::most) return work.template operator()<Lookup::four_types>();
    if (radii.types <= most_types_in_rows) return work.template operator()<Lookup::type_rows>();
    work.template operator()<Lookup::gather>();
}

}  // namespace hx::cpu
