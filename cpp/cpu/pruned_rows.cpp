// Follows the sites in coarse coordinates, and cuts the pruned rows from the half list.
#include "cpu/pruned_rows.hpp"

#include "cpu/cluster_list.hpp"
#include "cpu/primitives.hpp"

namespace hx::cpu {
namespace {

using Coarse = PrunedRows::Coarse;
using Four = hn::Full128<std::int32_t>;
using Integers = hn::Vec<Four>;
using FourFloats = hn::Vec<hn::Full128<float>>;

/// A coarse unit is 2^15 quanta of the CoordinateGrid.
constexpr int dropped_bits = 15;
double coarse_unit(const ClusterList& list) { return std::ldexp(list.quantum(), dropped_bits); }

/// Rounding shortens a coarse distance by less than sqrt(3) units. The rest covers the floats.
constexpr double rounding = 2;

HX_INLINE Integers wrapped(Integers a) { return hn::ShiftRight<16>(hn::ShiftLeft<16>(a)); }
HX_INLINE Integers load(const Coarse& c, int axis) {
    return hn::PromoteTo(Four{}, hn::LoadU(hn::Full64<std::int16_t>{}, c.axis[axis]));
}
HX_INLINE void store(Integers a, Coarse& c, int axis) {
    const hn::Full64<std::int16_t> d;
    hn::StoreU(hn::DemoteTo(d, wrapped(a)), d, c.axis[axis]);
}
HX_INLINE Vector3<FourFloats> between(const Coarse& from, const Coarse& to) {
    const auto along = [&](int axis) {
        return hn::ConvertTo(hn::Full128<float>{}, wrapped(load(to, axis) - load(from, axis)));
    };
    return {along(0), along(1), along(2)};
}
HX_INLINE FourFloats product(const Vector3<FourFloats>& a, const Vector3<FourFloats>& b) {
    return a.x * b.x + a.y * b.y + a.z * b.z;
}

HX_INLINE Integers coarsened(const std::uint32_t* x, double /*units*/) {
    return hn::ShiftRight<dropped_bits>(hn::Load(Four{}, reinterpret_cast<const std::int32_t*>(x)));
}
HX_INLINE Integers coarsened(const double* x, double units) {
    alignas(16) std::int32_t whole[cluster_size];
    for (int k = 0; k < cluster_size; ++k) {
        whole[k] = static_cast<std::int32_t>(
            std::bit_cast<std::uint64_t>(x[k] * units + CoordinateGrid::rounder));
    }
    return hn::Load(Four{}, whole);
}

/// A reduction over the moves of sites, with one site of a cluster in each lane.
struct Moves {
    FourFloats longest2, squares, products;  // the last is with the move before

    static Moves identity() {
        const FourFloats zero = hn::Zero(hn::Full128<float>{});
        return {zero, zero, zero};
    }
    static Moves merge(const Moves& a, const Moves& b) {
        return {hn::Max(a.longest2, b.longest2), a.squares + b.squares, a.products + b.products};
    }
    static Moves of(const Vector3<FourFloats>& move, const Vector3<FourFloats>& before) {
        return {product(move, move), product(move, move), product(move, before)};
    }
    double longest() const {
        return std::sqrt(hn::GetLane(hn::MaxOfLanes(hn::Full128<float>{}, longest2)));
    }
    double correlation() const {
        const auto sum = [](FourFloats a) {
            return hn::GetLane(hn::SumOfLanes(hn::Full128<float>{}, a));
        };
        return sum(products) / (sum(squares) + 1);
    }
};

/// Tests all 16 pairs between a home and another cluster.
class CoarseTest {
    using D = hn::CappedTag<std::int16_t, std::size_t{cluster_size} * cluster_size>;
    using Vector = hn::Vec<D>;
    static constexpr int width = hn::MaxLanes(D{}), parts = cluster_size * cluster_size / width;
    static constexpr bool mask_registers = sizeof(hn::Mask<D>) < sizeof(Vector);

  public:
    /// Without mask registers, it is cheapest to take a bit from each byte.
    static constexpr int bits_per_pair = mask_registers ? 1 : 2;

    /// Squares are divided by 2^16 and rounded down, which errs towards keeping a pair.
    CoarseTest(const Coarse& home, double reach)
        : limit_(hn::Set(D{},
                         static_cast<std::int16_t>(std::min(reach * reach / 65536 + 1, 32767.0)))) {
        HX_UNROLL for (int axis = 0; axis < 3; ++axis) {
            alignas(32) std::uint64_t rows[cluster_size];
            HX_UNROLL for (int i = 0; i < cluster_size; ++i) rows[i] =
                static_cast<std::uint16_t>(home.axis[axis][i]) * 0x0001000100010001U;
            HX_UNROLL for (int p = 0; p < parts; ++p) home_[p][axis] =
                hn::BitCast(D{}, hn::Load(Words{}, rows + p * width / 4));
        }
    }

