// The buffered 14-7 force in three passes: place the sites, sum the listed pairs, and finish.
#include "force/amoeba/buffered.hpp"

#include "force/amoeba/poles.hpp"
#include "force/manybody/surroundings.hpp"

namespace hx {

/// U = epsilon 1.07^7 / ((rho + 0.07)^7 + s) (1.12 / (rho^7 + 0.12 + s) - 2), times the taper, with
/// rho = r / r_min. `c` holds 1 / r_min, epsilon and s, which is the soft core of Jiao et al.,
/// Proc. Natl. Acad. Sci. 105, 6290.
template <class T, class Real>
HX_INLINE Dual<T> buffered(T r, const Quad<T>& c, Real r_on, Real r_cut) {
    const auto seventh = [](Dual<T> x) {
        const T x3 = x.value * x.value * x.value;
        return x.chain(x3 * x3 * x.value, T(7) * x3 * x3);
    };
    const Dual<T> rho{r * c.x, c.x};
    const Dual<T> u = c.y * T(1.60578147647843) / (seventh(rho + 0.07) + c.z) *
                      (1.12 / (seventh(rho) + (c.z + T(0.12))) - 2);
    return u * amoeba::taper(r, r_on, r_cut);
}

void BufferedForce::configure(std::span<const double> pairs, std::span<const double> pulls,
                              std::span<const double> scales) {
    pairs_.upload(pairs, precision());
    exact_pairs_.upload(pairs);
    pulls_.upload(pulls);
    scales_.upload(scales);
}

AdditionalTerms BufferedForce::additional(const State& state) const {
    const double w = tail[1] / state.box.volume();
    return {tail[0] / state.box.volume(), {w, 0, 0, w, 0, w}};
}

void BufferedForce::place_sites(const State& state) {
    const amoeba::GroupWalk<6> groups(state, group_kind::compound);
    const Span<const double> pulls = pulls_.span();
    const Span<const std::uint32_t> tag = state.particles.tag.span();
    const Span<Vec3> offsets = offsets_.overwrite(state.particles.owned());
    const double longest = (cutoff() - r_cut) / 2;
    const Alarm alarm = state.alarm();
    const char* complaint = "pulls a van der Waals site by over half of the force's margin";
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        offsets[i] = {};
        groups(i, [&](const Term<6>& term, int) {
            if (term.place != 0 || pulls[term.type] == 0) return;
            const Vec3 bond = groups.from_to(i, term.member[1]);
            offsets[i] += pulls[term.type] * bond;
            const std::uint32_t other = tag[term.member[1]],
                                tags[] = {tag[i], other, other, other, other, other};
            if (norm(offsets[i]) > longest)
                alarm.raise(complaint, group_kind::compound, tags, norm(bond));
        });
    });
    state.spread(offsets_);
}

template <class Real>
void BufferedForce::sum_listed(const State& state) {
    using L = backend::Lanes<Real>;
    using T = typename L::T;
    const Surroundings<Real> near = survey<Real>(state);
    auto* sites = reinterpret_cast<Quad<Real>*>(
        slot_sites_.overwrite(near.slots.size * sizeof(Quad<Real>)).data);
    const Span<const Vec3> offsets = offsets_.span();
    backend::for_each(static_cast<int>(near.slots.size), [=] HX_KERNEL(int s) {
        const Vec3 d = offsets[near.slots[s].particle];
        sites[s] = {Real(d.x), Real(d.y), Real(d.z), near.elements > 1 ? near.element[s] : 0};
    });
    const auto* pairs = reinterpret_cast<const Quad<Real>*>(pairs_.data<Real>());
    const auto start = static_cast<Real>(r_on), end = static_cast<Real>(r_cut);
    const Span<Sum> sums = sums_.overwrite(near.owned);
    backend::for_each_lane<Real>(near.owned, [=] HX_KERNEL(int first) {
        const Quad<T> home = near.point(near.home + first),
                      mine = L::gather(sites, near.home + first);
        Vector3<T> force = amoeba::nothing<T>();
        Symmetric<T> virial = outer(force, force);
        T energy(0);
        const int* slot = near.rows.slot + near.rows.entry(first, 0);
        for (int k = near.rows.depth(first); k > 0; --k, slot += L::bundle) {
            const Quad<T> other = L::gather(sites, slot);
            int index[L::width];
            L::truncate(mine.w * T(near.elements) + other.w, index);
            const Vector3<T> d = near.separation(home, near.point(slot)) +
                                 Vector3<T>{other.x - mine.x, other.y - mine.y, other.z - mine.z};
            const T r2 = dot(d, d);
            const auto inside = T(0) < r2 && r2 < T(end * end);
            const T inverse_r = where(inside, inverse_sqrt(r2), T(0));
            const Dual<T> u = buffered(r2 * inverse_r, L::gather(pairs, index), start, end);
            const Vector3<T> f = u.slope * inverse_r * d;
            force += f;
            energy = energy + where(inside, u.value, T(0));
            virial = virial + outer(d, f);
        }
        const T values[] = {force.x,   force.y,   force.z,   energy,    virial.xx,
                            virial.xy, virial.xz, virial.yy, virial.yz, virial.zz};
        near.for_each_particle(first, values, [&](int i, const auto& s) {
            sums[i] = {
                {s(0), s(1), s(2)}, s(3) / 2, -0.5 * Virial{s(4), s(5), s(6), s(7), s(8), s(9)}};
        });
    });
}

void BufferedForce::finish(const State& state, const ForceOutput& out) {
    const int n = state.particles.owned(), classes = elements();
    const amoeba::GroupWalk<2> special(state, group_kind::pair);
    const Span<const double> scales = scales_.span(), pulls = pulls_.span();
    const Span<const Quad<double>> pairs = exact_pairs_.as<const Quad<double>>();
    const Span<const int> type = state.particles.type.span(), element = element_of_type();
    const Span<const Vec3> offsets = offsets_.span();
    const Span<Sum> sums = sums_.span();
    const Span<Vec3> own = forces_.overwrite(n);
    const double start = r_on, end = r_cut;
    backend::for_each(n, [=] HX_KERNEL(int i) {
        Sum& sum = sums[i];
        special(i, [&](const Term<2>& term, int) {
            if (scales[term.type] == 0) return;
            const int j = term.member[1 - term.place];
            const Vec3 d = special.from_to(i, j) + (offsets[j] - offsets[i]);
            const double r = norm(d);
            if (!(r < end)) return;
            const Dual<double> u =
                scales[term.type] *
                buffered(r, pairs[element[type[i]] * classes + element[type[j]]], start, end);
            sum = {sum.force + u.slope / r * d, sum.energy + u.value / 2,
                   sum.virial + outer(-0.5 * u.slope / r * d, d)};
        });
        own[i] = sum.force;
    });
    state.spread(forces_);
    const Span<const Vec3> on_sites = forces_.span();
    const amoeba::GroupWalk<6> groups(state, group_kind::compound);
    backend::for_each(n, [=] HX_KERNEL(int i) {
        Vec3 force = on_sites[i];
        groups(i, [&](const Term<6>& term, int) {
            if (term.place < 2)
                force += (term.place == 0 ? -1 : 1) * pulls[term.type] * on_sites[term.member[0]];
        });
        out.put(i, force, sums[i].energy, sums[i].virial);
    });
}

void BufferedForce::compute(const State& state, const ForceOutput& out) {
    if (!acts()) return contribute_nothing(out);
    place_sites(state);
    precision() == Precision::mixed ? sum_listed<float>(state) : sum_listed<double>(state);
    finish(state, out);
}

}  // namespace hx
