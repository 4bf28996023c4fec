// The stages of the batch loop that are the same for every formula: collecting the pairs in range,
// and adding their results to the particles.
#include "cpu/batch_loop.hpp"

#include <numeric>

#include "cpu/lanes.hpp"
#include "cpu/primitives.hpp"
#include "cpu/quad_sums.hpp"
#include "cpu/threads.hpp"

namespace hx::cpu {
namespace {

/// Sums the pairs in one thread's share of the rows; the constructor does all the work. `Observed`
/// adds energies and virials, and `Fixed` sums in the integers of fixed precision.
template <class Real, bool Observed, bool Fixed>
class BatchLoop {
    using T = Tile<Real>;
    using Cluster = ForceCluster<Real>;
    using Coordinate = std::remove_extent_t<decltype(Cluster::x)>;
    template <class Value>
    using Column = typename PairBatch<Real>::template Column<Value>;

    /// The groups of four sums that a particle needs: one for the force and, if observed, two for
    /// the energy and the virial.
    static constexpr int quads = Observed ? 3 : 1;
    using QuadSum = std::conditional_t<Fixed, FixedQuad, FloatingQuad<Real>>;
    struct Sum {
        QuadSum quad[quads];
    };

  public:
    BatchLoop(const ClusterList& list, const PairTable<Real>& table, const ForceOutput& out,
              BatchFormula<Real> formula, const Quad<Real>* motion, int share)
        : list_(list),
          table_(table),
          out_(out),
          formula_(formula),
          motion_(motion),
          unit_(Fixed ? 1 : list.unit()) {
        const int begin = list.first_block(share), end = list.first_block(share + 1);
        // Only the clusters from a block's first home to its farthest mutual entry have unfinished
        // sums. A ring buffer of that length holds them, and stays in the cache.
        unsigned span = 0;
        for (int b = begin; b < end; ++b) {
            const auto homes = list.homes_of(b);
            span = std::max<unsigned>(span, homes.back().cluster - homes.front().cluster +
                                                list.blocks()[b].farthest_ahead);
        }
        ring_size_ = cluster_size * std::bit_ceil(span + 1);
        ring_ = static_cast<Sum*>(zeroed_scratch((ring_size_ + 1) * sizeof(Sum)));
        for (int b = begin; b < end; ++b) {
            collect(b);
            for (const ClusterGrid::Home& home : list.homes_of(b)) finish(home);
        }
        ring_[ring_size_] = {};
    }

    Virial total_virial() const { return unit_ * unit_ * total_virial_; }

  private:
    /// This bit in `mine_` marks a pair of a one-sided entry, whose force acts on the home's
    /// particle only.
    static constexpr int one_sided = INT32_MIN;

    struct Place {
        std::size_t row, entry;
    };

    /// Appends pairs of the block to the batch from `place` on, advances `place`, and returns the
    /// size of the batch. It calls no function, so all that it needs stays in registers.
    [[gnu::noinline]] int fill(const RowBlock& block, std::span<const ClusterGrid::Home> homes,
                               Place& place) {
        using Codes = Tile<std::int32_t>;
        const Tag<std::int32_t> d;
        const std::uint16_t* near = near_.data();
        const RowBlock::Handle* handle = block.cluster.data();
        std::size_t count = 0, r = place.row, e = place.entry;
        const auto take = [&](int home, std::size_t end) {
            const auto mine = hn::Set(d, home);
            for (; e < end && count < PairBatch<Real>::capacity; ++e) {
                const auto listed = hn::Set(d, static_cast<int>(handle[e]));
                const auto theirs = listed + listed;  // 2 x handle = 16 x cluster
                const unsigned bits = near[e];
                HX_UNROLL for (int p = 0; p < Codes::parts; ++p) {
                    const unsigned part = Codes::part_of(bits, p);
                    hn::StoreU(mine, d, mine_.at + count);
                    hn::StoreU(theirs + (Codes::lanes_of(part) + hn::Set(d, p * Codes::width)), d,
                               theirs_.at + count);
                    count += std::popcount(part);
                }
            }
        };
        for (; r < homes.size(); ++r) {  // rows follow one another without gaps
            const RowBlock::Row row = block.row[r];
            const int first_slot = homes[r].cluster * cluster_size;
            take(first_slot, row.begin + row.mutual);
            take(first_slot | one_sided, row.begin + row.mutual + row.one_sided);
            if (count >= PairBatch<Real>::capacity) break;
        }
        place = {r, e};
        return static_cast<int>(count);
    }