    HX_INLINE std::uint32_t near(const Coarse& other) const {
        std::uint32_t bits = 0;
        HX_UNROLL for (int p = 0; p < parts; ++p) {
            const auto square = [&](int axis) {
                std::uint64_t four = 0;
                std::memcpy(&four, other.axis[axis], sizeof four);
                const Vector d = home_[p][axis] - hn::BitCast(D{}, hn::Set(Words{}, four));
                return hn::MulHigh(d, d);
            };
            const auto inside =
                hn::SaturatedAdd(hn::SaturatedAdd(square(0), square(1)), square(2)) < limit_;
            std::uint8_t bytes[8] = {};
            if constexpr (mask_registers) {
                hn::StoreMaskBits(D{}, inside, bytes);
            } else {
                const hn::Repartition<std::uint8_t, D> d;
                hn::StoreMaskBits(d, hn::MaskFromVec(hn::BitCast(d, hn::VecFromMask(D{}, inside))),
                                  bytes);
            }
            std::uint32_t part = 0;
            std::memcpy(&part, bytes, sizeof part);
            bits |= part << (p * width * bits_per_pair);
        }
        return bits;
    }

  private:
    using Words = hn::Repartition<std::uint64_t, D>;

    Vector limit_, home_[parts][3];
};

}  // namespace

template <class Real>
void PrunedRows::update(const ClusterList& list, double cutoff, double cost) {
    if (known_ == 0) {
        reach_ = 0;
        half_.make(list);
    }
    if (known_ == 0 || moved_) follow<Real>(list);
    const double range = cutoff / coarse_unit(list) + rounding;
    if (range + 2 * farthest_ <= reach_) return;
    reach_ = 0;  // so that the rows count as outdated if an allocation throws
    const double buffer = std::max(list.reach() - cutoff, 0.0) / coarse_unit(list);
    const double reach = range + choose_references(range, buffer, cost);
    blocks_.resize(list.blocks().size());
    for_even_tasks(list.shares(), [&](int share) {
        for (int b = list.first_block(share); b < list.first_block(share + 1); ++b)
            prune<Real>(list, b, reach);
    });
    reach_ = reach;
}

/// Records the list's present positions, and how far they are from the references. That includes
/// images and ghosts, so it also accounts for a change of the box.
template <class Real>
void PrunedRows::follow(const ClusterList& list) {
    const std::span<const int> used = half_.used();
    recent_[2].overwrite(used.size());
    if (known_ == 0) reference_.assign_zeros(list.grid().clusters.size());
    std::ranges::rotate(recent_, recent_ + 2);
    const Span<Coarse> now = recent_[0].span();
    const Span<const Coarse> reference = reference_.span();
    const ForceCluster<Real>* clusters = list.coordinates().clusters<Real>(used);
    const double units = 1 / coarse_unit(list);
    farthest_ = backend::reduce<Moves>(static_cast<int>(used.size()), [=](int c) {
                    store(coarsened(clusters[used[c]].x, units), now[c], 0);
                    store(coarsened(clusters[used[c]].y, units), now[c], 1);
                    store(coarsened(clusters[used[c]].z, units), now[c], 2);
                    const Vector3<FourFloats> away = between(reference[used[c]], now[c]);
                    return Moves::of(away, away);
                }).longest();
    known_ = std::min(known_ + 1, 3);
    moved_ = false;
}

/// Sets the references, and returns the margin that should cost the least.
double PrunedRows::choose_references(double cutoff, double buffer, double cost) {
    const Span<const Coarse> now = recent_[0].span(),
                             before = recent_[std::min(known_ - 1, 1)].span(),
                             earlier = recent_[known_ - 1].span();
    const std::span<const int> used = half_.used();
    const int count = static_cast<int>(now.size);
    if (known_ > 1) {
        const auto moves = backend::reduce<Moves>(count, [=](int c) {
            return Moves::of(between(before[c], now[c]), between(earlier[c], before[c]));
        });
        stride_ = std::max(moves.longest(), 1.0);
        if (known_ > 2) persistence_ = std::clamp(moves.correlation(), 0.0, 0.99);
    }
    // A margin of n strides lasts n more steps. Each stride of it adds the share `excess` to the
    // tile loop's work, and the sum of that and the pruning's is least for this n. The strides are
    // lengthened, since paths bend and the fastest site changes.
    const double stride = 1.15 * stride_, excess = 2.4 * stride / cutoff;
    const double steps = stride_ < 0 ? 0 : std::round(std::sqrt(cost / excess) - 1);
    const double margin = std::min(stride_ < 0 ? 0.3 * buffer : steps * stride, buffer);
    // Moves that are correlated by c add up to c / (1 - c) times the last one.
    const double lead =
        known_ > 1 ? std::min({margin / (2 * stride), steps / 2, persistence_ / (1 - persistence_)})
                   : 0;
    // The middle of the chord of a smooth path also depends on its bend, if that lasts.
    const double bend = known_ > 2 && persistence_ > 0.9 ? std::min(lead * lead, 2.0) : 0;
    const Span<Coarse> reference = reference_.span();
    farthest_ = backend::reduce<Moves>(count, [=](int c) {
                    const hn::Full128<float> d;
                    const Vector3<FourFloats> ahead =
                        hn::Set(d, static_cast<float>(lead + bend)) * between(before[c], now[c]) -
                        hn::Set(d, static_cast<float>(bend)) * between(earlier[c], before[c]);
                    store(load(now[c], 0) + hn::NearestInt(ahead.x), reference[used[c]], 0);
                    store(load(now[c], 1) + hn::NearestInt(ahead.y), reference[used[c]], 1);
                    store(load(now[c], 2) + hn::NearestInt(ahead.z), reference[used[c]], 2);
                    const Vector3<FourFloats> away = between(now[c], reference[used[c]]);
                    return Moves::of(away, away);
                }).longest();
    return std::max(margin, 2 * farthest_);
}

template <class Real>
void PrunedRows::prune(const ClusterList& list, int b, double reach) {
    using T = Tile<Real>;
    const Tag<std::int32_t> d;
    const HalfList::Block& whole = half_.block(b);
    const auto homes = list.homes_of(b);
    const Coarse* reference = reference_.span().data;
    const RowBlock::Handle* listed = whole.cluster.data();

    // Testing and compacting are separate passes. Otherwise each tile's loads would wait to learn
    // where the previous tile was stored.
    thread_local std::vector<std::int32_t> tested;
    if (const auto most = whole.first[homes.size()] + lanes<std::int32_t>; tested.size() < most)
        tested.resize(2 * most);
    std::int32_t* near = tested.data();
    for (std::size_t r = 0; r < homes.size(); ++r) {
        const CoarseTest test(reference[homes[r].cluster], reach);
#pragma GCC unroll 4
        for (std::size_t e = whole.first[r], end = whole.first[r + 1]; e < end; ++e)
            near[e] = static_cast<std::int32_t>(test.near(RowBlock::at(reference, listed[e])));
    }

    Block& block = blocks_[b];
    block.length.resize(T::parts * homes.size());
    const std::uint16_t* masks = whole.mask.data();
    std::size_t size = 0;
    for (std::size_t r = 0; r < homes.size(); ++r) {
        const std::size_t begin = whole.first[r];
        const int count = static_cast<int>(whole.first[r + 1] - begin);
        if (const auto most = size + std::size_t{T::parts} * (count + group) + lanes<std::int32_t>;
            block.mask.size() < most) {
            grow_a_little(block.cluster, most);
            grow_a_little(block.mask, most);
        }
        RowBlock::Handle* cluster = block.cluster.data();
        std::uint16_t* mask = block.mask.data();
        HX_UNROLL for (int part = 0; part < T::parts; ++part) {
            constexpr int bits = T::width * CoarseTest::bits_per_pair;
            const auto in_part = static_cast<std::int32_t>(((1ULL << bits) - 1) << (part * bits));
            const auto pairs = [&](int e) {
                const auto all = load_masks(masks + begin + e);
                const auto found = hn::LoadU(d, near + begin + e) & hn::Set(d, in_part);
                return hn::IfThenZeroElse(
                    found == hn::Zero(d),
                    hn::ShiftRightSame(hn::ShiftLeft<T::mask_shift>(all), part * T::width) &
                        hn::Set(d, ((1 << T::width) - 1) << T::mask_shift));
            };
            const int kept =
                keep_entries(listed + begin, pairs, count, cluster + size, mask + size);
            std::fill_n(cluster + size + kept, group - 1, RowBlock::handle(homes[r].cluster));
            std::fill_n(mask + size + kept, group - 1, 0);
            size += padded(block.length[r * T::parts + part] = kept);
        }
    }
}

template void PrunedRows::update<float>(const ClusterList&, double, double);
template void PrunedRows::update<double>(const ClusterList&, double, double);

}  // namespace hx::cpu
