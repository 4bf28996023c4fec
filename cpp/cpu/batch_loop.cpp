// The stages of the batch loop that are the same for every formula: collecting the pairs in range,
// and adding their results to the particles.
//
// Each stage is a short loop of its own. A processor may hold a load back until it knows where all
// earlier stores go, and in one long loop that would make each pair wait for the one before.
#include "cpu/batch_loop.hpp"

#include <numeric>

#include "cpu/lanes.hpp"
#include "cpu/primitives.hpp"
#include "cpu/quad_sums.hpp"
#include "cpu/threads.hpp"

namespace hx::cpu {
namespace {

/// What the batch loop reads. The arrays are by slot.
template <class Real, class Coordinate>
struct BatchSources {
    const ClusterList& list;
    const FlatPairs& pairs;
    const Quad<Coordinate>* points;
    const Quad<Real>* motion;  // the velocity and the bits of the tag
    std::span<const BatchFormula<Real>> formulas;
    /// The first formula's table, and its inputs, with what any of the others need too.
    const PairTable<Real>& table;
    unsigned inputs;
};

/// Sums the pairs in one thread's share of the rows; the constructor does all the work. `Observed`
/// adds energies and virials. Floats from coordinates in double are the fixed precision.
template <class Real, class Coordinate, bool Observed>
class BatchLoop {
    static constexpr bool fixed = sizeof(Real) < sizeof(Coordinate);
    static constexpr int width = lanes<Real>, capacity = PairBatch<Real>::capacity;
    using L = backend::Lanes<Real>;
    using P = Pack<Real>;
    using Four = typename FloatingQuad<Real>::Quad;
    using Whole = hwy::MakeSigned<Real>;
    using Integers = hn::Rebind<std::int32_t, Tag<Real>>;
    template <class Value>
    using Column = typename PairBatch<Real>::template Column<Value>;

    /// The groups of four sums that a particle needs: one for the force and, if observed, two for
    /// the energy and the virial.
    static constexpr int quads = Observed ? 3 : 1;
    struct Sum {
        std::conditional_t<fixed, FixedQuad, FloatingQuad<Real>> quad[quads];
    };

  public:
    BatchLoop(const BatchSources<Real, Coordinate>& in, const ForceOutput& out, int share)
        : in_(in), out_(out), unit_(in.list.unit()) {
        const ClusterList& list = in.list;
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
        ring_ = static_cast<Sum*>(zeroed_scratch(ring_size_ * sizeof(Sum)));
        for (int b = begin; b < end; ++b) {
            const FlatPairs::Block &block = in.pairs.block(b),
                                   &next = in.pairs.block(std::min(b + 1, end - 1));
            start(list.homes_of(b));
            add_pairs<true>(block, next);
            add_pairs<false>(block, next);
            finish(list.homes_of(b));
        }
    }

    Virial total_virial() const { return unit_ * unit_ * total_virial_; }

  private:
    /// The element that twice its index names.
    template <class T>
    HX_INLINE static T& at_twice(T* array, std::size_t twice) {
        using Byte = std::conditional_t<std::is_const_v<T>, const char, char>;
        return *reinterpret_cast<T*>(reinterpret_cast<Byte*>(array) + twice * (sizeof(T) / 2));
    }
    HX_INLINE static P load(const Column<Real>& column, int k) {
        return P(hn::Load(Tag<Real>{}, column.at + k));
    }
    bool needs(unsigned input) const { return (in_.inputs & input) != 0; }

    /// Copies the block's home sites. Subtracting another site from one of these also gives the
    /// number of their pair of types, which a float holds exactly for the 4,096 types allowed.
    void start(std::span<const ClusterGrid::Home> homes) {
        using Point [[gnu::vector_size(4 * sizeof(Coordinate))]] = Coordinate;
        const Point factor{1, 1, 1, static_cast<Coordinate>(-in_.table.types)};
        const auto* points = reinterpret_cast<const Point*>(in_.points);
        for (std::size_t r = 0; r < homes.size(); ++r) {
            first_slot_[r] = homes[r].cluster * cluster_size;
            HX_UNROLL for (int i = 0; i < cluster_size; ++i) {
                const Point point = factor * points[first_slot_[r] + i];
                std::memcpy(&home_points_[r * cluster_size + i], &point, sizeof point);
            }
            const std::size_t to = r * cluster_size;
            if (needs(needs::charges))
                std::memcpy(home_charges_ + to, in_.table.charges + first_slot_[r],
                            cluster_size * sizeof(Real));
            if (needs(needs::motion))
                std::memcpy(home_motion_ + to, in_.motion + first_slot_[r],
                            cluster_size * sizeof(Quad<Real>));
        }
    }

