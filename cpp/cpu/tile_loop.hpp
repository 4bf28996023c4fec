// The pair loop that evaluates a formula on whole 4 x 4 tiles, and masks the pairs that are out of
// range. It reads the pruned rows, and serves cheap formulas in dense systems.
#pragma once

#include <numeric>

#include "base/pair_term.hpp"
#include "cpu/cluster_list.hpp"
#include "cpu/reactions.hpp"
#include "cpu/type_rows.hpp"

namespace hx::cpu {

/// Sums the pairs in one thread's share of the rows. `Flavour` is a PairFlavour. `FewTypes`
/// promises that TypeRows serve, so that no other loop is compiled.
template <class Formula, class Real, class Flavour, bool FewTypes>
class RowKernel {
    static constexpr bool mixed = std::is_same_v<Real, float>;
    using P = Pack<Real>;
    using T = Tile<Real>;
    using Index = hwy::MakeSigned<Real>;
    using Coordinate = std::conditional_t<mixed, std::uint32_t, double>;
    using Handle = RowBlock::Handle;
    using Cluster = ForceCluster<Real>;
    using Sums = Reaction<Real, Flavour::observed>;
    static constexpr int coefficients = int{truncation::count} + int{Formula::count};
    static constexpr int quantities = Sums::quantities;
    static constexpr bool charged = (Formula::inputs & needs::charges) != 0;
    /// A long formula needs more entries in flight to hide its latency, even if registers spill.
    static constexpr int interleave =
        !Flavour::observed && (Formula::one_range || (Flavour::uniform && vector_registers >= 32))
            ? PrunedRows::group
            : 2;

    /// The first coefficient that may differ between pairs of types. From it on, they are taken in
    /// twos for TypeRows, whose cost grows with the number of types.
    static constexpr int first_varying = Formula::one_range ? truncation::count : 0;
    static constexpr int twos = (coefficients - first_varying + 1) / 2;
    using TypeRows = TypeRow<Real>[most_types_in_rows];

    /// The home's data and running sums for one register-sized part of its tiles.
    struct Part {
        int number;
        Vector3<typename Tile<Coordinate>::Vector> position;
        typename Tile<Index>::Vector table_row;
        P common[coefficients], unit2, charge;
        P sum[quantities];
        const TypeRows* by_type;
        P by_four[coefficients];
    };
    /// A pruned row.
    struct Entries {
        const Handle* cluster;
        const std::uint16_t* mask;
        int count;
    };

  public:
    RowKernel(const ClusterList& list, const Cluster* clusters, const PairTable<Real>& table,
              const ForceOutput& out)
        : clusters_(clusters),
          slots_(list.grid().slots.span()),
          only_charged_(list.wanted().only_charged.data()),
          table_(table),
          out_(out),
          unit_(list.unit()) {}

    /// `reactions` has a zeroed element for each of the share's places.
    /// Unless `moment` is null, the owned homes' positions times their forces are added to it.
    void run(const ClusterList& list, const PrunedRows& rows, int share, Sums* reactions,
             Virial* moment) {
        moment_ = moment;
        position_ = list.sites().position;
        const HalfList::Places& places = rows.half().places(share);
        reactions_ = reactions;
        places_ = reinterpret_cast<std::uintptr_t>(places.of_cluster.data()) -
                  RowBlock::handle(places.first_cluster);
        past_ring_ = reactions + places.ring;
        for (int b = list.first_block(share); b < list.first_block(share + 1); ++b)
            run_block(*this, rows.block(b), list.homes_of(b));
    }