    /// Evaluates all pairs of block b that are in range, a batch at a time.
    void collect(int b) {
        const RowBlock& block = list_.blocks()[b];
        const auto homes = list_.homes_of(b);
        // The distance is slightly generous, since `evaluate_batch` applies the exact cutoff of
        // each pair of types.
        list_.sift<Real>(b, 1.0005 * std::sqrt(table_.longest_cutoff2), near_);
        for (Place place{}; place.row < homes.size();) {
            if (const int count = fill(block, homes, place); count > 0) process(count);
        }
    }

    /// Decodes the slots of the batch's pairs, evaluates the formula, and adds up the results.
    [[gnu::noinline]] void process(int count) {
        batch_.count = count;
        const int padded = (count + T::width - 1) / T::width * T::width;
        std::fill(mine_.at + count, mine_.at + padded, mine_.at[0]);
        std::fill(theirs_.at + count, theirs_.at + padded, theirs_.at[0]);
        const auto unit2 = static_cast<Real>(unit_ * unit_);
        const std::uint32_t ring_size = ring_size_;
        for (int k = 0; k < padded; ++k) {
            const auto home = static_cast<std::uint32_t>(mine_.at[k]);
            const auto code = static_cast<std::uint32_t>(theirs_.at[k]);
            const std::uint32_t i = i_.at[k] = (home & INT32_MAX) | (code >> 2 & 3);
            const std::uint32_t j = j_.at[k] = (code >> 2 & ~3U) | (code & 3);
            ring_i_.at[k] = i & (ring_size - 1);
            ring_j_.at[k] = home >> 31 != 0 ? ring_size : j & (ring_size - 1);
        }
        fetch_separations(padded);
        for (int k = 0; k < padded; k += T::width) {
            const Vector3<Pack<Real>> s = separation_at(k);
            hn::Store((dot(s, s) * Pack<Real>(unit2)).v[0], Tag<Real>{}, batch_.r2.at + k);
        }
        fetch_inputs(padded);
        formula_.evaluate(batch_, table_);
        scatter(count);
        if (out_.only_total_virial) add_total_virial(count);
    }

    /// The forces that count in the virial.
    const Column<Real>& in_virial() const {
        const bool apart = (formula_.inputs & needs::motion) != 0 && !table_.sources.thermal_virial;
        return apart ? batch_.conservative_over_r : batch_.force_over_r;
    }

    /// Half of a pair's virial goes with each end that gets its force here.
    void add_total_virial(int count) {
        Column<Real> weighted;
        const Column<Real>& force = in_virial();
        const Site* slots = list_.slots().data;
        const auto owned = [slots, n = list_.owned()](int slot) {
            return slots[slot].image == 0 && slots[slot].particle < n ? 1 : 0;
        };
        for (int k = 0; k < count; ++k) {
            const int ends = owned(i_.at[k]) + (mine_.at[k] < 0 ? 0 : owned(j_.at[k]));
            weighted.at[k] = static_cast<Real>(0.5 * ends) * force.at[k];
        }
        std::fill_n(weighted.at + count, T::width, 0);
        Symmetric<Pack<Real>> w{};
        for (int k = 0; k < count; k += T::width) {
            const Vector3<Pack<Real>> s = separation_at(k);
            w = w + outer(s, load(weighted, k) * s);
        }
        const auto sum = [](Pack<Real> lanes) { return backend::Lanes<Real>::sum(lanes); };
        total_virial_ = total_virial_ +
                        Virial{sum(w.xx), sum(w.xy), sum(w.xz), sum(w.yy), sum(w.yz), sum(w.zz)};
    }

    /// Computes the pairs' separations again, which costs less than storing those of every tile
    /// while sifting.
    HX_INLINE void fetch_separations(int count) {
        if constexpr (Fixed) {
            using Doubles = backend::Lanes<double>;
            const hn::Rebind<float, Tag<double>> d;
            const Quad<double>* exact = list_.exact_positions().data;
            for (int k = 0; k < count; k += Doubles::width) {
                const auto a = Doubles::gather(exact, i_.at + k),
                           b = Doubles::gather(exact, j_.at + k);
                hn::Store(hn::DemoteTo(d, (a.x - b.x).v[0]), d, x_.at + k);
                hn::Store(hn::DemoteTo(d, (a.y - b.y).v[0]), d, y_.at + k);
                hn::Store(hn::DemoteTo(d, (a.z - b.z).v[0]), d, z_.at + k);
            }
        } else {
            const Coordinate* words = list_.clusters<Real>()->x;
            const auto at = [&](std::size_t slot) { return words + (slot * 4 - slot % 4 * 3); };
            constexpr std::ptrdiff_t y = cluster_size, z = 2 * y;
            for (int k = 0; k < count; ++k) {
                const Coordinate *a = at(i_.at[k]), *b = at(j_.at[k]);
                x_.at[k] = a[0] - b[0];
                y_.at[k] = a[y] - b[y];
                z_.at[k] = a[z] - b[z];
            }
        }
    }