    template <bool Mutual>
    void add_pairs(const FlatPairs::Block& block, const FlatPairs::Block& next) {
        const std::size_t end = Mutual ? block.mutual : block.count;
        for (std::size_t begin = Mutual ? 0 : block.mutual; begin < end; begin += capacity) {
            const int listed = static_cast<int>(std::min<std::size_t>(end - begin, capacity));
            const bool last = begin + listed == end;
            const FlatPairs::Block& ahead = last ? next : block;
            const std::size_t from = last ? 0 : begin + listed;
            subtract(&block.home[begin], &block.other[begin], listed, &ahead.home[from],
                     &ahead.other[from]);
            measure(listed);
            compact(&block.home[begin], &block.other[begin], listed);
            if (batch_.count == 0) continue;
            if (Observed || out_.only_total_virial || in_.inputs != 0) decode();
            if (needs(needs::charges)) fetch_charges();
            if (needs(needs::motion)) fetch_motion();
            evaluate();
            scatter<Mutual>();
            if (out_.only_total_virial) add_total_virial(Mutual);
        }
    }

    /// Finds the separations of some listed pairs, which are exact until they are rounded to Reals.
    /// Meanwhile it brings the next pairs into the cache.
    [[gnu::noinline]] void subtract(const std::uint8_t* home, const std::uint32_t* other, int count,
                                    const std::uint8_t* ahead_home,
                                    const std::uint32_t* ahead_other) {
        using Point [[gnu::vector_size(4 * sizeof(Coordinate))]] = Coordinate;
        using Signed [[gnu::vector_size(4 * sizeof(Coordinate))]] =
            std::conditional_t<std::is_integral_v<Coordinate>, std::int32_t, double>;
        const auto* mine = reinterpret_cast<const Point*>(home_points_);
        const auto* theirs = reinterpret_cast<const Point*>(in_.points);
        for (std::ptrdiff_t first = 0; first < count; first += width) {
            __builtin_prefetch(ahead_home + first);
            __builtin_prefetch(ahead_other + first);
            HX_UNROLL for (int lane = 0; lane < width; ++lane) {
                const std::ptrdiff_t k = first + lane;
                const auto d = Signed(at_twice(mine, home[k]) - at_twice(theirs, other[k]));
                const Four rounded{static_cast<Real>(d[0]), static_cast<Real>(d[1]),
                                   static_cast<Real>(d[2]), static_cast<Real>(d[3])};
                *reinterpret_cast<Four*>(&apart_[k]) = rounded;
            }
        }
    }

    /// Finds the squared distances and the pairs of types, and marks the pairs that are in range.
    [[gnu::noinline]] void measure(int count) {
        const PairTable<Real>& table = in_.table;
        const Tag<Real> d;
        const P unit2(static_cast<Real>(unit_ * unit_));
        const bool typed = !table.uniform,
                   one_cutoff = (table.varying >> truncation::cutoff2 & 1) == 0;
        const Real* cutoffs2 = table.column(truncation::cutoff2);
        const int pairs_of_types = table.types * table.types;
        P cutoff2(table.longest_cutoff2);
        for (int k = 0; k < count; k += width) {
            const Quad<P> s = L::load(apart_ + k);
            const P r2 = (s.x * s.x + s.y * s.y + s.z * s.z) * unit2;
            hn::Store(r2.v[0], d, batch_.r2.at + k);
            if (typed) {
                const auto pair = whole_numbers(s.w);
                hn::Store(pair, Tag<Whole>{}, batch_.pair_of_types.at + k);
                if (!one_cutoff) cutoff2 = P(look_up(cutoffs2, pairs_of_types, pair));
            }
            in_range_[k / width] = L::bits(r2 < cutoff2);
        }
        if (count % width != 0) in_range_[count / width] &= (1U << count % width) - 1;
    }