  private:
    /// The kernel is passed by value, so the compiler knows that stores of reactions cannot change
    /// it.
    [[gnu::flatten, gnu::noinline]] static void run_block(
        const RowKernel kernel, const PrunedRows::Block& block,
        std::span<const ClusterGrid::Home> homes) {
        const int* length = block.length.data();
        Entries row{block.cluster.data(), block.mask.data(), 0};
        for (const ClusterGrid::Home& home : homes) {
            alignas(64) Real sums[quantities][cluster_size * cluster_size];
            for (int number = 0; number < T::parts; ++number) {
                const int stored = PrunedRows::padded(row.count);
                row = {row.cluster + stored, row.mask + stored, *length++};
                Part part = kernel.start(home.cluster, number);
                kernel.add_row(part, kernel.clusters_[home.cluster], row);
                HX_UNROLL for (int q = 0; q < quantities; ++q) {
                    hn::Store(part.sum[q].v[0], Tag<Real>{}, &sums[q][number * T::width]);
                }
            }
            kernel.finish(home, sums);
        }
    }

    HX_INLINE const Real* charges_of(Handle cluster) const {
        using Four = Real[cluster_size];
        return RowBlock::at(reinterpret_cast<const Four*>(table_.charges), cluster);
    }
    HX_INLINE Sums* reaction_of(Handle cluster) const {
        // NOLINTNEXTLINE(performance-no-int-to-ptr): no pointer may lie before its array
        return Sums::at(reactions_, *reinterpret_cast<const std::uint64_t*>(places_ + cluster));
    }

    HX_INLINE static auto unpacked(typename Tile<Index>::Vector types) {
        return types & hn::Set(Tag<Index>{}, PackedType::mask);
    }

    HX_INLINE Part start(int cluster, int number) const {
        using C = Tile<Coordinate>;
        const Cluster& home = clusters_[cluster];
        Part part;
        part.number = number;
        part.position = {C::rows(home.x, number), C::rows(home.y, number), C::rows(home.z, number)};
        part.table_row = hn::Mul(unpacked(Tile<Index>::rows(home.type, number)),
                                 hn::Set(Tag<Index>{}, table_.types));
        if (charged) part.charge = P(T::rows(charges_of(RowBlock::handle(cluster)), number));
        HX_UNROLL for (int n = 0; n < coefficients; ++n) part.common[n] = P(*table_.column(n));
        part.unit2 = P(static_cast<Real>(unit_ * unit_));
        HX_UNROLL for (P& sum : part.sum) sum = P(Real{0});
        return part;
    }

    /// Whether none of the home's sites in this part has anything but a charge.
    HX_INLINE bool only_charged(const Cluster& home, int number) const {
        bool only = true;
        HX_UNROLL for (int lane = 0; lane < T::width; lane += cluster_size) only &=
            only_charged_[PackedType::unpacked(
                home.type[(number * T::width + lane) / cluster_size])] != 0;
        return only;
    }

    /// Adds a row's pairs by the cheapest loop that serves.
    HX_INLINE void add_row(Part& part, const Cluster& home, Entries row) const {
        if constexpr (requires { typename Formula::OnlyCharged; }) {
            // Most of these read no coefficient, but a soft core's scales the charges.
            if (only_charged(home, part.number))
                return add_entries<typename Formula::OnlyCharged, Lookup::gather>(part, row);
        }
        const int types = table_.types;
        if constexpr (Flavour::uniform) {
            add_entries<Formula, Lookup::none>(part, row);
        } else {
            int rows[cluster_size];
            for (int i = 0; i < cluster_size; ++i)
                rows[i] = PackedType::unpacked(home.type[i]) * types;
            if constexpr (mixed && !Flavour::observed) {
                if (types <= FourTypes::most) {
                    HX_UNROLL for (int n = first_varying; n < coefficients; ++n) part.by_four[n] =
                        P(FourTypes::of(table_.column(n), rows, part.number));
                    return add_entries<Formula, Lookup::four_types>(part, row);
                }
            }
            if (FewTypes || types <= most_types_in_rows) {
                TypeRows by_type[twos];
                for (int t = 0; t < types; ++t) {
                    HX_UNROLL for (int k = 0; k < twos; ++k) {
                        const int n = first_varying + 2 * k,
                                  next = std::min(n + 1, coefficients - 1);
                        by_type[k][t] = TypeRow<Real>::of(
                            table_.column(n) + t, table_.column(next) + t, rows, part.number);
                    }
                }
                part.by_type = by_type;
                return add_entries<Formula, Lookup::type_rows>(part, row);
            }
            if constexpr (!FewTypes) add_entries<Formula, Lookup::gather>(part, row);
        }
    }

