// The second pass of a SiteForce, in which each particle collects its neighbours' derivatives.
#include "force/manybody/site_force.hpp"

#include <bit>

#include "base/bits.hpp"
#include "base/exact_sum.hpp"
#include "force/manybody/site_sums.hpp"
#include "force/manybody/surroundings.hpp"

namespace hx {

/// Sums the derivatives p = dU_i/dr_ij and, if N is 12, the nine components of r_ij p.
template <class Sum, int N>
struct DerivativeSums {
    Sum sum[N];

    template <class Real>
    HX_DEVICE void add(int n, Real term) {
        if constexpr (std::is_same_v<Sum, ExactSum>) {
            if (term != 0) sum[n] = sum[n] + ExactSum::of(term);
        } else {
            sum[n] += term;
        }
    }
    template <class Real>
    HX_DEVICE void add(const SitePass<Real>& pass, std::ptrdiff_t entry) {
        const Quad<Real> q = pass.derivative[entry];
        const Vector3<Real> p{q.x, q.y, q.z};
        HX_UNROLL for (int n = 0; n < 3; ++n) add(n, p[n]);
        if constexpr (N > 3) {
            if (p.x == 0 && p.y == 0 && p.z == 0) return;  // its separation was not written
            const Quad<Real>& s = pass.separation[entry];
            const Vector3<Real> r{s.x, s.y, s.z};
            HX_UNROLL for (int n = 0; n < 9; ++n) add(3 + n, r[n / 3] * p[n % 3]);
        }
    }
    HX_DEVICE Vec3 vector(int first) const {
        if constexpr (std::is_same_v<Sum, ExactSum>) {
            return {sum[first].value(), sum[first + 1].value(), sum[first + 2].value()};
        } else {
            return {sum[first], sum[first + 1], sum[first + 2]};
        }
    }
    HX_DEVICE Tensor tensor() const { return {vector(N - 9), vector(N - 6), vector(N - 3)}; }
};

/// Sums the derivatives of this rank's site energies with respect to one particle, owned or ghost.
template <class Real, class Sums>
struct Incoming {
    SitePass<Real> pass;
    const int *first, *entry;

    HX_DEVICE Sums operator()(int particle) const {
        Sums sums{};
        for (int k = first[particle]; k < first[particle + 1]; ++k) sums.add(pass, entry[k]);
        return sums;
    }
};

/// Combines a particle's own derivatives with those from its neighbours, on this rank and on
/// others.
template <class Real, class Sum, int N>
struct FinishSite {
    using Sums = DerivativeSums<Sum, N>;

    Incoming<Real, Sums> incoming;
    Returns returns;
    BundledRows rows;
    ForceOutput out;

