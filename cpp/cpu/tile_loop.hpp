// The pair loop that evaluates a formula on whole 4 x 4 tiles, and masks the pairs that are out of
// range. It reads the pruned rows, and serves cheap formulas in dense systems.
#pragma once

#include "base/pair_term.hpp"
#include "cpu/cluster_list.hpp"
#include "cpu/threads.hpp"

namespace hx::cpu {

/// Sums the pairs in one thread's share of the rows. `Flavour` is a PairFlavour.
template <class Formula, class Real, class Flavour>
class RowKernel {
    static constexpr bool mixed = std::is_same_v<Real, float>;
    using P = Pack<Real>;
    using T = Tile<Real>;
    using Index = hwy::MakeSigned<Real>;
    using Coordinate = std::conditional_t<mixed, std::uint32_t, double>;
    using Handle = RowBlock::Handle;
    using Cluster = ForceCluster<Real>;
    static constexpr int coefficients = int{truncation::count} + int{Formula::count};
    static constexpr bool charged = (Formula::inputs & needs::charges) != 0;
    static constexpr int interleave =
        Flavour::uniform && !Flavour::observed ? PrunedRows::group : 2;
    /// The sums for each particle: three for the force and, if observed, one for the energy and six
    /// for the virial.
    static constexpr int quantities = Flavour::observed ? 10 : 3;

    /// The terms that a cluster has received from the mutual entries of earlier rows. They stay
    /// spread over the lanes of a register, since adding a whole register costs less than reducing
    /// it first.
    struct alignas(sizeof(P)) Reaction {
        static constexpr int width = std::max(T::width, cluster_size);
        Real value[quantities][width];
    };

    /// With too many types for a table in one register, a row first expands its home's coefficients
    /// with every type. An entry then blends those of its four types, which is far quicker than
    /// gathering. This is the most types for which that is done.
    static constexpr int most_blended = Formula::one_range ? 64 : 0;
    using Blended = P[Formula::count];

    /// The home's data and running sums for one register-sized part of its tiles.
    struct Part {
        int number;
        Vector3<typename Tile<Coordinate>::Vector> position;
        typename Tile<Index>::Vector table_row;
        P common[coefficients], unit2, charge;
        P sum[quantities];
        const Blended* by_type;  // or null
    };

  public:
    RowKernel(const ClusterList& list, const PairTable<Real>& table, const ForceOutput& out)
        : clusters_(list.clusters<Real>()),
          slots_(list.grid().slots.span()),
          table_(table),
          out_(out),
          unit_(list.unit()) {}

    void run(const ClusterList& list, const PrunedRows& rows, int share) {
        const int begin = list.first_block(share), end = list.first_block(share + 1);
        // A cluster's reaction is complete once its own row is done. A ring buffer that reaches to
        // the farthest mutual entry therefore holds all unfinished ones, and stays in the cache.
        unsigned farthest = 0;
        for (int b = begin; b < end; ++b)
            farthest = std::max<unsigned>(farthest, list.blocks()[b].farthest_ahead);
        const std::size_t length = std::bit_ceil(farthest + 1);
        ring_mask_ = RowBlock::handle(static_cast<int>(length - 1));
        ring_ = static_cast<Reaction*>(zeroed_scratch(length * sizeof(Reaction)));
        for (int b = begin; b < end; ++b) run_block(*this, rows.block(b), list.homes_of(b));
    }