    template <class Terms, Lookup How>
    HX_INLINE void add_entries(Part& part, Entries row) const {
        for (int e = 0; e < row.count; e += interleave)
            add_tiles<Terms, How, interleave>(part, row.cluster + e, row.mask + e);
    }

    /// Puts the coefficients of one part of a tile into register k of `c`. The compiler drops those
    /// that a formula does not read.
    template <Lookup How, class Wide>
    HX_INLINE void fetch_coefficients(const Part& part, const Cluster& other, Wide* c,
                                      int k) const {
        HX_UNROLL for (int n = 0; n < coefficients; ++n) {
            if (How == Lookup::none || n < first_varying) {
                c[n].v[k] = part.common[n].v[0];
            } else if constexpr (How == Lookup::four_types) {
                c[n].v[k] = FourTypes::pick(part.by_four[n].v[0], other.type);
            } else if constexpr (How == Lookup::type_rows) {
                const int varying = n - first_varying;
                const auto [even, odd] = TypeRow<Real>::merge(
                    [&](int j) {
                        return PackedType::element(part.by_type[varying / 2], other.type[j]);
                    },
                    part.number);
                c[n].v[k] = varying % 2 == 0 ? even : odd;
            } else {
                const auto pair =
                    part.table_row + unpacked(Tile<Index>::columns(other.type, part.number));
                c[n].v[k] = hn::GatherIndex(Tag<Real>{}, table_.column(n), pair);
            }
        }
    }

    /// Evaluates one part of each of N tiles together, to hide the formula's latency.
    template <class Terms, Lookup How, int N>
    HX_INLINE void add_tiles(Part& part, const Handle* cluster, const std::uint16_t* mask) const {
        using Wide = Pack<Real, N>;
        Vector3<Wide> d;
        Sums* reaction[N];  // found early, since later loads may wait to learn where stores go
        Wide c[coefficients];
        PairInputs<Wide, Real> in{{}, {}, {}, table_.samples};
        HX_UNROLL for (int k = 0; k < N; ++k) {
            const Cluster& other = RowBlock::at(clusters_, cluster[k]);
            reaction[k] = reaction_of(cluster[k]);
            d.x.v[k] = separation<Real>(part.position.x, other.x, part.number);
            d.y.v[k] = separation<Real>(part.position.y, other.y, part.number);
            d.z.v[k] = separation<Real>(part.position.z, other.z, part.number);
            if constexpr (charged)
                in.charges.v[k] =
                    part.charge.v[0] * T::columns(charges_of(cluster[k]), part.number);
            fetch_coefficients<How>(part, other, c, k);
        }
        Wide r2 = dot(d, d);
        HX_UNROLL for (int k = 0; k < N; ++k) {
            r2.v[k] = T::infinite_unless(mask[k], r2.v[k], part.unit2.v[0]);
        }
        const auto inside = r2 < c[truncation::cutoff2];
        const PairTerm<Wide> term = truncated<Terms>(r2, c, in, Flavour::smooth);
        const Wide force_over_r = zero_unless(inside, term.force_over_r);
        const Wide energy = zero_unless(inside, term.energy);

        HX_UNROLL for (int k = 0; k < N; ++k) {
            const Vector3<P> r{d.x[k], d.y[k], d.z[k]};
            const Vector3<P> f = force_over_r[k] * r;
            const Symmetric<P> w = outer(r, f);
            const P terms[] = {f.x, f.y, f.z, energy[k], w.xx, w.xy, w.xz, w.yy, w.yz, w.zz};
            HX_UNROLL for (int q = 0; q < quantities; ++q) {
                part.sum[q] = part.sum[q] + terms[q];
                Real* theirs = reaction[k]->value[q] + part.number * T::width % Sums::width;
                hn::Store((P(hn::Load(Tag<Real>{}, theirs)) + terms[q]).v[0], Tag<Real>{}, theirs);
            }
        }
    }