    HX_INLINE static Pack<Real> load(const Column<Real>& column, int k) {
        return Pack<Real>(hn::Load(Tag<Real>{}, column.at + k));
    }
    HX_INLINE Vector3<Pack<Real>> separation_at(int k) const {
        if constexpr (Fixed) {
            return {load(x_, k), load(y_, k), load(z_, k)};
        } else {
            const auto along = [&](const Column<Coordinate>& column) {
                return Pack<Real>(as_real(Tag<Real>{}, hn::Load(Tag<Coordinate>{}, column.at + k)));
            };
            return {along(x_), along(y_), along(z_)};
        }
    }

    /// Fetches what the formula needs besides distances: types, charges, velocities and noise.
    void fetch_inputs(int count) {
        if (!table_.uniform) {
            const Cluster* clusters = list_.clusters<Real>();
            const auto type = [=](std::uint32_t slot) { return clusters[slot / 4].type[slot % 4]; };
            for (int k = 0, types = table_.types; k < count; ++k) {
                batch_.pair_of_types.at[k] = type(i_.at[k]) * types + type(j_.at[k]);
            }
        }
        const PairSources sources = table_.sources;
        if ((formula_.inputs & needs::charges) != 0) {
            const Real* charges = table_.charges;
            for (int k = 0; k < count; ++k)
                batch_.charges.at[k] = charges[i_.at[k]] * charges[j_.at[k]];
        }
        if ((formula_.inputs & needs::motion) == 0) return;
        Column<std::uint64_t> low, high;
        using Whole = hwy::MakeSigned<Real>;
        Column<Whole> first, second;
        for (int k = 0; k < count; k += T::width) {
            const auto a = backend::Lanes<Real>::gather(motion_, i_.at + k),
                       b = backend::Lanes<Real>::gather(motion_, j_.at + k);
            const Vector3<Pack<Real>> v{a.x - b.x, a.y - b.y, a.z - b.z};
            hn::Store((dot(separation_at(k), v) * Pack<Real>(static_cast<Real>(unit_))).v[0],
                      Tag<Real>{}, batch_.r_dot_v.at + k);
            const Tag<Whole> d;
            const auto mine = hn::BitCast(d, a.w.v[0]), theirs = hn::BitCast(d, b.w.v[0]);
            hn::Store(hn::Min(mine, theirs), d, first.at + k);
            hn::Store(hn::Max(mine, theirs), d, second.at + k);
        }
        std::copy_n(first.at, count, low.at);
        std::copy_n(second.at, count, high.at);
        // Draw the noise from each pair's two tags, the lower first, so that both ends agree. Four
        // registers are scrambled at once, since each is a long chain of multiplications.
        using Words = Pack<std::uint64_t, 4>;
        constexpr int width = lanes<std::uint64_t>;
        const Tag<std::uint64_t> d;
        for (int k = 0; k < count; k += 4 * width) {
            Words a, b;
            HX_UNROLL for (int r = 0; r < 4; ++r) {
                a.v[r] = hn::Load(d, low.at + (k + r * width));
                b.v[r] = hn::Load(d, high.at + (k + r * width));
            }
            sources.random.scramble(a, b);
            HX_UNROLL for (int r = 0; r < 4; ++r) hn::Store(a.v[r], d, low.at + (k + r * width));
        }
        const Real amplitude = table_.noise_amplitude;
        for (int k = 0; k < count; ++k) {
            batch_.noise.at[k] =
                amplitude * unit_noise<Real>(static_cast<std::uint32_t>(low.at[k]));
        }
    }

    /// Adds each pair's force, energy and virial to the sums of its ends in the ring.
    void scatter(int count) {
        const Tag<Real> d;
        alignas(64) Real terms[quads][PairBatch<Real>::capacity + 32][4];
        Pack<Real> size(0);
        for (int k = 0; k < count; k += T::width) {
            const auto put = [&](int q, Pack<Real> a, Pack<Real> b, Pack<Real> c, Pack<Real> e) {
                if constexpr (Fixed) {
                    const Pack<Real> scale(q == 0 ? table_.force_scale : table_.energy_scale);
                    for (Pack<Real>* x : {&a, &b, &c, &e}) {
                        *x = *x * scale;
                        size = size + Pack<Real>(hn::Abs(x->v[0]));
                    }
                }
                hn::StoreInterleaved4(a.v[0], b.v[0], c.v[0], e.v[0], d, terms[q][k]);
            };
            const Vector3<Pack<Real>> s = separation_at(k), f = load(batch_.force_over_r, k) * s;
            put(0, f.x, f.y, f.z, f.z);
            if constexpr (Observed) {
                const Symmetric<Pack<Real>> w = outer(s, load(in_virial(), k) * s);
                put(1, load(batch_.energy, k), w.xx, w.xy, w.xz);
                put(2, w.yy, w.yz, w.zz, w.zz);
            }
        }
        const auto add_all = [&]<bool Small>() {
            const auto add = [&, ring = ring_](int k) {
                Sum &mine = ring[ring_i_.at[k]], &theirs = ring[ring_j_.at[k]];
                HX_UNROLL for (int q = 0; q < quads; ++q) {
                    QuadSum::template add<Small>(terms[q][k], mine.quad[q], theirs.quad[q], q == 0);
                }
            };
            // Consecutive pairs share particles and would wait for each other's stores, so four
            // distant parts of the batch are interleaved.
            constexpr int streams = 4;
            const int length = count / streams;
            for (int k = 0; k < length; ++k) {
                HX_UNROLL for (int s = 0; s < streams; ++s) add(k + s * length);
            }
            for (int k = streams * length; k < count; ++k) add(k);
        };
        const bool small = !Fixed || hn::AllTrue(d, (size < Pack<Real>(FixedSum::large)).m[0]);
        small ? add_all.template operator()<true>() : add_all.template operator()<false>();
    }