  private:
    /// The kernel is passed by value, so the compiler knows that stores to the ring cannot change
    /// it.
    [[gnu::flatten, gnu::noinline]] static void run_block(
        const RowKernel kernel, const PrunedRows::Block& block,
        std::span<const ClusterGrid::Home> homes) {
        const PrunedRows::Block::Row* row = block.row.data();
        const Handle* cluster = block.cluster.data();
        const std::uint16_t* mask = block.mask.data();
        for (std::size_t r = 0; r < homes.size(); ++r) {
            alignas(64) Real sums[quantities][cluster_size * cluster_size];
            for (int number = 0; number < T::parts; ++number) {
                Part part = kernel.start(kernel.clusters_[homes[r].cluster], number);
                Blended by_type[most_blended + 1];
                part.by_type =
                    kernel.spread_coefficients(kernel.clusters_[homes[r].cluster], number, by_type);
                if (charged) part.charge = P(T::rows(kernel.charges_of(homes[r].cluster), number));
                const auto [mutual, one_sided] = *row++;
                kernel.template add_entries<true>(part, cluster, mask, mutual);
                kernel.template add_entries<false>(part, cluster, mask, one_sided);
                HX_UNROLL for (int q = 0; q < quantities; ++q) {
                    hn::Store(part.sum[q].v[0], Tag<Real>{}, &sums[q][number * T::width]);
                }
            }
            kernel.finish(homes[r], sums);
        }
    }

    HX_INLINE const Real* charges_of(std::size_t cluster) const {
        return table_.charges + cluster * cluster_size;
    }

    HX_INLINE const Blended* spread_coefficients(const Cluster& home, int number,
                                                 Blended* to) const {
        const int types = table_.types;
        if (types > most_blended || types * types <= T::width) return nullptr;
        for (int n = 0; n < Formula::count; ++n) {
            const Real* column = table_.column(truncation::count + n);
            alignas(32) Real values[most_blended + 1][cluster_size];
            for (int i = 0; i < cluster_size; ++i) {
                for (int t = 0; t < types; ++t) values[t][i] = column[home.type[i] * types + t];
            }
            for (int t = 0; t < types; ++t) to[t][n] = P(T::rows(values[t], number));
        }
        return to;
    }

    HX_INLINE static P blend(const Part& part, const Cluster& other, int n) {
        alignas(32) static constexpr Real places[] = {0, 1, 2, 3};
        const P place(T::columns(places, part.number));
        const auto of = [&](int j) { return part.by_type[other.type[j]][n]; };
        return where(place < P(1.5), where(place < P(0.5), of(0), of(1)),
                     where(place < P(2.5), of(2), of(3)));
    }

    HX_INLINE Part start(const Cluster& home, int number) const {
        using C = Tile<Coordinate>;
        Part part;
        part.number = number;
        part.position = {C::rows(home.x, number), C::rows(home.y, number), C::rows(home.z, number)};
        alignas(32) Index offsets[cluster_size];
        for (int k = 0; k < cluster_size; ++k) offsets[k] = home.type[k] * table_.types;
        part.table_row = Tile<Index>::rows(offsets, number);
        HX_UNROLL for (int n = 0; n < coefficients; ++n) part.common[n] = P(*table_.column(n));
        part.unit2 = P(static_cast<Real>(unit_ * unit_));
        HX_UNROLL for (P& sum : part.sum) sum = P(Real{0});
        return part;
    }

    template <bool Mutual>
    HX_INLINE void add_entries(Part& part, const Handle*& cluster, const std::uint16_t*& mask,
                               int count) const {
        for (int e = 0; e < count; e += interleave)
            add_tiles<Mutual, interleave>(part, cluster + e, mask + e);
        cluster += count;
        mask += count;
    }