    HX_INLINE static auto whole_numbers(P x) {
        if constexpr (sizeof(Real) == 4) {
            return hn::ConvertTo(Tag<Whole>{}, x.v[0]);
        } else {
            return hn::PromoteTo(Tag<Whole>{}, hn::DemoteTo(Integers{}, x.v[0]));
        }
    }

    /// Makes the batch of the pairs that are in range.
    [[gnu::noinline]] void compact(const std::uint8_t* home, const std::uint32_t* other,
                                   int listed) {
        const Tag<Real> d;
        const Tag<Whole> wide;
        const hn::Rebind<std::uint8_t, Integers> bytes;
        const bool typed = !in_.table.uniform;
        const auto* others = reinterpret_cast<const std::int32_t*>(other);
        auto place = hn::ShiftLeft<17>(hn::Iota(Integers{}, 0));
        std::ptrdiff_t count = 0;
        for (int k = 0; k < listed; k += width) {
            const unsigned bits = in_range_[k / width];
            const auto order = Tile<Real>::lanes_of(bits);
            const auto narrow = hn::IndicesFromVec(Integers{}, Tile<Real>::narrow_lanes_of(bits));
            const auto r2 =
                hn::TableLookupLanes(load(batch_.r2, k).v[0], hn::IndicesFromVec(d, order));
            const auto mine = hn::PromoteTo(Integers{}, hn::LoadU(bytes, home + k)) | place;
            const auto theirs = hn::LoadU(Integers{}, others + k);
            if (typed) {
                hn::StoreU(hn::TableLookupLanes(hn::Load(wide, batch_.pair_of_types.at + k),
                                                hn::IndicesFromVec(wide, order)),
                           wide, batch_.pair_of_types.at + count);
            }
            hn::StoreU(r2, d, batch_.r2.at + count);
            hn::StoreU(hn::TableLookupLanes(mine, narrow), Integers{}, mine_.at + count);
            hn::StoreU(hn::TableLookupLanes(theirs, narrow), Integers{}, theirs_.at + count);
            place = place + hn::Set(Integers{}, width << 17);
            count += std::popcount(bits);
        }
        batch_.count = static_cast<int>(count);
        // Idle lanes repeat the first pair.
        const std::ptrdiff_t idle = std::ptrdiff_t{PairBatch<Real>::registers} * width;
        std::fill_n(batch_.r2.at + count, idle, Real{batch_.r2.at[0]});
        if (typed)
            std::fill_n(batch_.pair_of_types.at + count, idle, Whole{batch_.pair_of_types.at[0]});
        std::fill_n(mine_.at + count, width, std::int32_t{mine_.at[0]});
        std::fill_n(theirs_.at + count, width, std::int32_t{theirs_.at[0]});
    }

    int padded() const { return (batch_.count + width - 1) / width * width; }

    /// Finds each pair's home site, its other slot, and its place in `apart_`.
    void decode() {
        for (int k = 0, end = padded(); k < end; ++k) {
            place_.at[k] = mine_.at[k] >> 17;
            i_.at[k] = mine_.at[k] >> 1 & 0x7F;
            j_.at[k] = theirs_.at[k] >> 1;
        }
    }

    HX_INLINE Vector3<P> separation_at(int k) const {
        const Quad<P> s = L::gather(apart_, place_.at + k);
        return {s.x, s.y, s.z};
    }

    void fetch_charges() {
        const Real* charges = in_.table.charges;
        for (int k = 0; k < batch_.count; k += width)
            L::store(L::gather(home_charges_, i_.at + k) * L::gather(charges, j_.at + k),
                     batch_.charges.at + k);
    }