    /// Adds a row's sums to its home's reaction, and writes the results of the owned particles. The
    /// place is cleared, except that a lasting one keeps the totals of the home's other sites.
    HX_INLINE void finish(const ClusterGrid::Home& home,
                          const Real (&sums)[quantities][cluster_size * cluster_size]) const {
        Sums& reaction = *reaction_of(RowBlock::handle(home.cluster));
        Real total[quantities][cluster_size];
        HX_UNROLL for (int q = 0; q < quantities; ++q)
            T::fold(sums[q], reaction.value[q], Sums::sign(q), total[q]);
        reaction.clear();
        if (moment_ != nullptr) add_moment(home, total);
        for (int i = 0; i < cluster_size; ++i) {
            if ((home.owned >> i & 1) != 0) {
                const int particle =
                    slots_[std::ptrdiff_t{home.cluster} * cluster_size + i].particle;
                put_pair_sums<Flavour::observed>(out_, particle, unit_,
                                                 [&](int q) { return total[q][i]; });
            } else if (&reaction >= past_ring_) {
                for (int q = 0; q < quantities; ++q)
                    reaction.value[q][i] = Sums::sign(q) * total[q][i];
            }
        }
    }

    HX_INLINE void add_moment(const ClusterGrid::Home& home,
                              const Real (&total)[quantities][cluster_size]) const {
        Virial sum = *moment_;
        for (int i = 0; i < cluster_size; ++i) {
            if ((home.owned >> i & 1) == 0) continue;
            const int particle = slots_[std::ptrdiff_t{home.cluster} * cluster_size + i].particle;
            sum = sum + outer(position_[particle], Vec3{total[0][i], total[1][i], total[2][i]});
        }
        *moment_ = sum;
    }

    const Cluster* clusters_;
    Span<const Vec3> position_;
    Virial* moment_ = nullptr;
    Span<const Site> slots_;
    const std::uint8_t* only_charged_;
    PairTable<Real> table_;
    ForceOutput out_;
    double unit_;
    Sums* reactions_ = nullptr;
    const Sums* past_ring_ = nullptr;
    std::uintptr_t places_ = 0;  // where the table of places would have the cluster 0
};

/// Sums a formula over the pairs of a dense list, and returns their virial if `out` wants only its
/// total. That needs no work for each pair: it is the sum of position times force over all sites.
template <class Formula, class Real, class Flavour, bool FewTypes = false>
Virial sum_in_tiles(const ClusterList& list, const PairTable<Real>& table, const ForceOutput& out) {
    using Sums = Reaction<Real, Flavour::observed>;
    // Measured for Lennard-Jones with Coulomb's term, and without.
    constexpr double cost_of_pruning = Formula::one_range ? 0.35 : 0.6;
    const PrunedRows& rows = list.pruned<Real>(std::sqrt(table.longest_cutoff2), cost_of_pruning);
    const ForceCluster<Real>* clusters = list.coordinates().clusters<Real>(rows.half().used());
    std::vector<const Sums*> reactions(list.shares());
    std::vector<Virial> moments(list.shares());
    for_even_tasks(list.shares(), [&](int share) {
        Array<std::byte>& memory = list.reaction_memory(share);
        memory.assign_zeros(rows.half().places(share).count * sizeof(Sums));
        reactions[share] = memory.as<Sums>().data;
        Virial moment{};
        RowKernel<Formula, Real, Flavour, FewTypes>(list, clusters, table, out)
            .run(list, rows, share, memory.as<Sums>().data,
                 out.only_total_virial ? &moment : nullptr);
        if (out.only_total_virial)
            moments[share] =
                moment + moment_of_reactions(list, rows.half().places(share), reactions[share]);
    });
    return_reactions(rows.half(), reactions, list.unit(), out);
    return list.unit() * std::accumulate(moments.begin(), moments.end(), Virial{});
}

}  // namespace hx::cpu