    /// Evaluates one part of each of N tiles together, to hide the formula's latency.
    template <bool Mutual, int N>
    HX_INLINE void add_tiles(Part& part, const Handle* cluster, const std::uint16_t* mask) const {
        using Wide = Pack<Real, N>;
        Vector3<Wide> d;
        Wide c[coefficients];
        Reaction* reaction[N];
        PairInputs<Wide, Real> in{{}, {}, {}, table_.samples};
        HX_UNROLL for (int k = 0; k < N; ++k) {
            const Cluster& other = RowBlock::at(clusters_, cluster[k]);
            reaction[k] = &RowBlock::at(ring_, cluster[k] & ring_mask_);
            d.x.v[k] = separation<Real>(part.position.x, other.x, part.number);
            d.y.v[k] = separation<Real>(part.position.y, other.y, part.number);
            d.z.v[k] = separation<Real>(part.position.z, other.z, part.number);
            if constexpr (charged) {
                in.charges.v[k] =
                    hn::Mul(part.charge.v[0],
                            T::columns(charges_of(RowBlock::index(cluster[k])), part.number));
            }
            const auto pair =
                hn::Add(part.table_row, Tile<Index>::columns(other.type, part.number));
            HX_UNROLL for (int n = 0; n < coefficients; ++n) {
                if (Flavour::uniform || (Formula::one_range && n < truncation::count)) {
                    c[n].v[k] = part.common[n].v[0];
                } else if (Formula::one_range && part.by_type != nullptr) {
                    c[n].v[k] = blend(part, other, n - truncation::count).v[0];
                } else {
                    c[n].v[k] = look_up(table_.column(n), table_.types * table_.types, pair);
                }
            }
        }
        Wide r2 = dot(d, d);
        HX_UNROLL for (int k = 0; k < N; ++k) {
            r2.v[k] = T::infinite_unless(mask[k], r2.v[k], part.unit2.v[0]);
        }
        const auto inside = r2 < c[truncation::cutoff2];
        const PairTerm<Wide> term = truncated<Formula>(r2, c, in, Flavour::smooth);
        const Wide force_over_r = zero_unless(inside, term.force_over_r);
        const Wide energy = zero_unless(inside, term.energy);

        HX_UNROLL for (int k = 0; k < N; ++k) {
            const Vector3<P> r{d.x[k], d.y[k], d.z[k]};
            const Vector3<P> f = force_over_r[k] * r;
            const Symmetric<P> w = outer(r, f);
            const P terms[] = {f.x, f.y, f.z, energy[k], w.xx, w.xy, w.xz, w.yy, w.yz, w.zz};
            HX_UNROLL for (int q = 0; q < quantities; ++q) {
                part.sum[q] = part.sum[q] + terms[q];
                if constexpr (Mutual) {
                    Real* theirs = reaction[k]->value[q] + part.number * T::width % Reaction::width;
                    hn::Store((P(hn::Load(Tag<Real>{}, theirs)) + terms[q]).v[0], Tag<Real>{},
                              theirs);
                }
            }
        }
    }

    /// Adds a row's sums and its home's reaction, writes the results of the owned particles, and
    /// clears the reaction.
    HX_INLINE void finish(const ClusterGrid::Home& home,
                          const Real (&sums)[quantities][cluster_size * cluster_size]) const {
        Reaction& reaction = RowBlock::at(ring_, RowBlock::handle(home.cluster) & ring_mask_);
        Real total[quantities][cluster_size];
        HX_UNROLL for (int q = 0; q < quantities; ++q) {
            T::fold(sums[q], reaction.value[q], q < 3 ? Real{-1} : Real{1}, total[q]);
        }
        HX_UNROLL for (Real* sums : reaction.value) {  // an assignment would be a slow string store
            HX_UNROLL for (int k = 0; k < Reaction::width; k += T::width)
                hn::Store(hn::Zero(Tag<Real>{}), Tag<Real>{}, sums + k);
        }
        for (int i = 0; i < cluster_size; ++i) {
            if ((home.owned >> i & 1) == 0) continue;
            const int particle = slots_[std::ptrdiff_t{home.cluster} * cluster_size + i].particle;
            put_pair_sums<Flavour::observed>(out_, particle, unit_,
                                             [&](int q) { return total[q][i]; });
        }
    }

    const Cluster* clusters_;
    Span<const Site> slots_;
    PairTable<Real> table_;
    ForceOutput out_;
    double unit_;
    Reaction* ring_ = nullptr;
    Handle ring_mask_ = 0;
};

}  // namespace hx::cpu