    /// Finds each pair's rate of approach and its noise.
    [[gnu::noinline]] void fetch_motion() {
        const int count = padded();
        Column<std::uint64_t> low, high;
        Column<Whole> first, second;
        for (int k = 0; k < count; k += width) {
            const auto a = L::gather(home_motion_, i_.at + k), b = L::gather(in_.motion, j_.at + k);
            const Vector3<P> v{a.x - b.x, a.y - b.y, a.z - b.z};
            hn::Store((dot(separation_at(k), v) * P(static_cast<Real>(unit_))).v[0], Tag<Real>{},
                      batch_.r_dot_v.at + k);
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
        constexpr int words = lanes<std::uint64_t>;
        const Tag<std::uint64_t> d;
        const NoiseKey random = in_.table.sources.random;
        for (int k = 0; k < count; k += 4 * words) {
            Words a, b;
            HX_UNROLL for (int r = 0; r < 4; ++r) {
                a.v[r] = hn::Load(d, low.at + (k + r * words));
                b.v[r] = hn::Load(d, high.at + (k + r * words));
            }
            random.scramble(a, b);
            HX_UNROLL for (int r = 0; r < 4; ++r) hn::Store(a.v[r], d, low.at + (k + r * words));
        }
        const Real amplitude = in_.table.noise_amplitude;
        for (int k = 0; k < count; ++k) {
            batch_.noise.at[k] =
                amplitude * unit_noise<Real>(static_cast<std::uint32_t>(low.at[k]));
        }
    }

    /// Leaves the sum of the formulas in the batch.
    void evaluate() {
        const std::span<const BatchFormula<Real>> others = in_.formulas.subspan(1);
        Column<Real> force, energy;  // of those
        const auto add = [&](const Column<Real>& terms, Column<Real>& sums, bool fresh = false) {
            for (int k = 0; k < batch_.count; k += width)
                L::store(fresh ? load(terms, k) : load(terms, k) + load(sums, k), sums.at + k);
        };
        for (const BatchFormula<Real>& other : others) {
            other.evaluate(batch_, other.table);
            add(batch_.force_over_r, force, &other == others.data());
            if (Observed) add(batch_.energy, energy, &other == others.data());
        }
        in_.formulas[0].evaluate(batch_, in_.formulas[0].table);
        if (others.empty()) return;
        add(force, batch_.force_over_r);
        if (needs(needs::motion)) add(force, batch_.conservative_over_r);
        if (Observed) add(energy, batch_.energy);
    }

    /// The forces that count in the virial.
    const Column<Real>& in_virial() const {
        const bool apart = needs(needs::motion) && !in_.table.sources.thermal_virial;
        return apart ? batch_.conservative_over_r : batch_.force_over_r;
    }

    /// Half of a pair's virial goes with each end that gets its force here.
    void add_total_virial(bool mutual) {
        const int count = batch_.count;
        Column<Real> weighted;
        const Column<Real>& force = in_virial();
        const Site* slots = in_.list.slots().data;
        const auto owned = [slots, n = in_.list.owned()](int slot) {
            return static_cast<int>(slots[slot].image == 0) & (slots[slot].particle < n ? 1 : 0);
        };
        for (int k = 0; k < count; ++k) {
            const int ends = owned(first_slot_[i_.at[k] / cluster_size] + i_.at[k] % cluster_size) +
                             (mutual ? owned(j_.at[k]) : 0);
            weighted.at[k] = static_cast<Real>(0.5F * static_cast<float>(ends)) * force.at[k];
        }
        std::fill_n(weighted.at + count, width, 0);
        Symmetric<P> w{};
        for (int k = 0; k < count; k += width) {
            const Vector3<P> s = separation_at(k);
            w = w + outer(s, load(weighted, k) * s);
        }
        total_virial_ = total_virial_ + Virial{L::sum(w.xx), L::sum(w.xy), L::sum(w.xz),
                                               L::sum(w.yy), L::sum(w.yz), L::sum(w.zz)};
    }

    /// Adds each pair's force, energy and virial to the sums of its ends.
    template <bool Mutual>
    [[gnu::noinline]] void scatter() {
        const int count = batch_.count;
        const Tag<Real> d;
        Four observed[Observed ? 2 : 1][Observed ? capacity : 1];
        P size(0);  // bounds the square of any term
        for (int k = 0; (Observed || fixed) && k < count; k += width) {
            if constexpr (Observed) {
                const auto put = [&](int q, Quad<P> terms) {
                    if constexpr (fixed) {
                        for (P* x : {&terms.x, &terms.y, &terms.z, &terms.w}) {
                            *x = *x * P(in_.table.energy_scale);
                            size = size + *x * *x;
                        }
                    }
                    L::store(terms, reinterpret_cast<Quad<Real>*>(&observed[q][k]));
                };
                const Vector3<P> s = separation_at(k);
                const Symmetric<P> w = outer(s, load(in_virial(), k) * s);
                put(0, {load(batch_.energy, k), w.xx, w.xy, w.xz});
                put(1, {w.yy, w.yz, w.zz, w.zz});
            }
            if constexpr (fixed) {
                const P scaled = load(batch_.force_over_r, k) * P(in_.table.force_scale);
                hn::Store(scaled.v[0], d, batch_.force_over_r.at + k);
                size = size + scaled * scaled * load(batch_.r2, k);
            }
        }
        const auto add_all = [&]<bool Small>() {
            Sum* const ring = ring_;
            const std::uint32_t in_ring = 2 * ring_size_ - 1;
            const auto add = [&](std::ptrdiff_t k, std::uint32_t mine, std::uint32_t theirs) {
                const Four force = batch_.force_over_r.at[k] *
                                   at_twice(reinterpret_cast<const Four*>(apart_), mine >> 16);
                HX_UNROLL for (int q = 0; q < quads; ++q) {
                    const Four term = q == 0 ? force : observed[q == 2 ? 1 : 0][k];
                    at_twice(home_sums_, mine & 0xFF).quad[q].template add<Small>(term, false);
                    if (Mutual)
                        at_twice(ring, theirs & in_ring).quad[q].template add<Small>(term, q == 0);
                }
            };
            // Consecutive pairs share particles and would wait for each other's stores, so four
            // distant parts of the batch are interleaved.
            constexpr int streams = 4;
            const std::ptrdiff_t length = count / streams;
            for (std::ptrdiff_t k = 0; k < length; ++k) {
                std::uint32_t mine[streams], theirs[streams];
                HX_UNROLL for (int s = 0; s < streams; ++s) {
                    mine[s] = mine_.at[k + s * length];
                    theirs[s] = theirs_.at[k + s * length];
                }
                HX_UNROLL for (int s = 0; s < streams; ++s) add(k + s * length, mine[s], theirs[s]);
            }
            for (std::ptrdiff_t k = streams * length; k < count; ++k)
                add(k, mine_.at[k], theirs_.at[k]);
        };
        if constexpr (fixed) {
            if (!hn::AllTrue(d, (size < P(FixedSum::large * FixedSum::large / 2)).m[0]))
                return add_all.template operator()<false>();
        }
        add_all.template operator()<true>();
    }

    /// Writes out the completed sums of the homes' owned particles, and clears them.
    [[gnu::noinline]] void finish(std::span<const ClusterGrid::Home> homes) {
        const ForceOutput out = out_;
        const double unit = unit_, per_force = 1 / in_.table.force_scale,
                     per_energy = 1 / in_.table.energy_scale;
        for (std::size_t r = 0; r < homes.size(); ++r) {
            Sum* reactions = ring_ + (first_slot_[r] & (ring_size_ - 1));
            const Site* sites = in_.list.grid().slots.span().data + first_slot_[r];
            const unsigned owned = homes[r].owned;
            int particle[cluster_size];
            HX_UNROLL for (int i = 0; i < cluster_size; ++i) particle[i] = sites[i].particle;
            HX_UNROLL for (int i = 0; i < cluster_size; ++i) {
                Sum sum = std::exchange(home_sums_[r * cluster_size + i], {});
                HX_UNROLL for (int q = 0; q < quads; ++q) sum.quad[q] += reactions[i].quad[q];
                reactions[i] = {};
                if ((owned >> i & 1) == 0) continue;
                put_pair_sums<Observed>(out, particle[i], unit, [&](int k) {
                    const double value =
                        k < 3 ? sum.quad[0][k] : sum.quad[(k + 1) / 4][(k + 1) % 4];
                    return fixed ? value * (k < 3 ? per_force : per_energy) : value;
                });
            }
        }
    }

    const BatchSources<Real, Coordinate> in_;
    const ForceOutput out_;
    const double unit_;
    Sum* ring_;  // the reactions so far, by slot modulo `ring_size_`
    std::uint32_t ring_size_;
    Virial total_virial_{};

    // By home of the block, or by its site.
    int first_slot_[RowBlock::rows];
    alignas(64) Quad<Coordinate> home_points_[FlatPairs::Block::home_sites];
    Quad<Real> home_motion_[FlatPairs::Block::home_sites];
    Real home_charges_[FlatPairs::Block::home_sites];
    alignas(64) Sum home_sums_[FlatPairs::Block::home_sites]{};

    // By listed pair: the separation in multiples of the unit, with the pair of types.
    alignas(64) Quad<Real> apart_[capacity];
    std::uint16_t in_range_[capacity / width];

    // By pair of the batch. The first two are the numbers of FlatPairs, but the upper half of
    // `mine_` is twice the pair's place in `apart_`.
    Column<std::int32_t> mine_, theirs_;
    Column<int> i_, j_, place_;
    PairBatch<Real> batch_{};
};

/// Packs each slot's velocity with the bits of its tag, so that one load fetches both.
template <class Real>
const Quad<Real>* motion_by_slot(const ClusterList& list, PairSources sources) {
    thread_local Array<Quad<Real>> by_slot;
    const Span<const Site> slots = list.slots();
    const Span<Quad<Real>> motion = by_slot.overwrite(slots.size);
    const std::span<const int> used = list.used();
    backend::for_each(static_cast<int>(used.size()), [=](int n) {
        const std::ptrdiff_t first = std::ptrdiff_t{used[n]} * cluster_size;
        HX_UNROLL for (std::ptrdiff_t s = first; s < first + cluster_size; ++s) {
            const int i = slots[s].particle;
            auto four = __builtin_convertvector(backend::as_four(sources.velocity[i]),
                                                typename FloatingQuad<Real>::Quad);
            four[3] = std::bit_cast<Real>(static_cast<hwy::MakeSigned<Real>>(sources.tag[i]));
            std::memcpy(static_cast<void*>(&motion[s]), &four, sizeof four);
        }
    });
    return motion.data;
}

template <class Real, class Coordinate>
Virial sum_from(const ClusterList& list, std::span<const BatchFormula<Real>> formulas,
                const ForceOutput& out) {
    PairTable<Real> table = formulas[0].table;
    unsigned inputs = 0;
    for (const BatchFormula<Real>& formula : formulas) {
        inputs |= formula.inputs;
        if ((formula.inputs & needs::charges) != 0) table.charges = formula.table.charges;
        table.uniform = table.uniform && formula.table.uniform;
        table.force_scale = std::min(table.force_scale, formula.table.force_scale);
        table.energy_scale = std::min(table.energy_scale, formula.table.energy_scale);
    }
    const BatchSources<Real, Coordinate> in{
        list,
        list.flat(formulas[0].cutoffs2()),
        list.coordinates().points<Coordinate>(list.used()),
        (inputs & needs::motion) != 0 ? motion_by_slot<Real>(list, table.sources) : nullptr,
        formulas,
        table,
        inputs};
    std::vector<Virial> virials(list.shares());
    for_even_tasks(list.shares(), [&](int share) {
        if (out.observed()) {
            const BatchLoop<Real, Coordinate, true> loop(in, out, share);
        } else {
            virials[share] = BatchLoop<Real, Coordinate, false>(in, out, share).total_virial();
        }
    });
    return std::accumulate(virials.begin(), virials.end(), Virial{});
}

}  // namespace

template <class Real>
Virial sum_in_batches(const ClusterList& list, std::span<const BatchFormula<Real>> formulas,
                      const ForceOutput& out) {
    if constexpr (std::is_same_v<Real, float>) {
        if (list.precision() == Precision::mixed)
            return sum_from<float, std::uint32_t>(list, formulas, out);
    }
    return sum_from<Real, double>(list, formulas, out);
}

template Virial sum_in_batches(const ClusterList&, std::span<const BatchFormula<float>>,
                               const ForceOutput&);
template Virial sum_in_batches(const ClusterList&, std::span<const BatchFormula<double>>,
                               const ForceOutput&);

}  // namespace hx::cpu