    /// Writes out the completed sums of a home's owned particles, and clears them in the ring.
    HX_INLINE void finish(const ClusterGrid::Home& home) {
        const std::uint32_t first_slot = home.cluster * cluster_size;
        Sum* sums = ring_ + (first_slot & (ring_size_ - 1));
        const Site* sites = list_.grid().slots.span().data + first_slot;
        for (int i = 0; i < cluster_size; ++i) {
            const Sum sum = std::exchange(sums[i], {});
            if ((home.owned >> i & 1) == 0) continue;
            put_pair_sums<Observed>(out_, sites[i].particle, unit_, [&](int k) {
                const double value = k < 3 ? sum.quad[0][k] : sum.quad[(k + 1) / 4][(k + 1) % 4];
                return Fixed ? value / (k < 3 ? table_.force_scale : table_.energy_scale) : value;
            });
        }
    }

    const ClusterList& list_;
    const PairTable<Real>& table_;
    const ForceOutput out_;
    const BatchFormula<Real> formula_;
    const Quad<Real>* motion_;  // by slot
    const double unit_;
    /// The unfinished sums, by slot modulo `ring_size_`. One extra element absorbs the unwanted
    /// reactions of one-sided pairs.
    Sum* ring_;
    std::uint32_t ring_size_;
    Virial total_virial_{};

    Column<std::conditional_t<Fixed, Real, Coordinate>> x_, y_, z_;  // in multiples of the unit
    std::vector<std::uint16_t> near_;
    /// By pair: the home's first slot, and 16 times the other cluster plus the lane in the tile.
    Column<std::int32_t> mine_, theirs_;
    Column<int> i_, j_;  // by pair: the slots of its two ends
    Column<std::uint32_t> ring_i_, ring_j_;
    PairBatch<Real> batch_;
};

}  // namespace

template <class Real>
Virial sum_in_batches(const ClusterList& list, const PairTable<Real>& table, const ForceOutput& out,
                      BatchFormula<Real> formula) {
    // Pack each slot's velocity with the bits of its tag, so that one load fetches both.
    thread_local Array<Quad<Real>> by_slot;
    const Span<const Site> slots = list.slots();
    const Span<Quad<Real>> motion =
        by_slot.overwrite((formula.inputs & needs::motion) != 0 ? slots.size : 0);
    const PairSources sources = table.sources;
    backend::for_each(static_cast<int>(motion.size), [=](int s) {
        const auto v = vector_cast<Real>(sources.velocity[slots[s].particle]);
        const auto tag = static_cast<hwy::MakeSigned<Real>>(sources.tag[slots[s].particle]);
        motion[s] = {v.x, v.y, v.z, std::bit_cast<Real>(tag)};
    });
    std::vector<Virial> virials(list.shares());
    for_even_tasks(list.shares(), [&](int share) {
        const auto run = [&]<bool Fixed>() {
            if (out.observed()) {
                const BatchLoop<Real, true, Fixed> loop(list, table, out, formula, motion.data,
                                                        share);
            } else {
                const BatchLoop<Real, false, Fixed> loop(list, table, out, formula, motion.data,
                                                         share);
                virials[share] = loop.total_virial();
            }
        };
        if (list.precision() != Precision::fixed) return run.template operator()<false>();
        run.template operator()<std::is_same_v<Real, float>>();
    });
    return std::accumulate(virials.begin(), virials.end(), Virial{});
}

template Virial sum_in_batches(const ClusterList&, const PairTable<float>&, const ForceOutput&,
                               BatchFormula<float>);
template Virial sum_in_batches(const ClusterList&, const PairTable<double>&, const ForceOutput&,
                               BatchFormula<double>);

}  // namespace hx::cpu