    HX_DEVICE void operator()(int i) const {
        Sums received = incoming(i);
        returns.visit<Sums>(i, [&](const Sums& more) {
            HX_UNROLL for (int n = 0; n < N; ++n) received.sum[n] = received.sum[n] + more.sum[n];
        });
        const Quad<Real>& own = incoming.pass.own[i];
        const Vec3 force = Vec3{own.x, own.y, own.z} - received.vector(0);
        if constexpr (N > 3) {
            DerivativeSums<Real, N> given{};
            for (int k = 0; k < rows.depth(i); ++k) given.add(incoming.pass, rows.entry(i, k));
            put_site(out, i, force, own.w, given.tensor(), received.tensor());
        } else if (const Quad<Real>* strain = incoming.pass.strain; strain != nullptr) {
            const Quad<Real> a = strain[2L * i], b = strain[2L * i + 1];
            out.put(i, force, own.w, {-a.x, -a.y, -a.z, -b.x, -b.y, -b.z});
        } else {
            out.put(i, force);
        }
    }
};

template <class Real, class Sum, int N>
void SiteForce::collect(const State& state, const SitePass<Real>& pass, const ForceOutput& out) {
    using Sums = DerivativeSums<Sum, N>;
    const int owned = state.particles.owned();
    const Incoming<Real, Sums> incoming{pass, first_incoming_.span().data, incoming_.span().data};
    Returns returns;
    if (state.halo != nullptr) {
        RawArray& by_ghost = by_ghost_[N > 3 ? 1 : 0];
        if (by_ghost.element_bytes() == 0) by_ghost = RawArray(sizeof(Sums));
        by_ghost.resize(state.particles.position.size() - owned);
        const Span<Sums> sums = by_ghost.as<Sums>();
        backend::for_each(static_cast<int>(sums.size),
                          [=] HX_KERNEL(int g) { sums[g] = incoming(owned + g); });
        returns = state.halo->send_back(*state.ranks, by_ghost);
    }
    backend::for_each(owned, FinishSite<Real, Sum, N>{incoming, returns, table_.rows(), out});
}

/// Sorts the table's entries by the particle that they point at. The padding of rows goes last.
void SiteForce::find_incoming(const State& state) {
    const int particles = static_cast<int>(state.particles.position.size());
    const BundledRows rows = table_.rows();
    const Span<const Site> slots = table_.slots();
    const Span<const int> home = table_.homes();
    const int entries = table_.row_count() * rows.bundle;
    const Span<std::uint32_t> target = target_.overwrite(entries);
    const Span<int> incoming = incoming_.overwrite(entries);
    const int lanes = static_cast<int>(home.size);
    backend::for_each(lanes, [=] HX_KERNEL(int i) {
        for (int spare = rows.entry(lanes, 0) + i; spare < entries; spare += lanes)
            target[spare] = particles;
        for (int k = 0, e = rows.entry(i, 0); k < rows.depth(i); ++k, e += rows.bundle) {
            target[e] = rows.slot[e] == home[i] ? particles : slots[rows.slot[e]].particle;
            incoming[e] = e;
        }
    });
    backend::sort_by_key(target, incoming, static_cast<int>(std::bit_width(particles + 1U)));
    const Span<int> first = first_incoming_.overwrite(particles + 1);
    backend::for_each(particles + 1, [=] HX_KERNEL(int i) {
        first[i] = lower_bound(target.data, entries, static_cast<std::uint32_t>(i));
    });
}

template <class Real, class Sum>
void SiteForce::sum(const State& state, const ForceOutput& out,
                    SiteFormula::Pass<Real> differentiate) {
    Surroundings<Real> near = survey<Real>(state);
    near.portion = out.portion;
    if (incoming_made_ != tables_made_) find_incoming(state);
    incoming_made_ = tables_made_;
    const auto quads = [](Array<std::byte>& array, std::size_t count) {
        return reinterpret_cast<Quad<Real>*>(array.overwrite(count * sizeof(Quad<Real>)).data);
    };
    const std::size_t entries = (table_.row_count() + std::size_t{1}) * near.rows.bundle;
    const bool each = out.observed() && !out.only_total_virial;
    const SitePass<Real> pass{
        pairs_.data<Real>(),
        triplets_.data<Real>(),
        table_.row_count(),
        table_.deepest(),
        &scratch_,
        quads(derivative_, entries),
        each ? quads(separation_, entries) : nullptr,
        quads(own_, table_.homes().size),
        out.only_total_virial ? quads(strain_, 2 * table_.homes().size) : nullptr};
    differentiate(near, pass);
    if (out.portion.interior) return;
    each ? collect<Real, Sum, 12>(state, pass, out) : collect<Real, Sum, 3>(state, pass, out);
}

void SiteForce::configure(std::span<const double> pairs, std::span<const double> triplets) {
    const std::size_t n = elements();
    if (pairs.size() != n * n * formula_.pair_columns ||
        triplets.size() != n * n * n * formula_.triplet_columns) {
        throw std::invalid_argument("The many-body tables have the wrong shape.");
    }
    pairs_.upload(pairs, precision());
    triplets_.upload(triplets, precision());
}

void SiteForce::compute(const State& state, const ForceOutput& out) {
    if (!acts()) return contribute_nothing(out);
    switch (precision()) {
        case Precision::mixed: return sum<float, float>(state, out, formula_.pass_float);
        case Precision::double_: return sum<double, double>(state, out, formula_.pass_double);
        case Precision::fixed: return sum<double, ExactSum>(state, out, formula_.pass_double);
    }
}

}  // namespace hx
