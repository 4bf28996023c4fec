// The SIMD pair loop, for any formula.
#pragma once

#include "base/pair_term.hpp"
#include "cpu/cluster_list.hpp"
#include "cpu/threads.hpp"

namespace hx::cpu {

template <class Formula, class Real, class Flavour>
class RowKernel {
    using P = Pack<Real>;
    using T = Tile<Real>;
    using Index = hwy::MakeSigned<Real>;
    using Coordinate = std::conditional_t<std::is_same_v<Real, float>, std::uint32_t, double>;
    using Coordinates = Vector3<typename Tile<Coordinate>::Vector>;
    static constexpr int coefficients = int{truncation::count} + int{Formula::count};

    /// By lane of a tile.
    struct LaneSums {
        static constexpr int quantities = Flavour::observed ? 10 : 3;
        alignas(64) Real value[quantities][cluster_size * cluster_size];

        HX_INLINE double row(int quantity, int i) const {
            const Real* v = &value[quantity][i * cluster_size];
            return (v[0] + v[1]) + (v[2] + v[3]);
        }
    };

  public:
    RowKernel(const ClusterList& list, const PairTable<Real>& table, const ForceOutput& out)
        : clusters_(list.clusters<Real>()),
          slots_(list.grid().slots.span()),
          table_(table),
          out_(out),
          unit_(std::is_same_v<Real, float> ? list.quantum() : 1) {}

    void run(const RowBlock& block, std::span<const ClusterGrid::Home> homes) const {
        for (std::size_t row = 0; row < homes.size(); ++row) {
            const std::size_t begin = block.start[row], count = block.start[row + 1] - begin;
            LaneSums sums;
            for (int part = 0; part < T::parts; ++part) {
                sum_part(clusters_[homes[row].cluster], block.cluster.data() + begin,
                         block.mask.data() + begin, count, part, sums);
            }
            write(homes[row], sums);
        }
    }

  private:
    /// In units of `unit_`.
    HX_INLINE static Vector3<P> separation(const Coordinates& mine, const ForceCluster<Real>& other,
                                           int part) {
        const auto difference = [&](auto from, const Coordinate* to) {
            const auto exact = hn::Sub(from, Tile<Coordinate>::columns(to, part));
            if constexpr (std::is_same_v<Real, float>) {
                return P(hn::ConvertTo(Tag<float>{}, hn::BitCast(Tag<std::int32_t>{}, exact)));
            } else {
                return P(exact);
            }
        };
        return {difference(mine.x, other.x), difference(mine.y, other.y),
                difference(mine.z, other.z)};
    }

    HX_INLINE void sum_part(const ForceCluster<Real>& home, const int* cluster,
                            const std::uint16_t* mask, std::size_t count, int part,
                            LaneSums& sums) const {
        using C = Tile<Coordinate>;
        const Coordinates mine{C::rows(home.x, part), C::rows(home.y, part), C::rows(home.z, part)};
        alignas(32) Index offsets[cluster_size];
        for (int k = 0; k < cluster_size; ++k) offsets[k] = home.type[k] * table_.types;
        const auto table_row = Tile<Index>::rows(offsets, part);
        const int table_size = table_.types * table_.types;
        P c[coefficients];
        for (int k = 0; k < coefficients; ++k) c[k] = P(*table_.column(k));
        const P unit2(static_cast<Real>(unit_ * unit_));
        const P zero(Real{0});
        Vector3<P> force{zero, zero, zero};
        P energy = zero;
        Symmetric<P> virial{zero, zero, zero, zero, zero, zero};

        for (std::size_t e = 0; e < count; ++e) {
            const ForceCluster<Real>& other = clusters_[cluster[e]];
            const Vector3<P> d = separation(mine, other, part);
            P r2 = dot(d, d);
            if constexpr (std::is_same_v<Real, float>) r2 = r2 * unit2;
            if constexpr (!Flavour::uniform) {
                const auto pair = hn::Add(table_row, Tile<Index>::columns(other.type, part));
#pragma GCC unroll 32
                for (int k = 0; k < coefficients; ++k) {
                    c[k] = look_up(table_.column(k), table_size, pair);
                }
            }
            const auto inside = hn::And(T::mask(mask[e], part), r2 < c[truncation::cutoff2]);
            const PairTerm<P> term = truncated<Formula, Flavour::smooth>(r2, c);
            const Vector3<P> f = zero_unless(inside, term.force_over_r) * d;
            force += f;
            if constexpr (Flavour::observed) {
                energy = energy + zero_unless(inside, term.energy);
                virial = virial + outer(d, f);
            }
        }

        const P results[] = {force.x,   force.y,   force.z,   energy,    virial.xx,
                             virial.xy, virial.xz, virial.yy, virial.yz, virial.zz};
        for (int q = 0; q < LaneSums::quantities; ++q) {
            hn::Store(results[q].v, Tag<Real>{}, &sums.value[q][part * T::width]);
        }
    }

    HX_INLINE void write(const ClusterGrid::Home& home, const LaneSums& sums) const {
        for (int i = 0; i < cluster_size; ++i) {
            if ((home.owned >> i & 1) == 0) continue;
            const int particle = slots_[std::ptrdiff_t{home.cluster} * cluster_size + i].particle;
            const Vec3 force = unit_ * Vec3{sums.row(0, i), sums.row(1, i), sums.row(2, i)};
            if constexpr (Flavour::observed) {
                // Each end of a pair gets half of its energy and virial.
                const auto w = [&](int k) { return 0.5 * unit_ * unit_ * sums.row(4 + k, i); };
                out_.put(particle, force, 0.5 * sums.row(3, i),
                         {w(0), w(1), w(2), w(3), w(4), w(5)});
            } else {
                out_.put(particle, force);
            }
        }
    }

    const ForceCluster<Real>* clusters_;
    Span<const Site> slots_;
    PairTable<Real> table_;
    ForceOutput out_;
    double unit_;
};

}  // namespace hx::cpu

namespace hx::backend {

/// Sums a formula over the neighbours of every owned particle.
template <class Formula, class Real>
void pair_loop(const PairList& pairs, const PairTable<Real>& table, const ForceOutput& out) {
    const auto& list = static_cast<const cpu::ClusterList&>(pairs);
    with_flavour(table, out, [&]<class Flavour>(Flavour) {
        cpu::for_uneven_tasks(static_cast<int>(list.blocks().size()), [&](int b) {
            const cpu::RowKernel<Formula, Real, Flavour> kernel(list, table, out);
            kernel.run(list.blocks()[b], list.homes_of(b));
        });
    });
}

}  // namespace hx::backend
