// Prepares the grains' velocities and springs, and sums their contacts with each other and walls.
#include "force/granular/granular_force.hpp"

#include "base/errors.hpp"
#include "force/granular/sum_contacts.hpp"
#include "state/rotors.hpp"

namespace hx {

template <class Real>
HX_INLINE Quad<Real> rounded(const Quad<double>& q) {
    return {static_cast<Real>(q.x), static_cast<Real>(q.y), static_cast<Real>(q.z),
            static_cast<Real>(q.w)};
}

/// Fills `grains_` and `radii_` for the owned particles, and copies them to the ghosts.
template <class Real>
void GranularForce::describe_grains(const State& state) {
    const Particles& p = state.particles;
    const Span<const Vec3> velocity = p.velocity.span(),
                           inertia = p.optional<Vec3>("moment_inertia");
    const Span<const double> mass = p.mass.span(), diameter = p.optional<double>("diameter");
    const Span<const Quaternion> orientation = p.optional<Quaternion>("orientation"),
                                 angmom = p.optional<Quaternion>("angmom");
    if (grains_.element_bytes() != sizeof(Grain<Real>)) {
        grains_ = RawArray(sizeof(Grain<Real>));
        rows_followed_ = 0;
    }
    grains_.resize(p.owned());
    const Span<Grain<Real>> grains = grains_.as<Grain<Real>>();
    const Span<double> radii = radii_.overwrite(p.owned());
    const Selection yields = p.selection(movers);
    const bool turns = turning && !inertia.empty() && !angmom.empty();
    for_each_run(state, {}, [=] HX_KERNEL(ParticleRun run) {
        using T = ParticleRun::T;
        const T zero(0), radius = T(0.5) * (diameter.empty() ? T(1) : read(diameter, run));
        Vector3<T> v = read(velocity, run), rim{zero, zero, zero};
        if (turns) {  // a sphere turns about its angular momentum
            const T moment = read(inertia, run).z;
            rim = where(zero < moment, radius / (moment + moment), zero) *
                  (read(angmom, run) * read(orientation, run).conjugate()).v;
        }
        write(radii, run, radius);
        const T m = read(mass, run);
        using L = ParticleRun::L;
        Quad<double> moving[L::width], rims[L::width];
        L::store(Quad<T>{v.x, v.y, v.z, where(zero < m, T(1) / m, zero)}, moving);
        L::store(Quad<T>{rim.x, rim.y, rim.z, radius}, rims);
        run.for_each([&](int k) {
            grains[run.index[k]] = {rounded<Real>(moving[k]), rounded<Real>(rims[k])};
            if (!yields.contains(run.index[k])) grains[run.index[k]].moving.w = 0;
        });
    });
    if (lopsided || state.topology.has(group_kind::constituent)) describe_bodies<Real>(state);
    state.spread(grains_);
    state.spread(radii_);
}

/// Corrects the grains for unequal moments of inertia and for rigid bodies. `describe_grains`
/// treats each as a free, uniform sphere.
template <class Real>
void GranularForce::describe_bodies(const State& state) {
    const Particles& p = state.particles;
    const Span<const Vec3> inertia = p.optional<Vec3>("moment_inertia");
    const Span<const Quaternion> orientation = p.optional<Quaternion>("orientation"),
                                 angmom = p.optional<Quaternion>("angmom");
    const Span<Grain<Real>> grains = grains_.as<Grain<Real>>();
    const Span<Quad<double>> own = spins_.overwrite(p.owned());
    const bool turns = turning, flat = state.box.dimensions() == 2;
    backend::for_each(p.owned(), [=] HX_KERNEL(int i) {
        const Vec3 moment = inertia[i], L = 0.5 * (orientation[i].conjugate() * angmom[i]).v;
        const auto rate = [&](int axis) {
            return turns && moment[axis] > 0 && (axis == 2 || !flat) ? L[axis] / moment[axis] : 0;
        };
        const Vec3 spin = rotate(orientation[i], Vec3{rate(0), rate(1), rate(2)});
        own[i] = {spin.x, spin.y, spin.z, grains[i].moving.w};
    });
    const bool bodies = state.topology.has(group_kind::constituent);
    if (bodies) state.spread(spins_);
    const Span<const Quad<double>> spins = spins_.span();
    const Terms<2> terms = state.topology.terms<2>(group_kind::constituent);
    const Span<const double> radii = radii_.span();
    backend::for_each(p.owned(), [=] HX_KERNEL(int i) {
        const bool in_body = bodies && terms.first[i] < terms.first[i + 1];
        const int centre = in_body ? terms.term[terms.first[i]].member[0] : i;
        const Quad<double> spin = spins[centre];
        grains[i].moving.w = static_cast<Real>(spin.w);
        grains[i].turning =
            rounded<Real>({radii[i] * spin.x, radii[i] * spin.y, radii[i] * spin.z, radii[i]});
    });
}

/// For the owned particles and the ghosts: the tag of its body's centre plus one, or 0 if it is
/// free. The result is empty if there are no bodies.
Span<const std::uint32_t> GranularForce::number_bodies(const State& state) {
    if (!state.topology.has(group_kind::constituent)) return {};
    const Terms<2> terms = state.topology.terms<2>(group_kind::constituent);
    const Span<const std::uint32_t> tag = state.particles.tag.span();
    const Span<std::uint32_t> body = bodies_.overwrite(state.particles.owned());
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        const bool in_body = terms.first[i] < terms.first[i + 1];
        body[i] = in_body ? tag[terms.term[terms.first[i]].member[0]] + 1 : 0;
    });
    state.spread(bodies_);
    return bodies_.span();
}

template <class Real>
void GranularForce::sum_pairs(const State& state, const ForceOutput& out) {
    const Surroundings<Real> near = survey<Real>(state, radii_.span());
    if (rows_followed_ != tables_made_) {
        if (state.box.least_width() < 2 * list().reach()) {
            throw std::invalid_argument(
                text("Grains need a box twice as wide as their reach of ", list().reach(), "."));
        }
        contacts_->find<Real>(state, table_, number_bodies(state));
        rows_followed_ = tables_made_;
    }
    const Contacts::View<Real> pairs = contacts_->current<Real>(state.particles, history);
    const bool by_grain =
        backend::runs_in_turn() && precision() != Precision::fixed && !out.observed();
    const std::size_t quads = 2 * (by_grain ? grains_.size() : pairs.padded + std::size_t{1});
    results_.overwrite((out.observed() ? 2 : 1) * quads * sizeof(Quad<Real>));
    Quad<Real>* loads = results_.as<Quad<Real>>().data;
    const ContactResults<Real> results{loads, out.observed() ? loads + quads : nullptr, by_grain};
    const std::size_t zeros = by_grain ? quads : 2;
    backend::zero(loads + quads - zeros, zeros * sizeof(Quad<Real>));
    if (out.observed()) backend::zero(results.virials + quads - zeros, zeros * sizeof(Quad<Real>));
    using Evaluate = EvaluateContacts<Real>;
    for_each_stretch<Evaluate::stretch>(
        pairs.count, Evaluate{near, pairs, grains_.as<const Quad<Real>>().data, laws_.data<Real>(),
                              hertzian, out.elapsed, results});
    if (by_grain) {
        const Span<const double> radii = radii_.span();
        return backend::for_each(near.owned, [=] HX_KERNEL(int i) {
            const Quad<Real> force = loads[2L * i], twist = loads[2L * i + 1];
            out.put(i, {force.x, force.y, force.z});
            if (!out.torque.empty()) out.torque[i] += radii[i] * Vec3{twist.x, twist.y, twist.z};
        });
    }
    const auto sum = [&]<bool Observed>() {
        backend::for_each_lane<Real>(
            near.owned, SumContacts<Real, Observed>{near, pairs, results, radii_.span(), out});
    };
    out.observed() ? sum.template operator()<true>() : sum.template operator()<false>();
}

template <class Real>
void GranularForce::sum_walls(const State& state, const ForceOutput& out) {
    const Span<const Wall> walls = walls_.span();
    const Span<Vec3> springs =
        state.particles.history(history + " with walls", walls.size * sizeof(Vec3)).as<Vec3>();
    const Span<const Grain<Real>> grains = grains_.as<const Grain<Real>>();
    const Span<const Vec3> position = state.particles.position.span();
    const Span<const int> type = state.particles.type.span();
    const auto* laws = reinterpret_cast<const ContactLaw<Real>*>(with_walls_.data<Real>());
    const Span<const double> radii = radii_.span();
    const Box box = state.box;
    const bool curved = hertzian;
    const auto touch = [=] HX_KERNEL(int i) {
        const Vec3 r = box.wrapped(position[i]);
        const double radius = radii[i];
        for (std::size_t w = 0; w < walls.size; ++w) {
            const Wall& wall = walls[w];
            const Wall::Gap<double> gap = wall.gap(r);
            if (std::fabs(gap.distance) > 2 * radius) continue;  // its spring was reset as it left
            Vec3& kept = springs[i * walls.size + w];
            if (!(gap.distance > -radius && gap.distance < radius)) {
                if (out.elapsed != 0 && dot(kept, kept) != 0) kept = {};
                continue;
            }
            const Quad<Real> v = grains[i].moving, rim = grains[i].turning;
            const Real curvature = wall.shape == Wall::Shape::plane
                                       ? 0
                                       : (wall.inside ? -1 : 1) / Real(wall.radius) /
                                             (wall.shape == Wall::Shape::sphere ? 1 : 2);
            const Contact<Real> contact{vector_cast<Real>(gap.normal),
                                        {v.x, v.y, v.z},
                                        {rim.x, rim.y, rim.z},
                                        static_cast<Real>(radius - gap.distance),
                                        Real(radius) / (1 + Real(radius) * curvature),
                                        v.w > 0 ? 1 / v.w : 0};
            Vector3<Real> shear = vector_cast<Real>(kept);
            const auto response = contact.respond(laws[type[i]], curved, out.elapsed, shear);
            if (out.elapsed != 0) kept = vector_cast<double>(shear);
            const Vec3 force = vector_cast<double>(response.force);
            out.put(i, force, response.energy, outer(force, gap.distance * gap.normal));
            if (out.torque.empty()) continue;
            out.torque[i] +=
                vector_cast<double>(Real(radius) * cross(response.friction, contact.normal));
        }
    };
    for_each_run(state, {}, [=] HX_KERNEL(ParticleRun run) {
        const auto r = box.wrapped(read(position, run));
        const auto reach = ParticleRun::T(2.01) * read(radii, run);
        unsigned close = 0;
        for (std::size_t w = 0; w < walls.size; ++w) {
            const auto distance = walls[w].gap(r).distance;
            close |= ParticleRun::L::bits(distance * distance < reach * reach);
        }
        if (close == 0) return;
        run.for_each([&](int k) {
            if ((close >> k & 1) != 0) touch(run.index[k]);
        });
    });
}

void GranularForce::compute(const State& state, const ForceOutput& out) {
    const auto sum = [&]<class Real>() {
        describe_grains<Real>(state);
        acts() ? sum_pairs<Real>(state, out) : contribute_nothing(out);
        ForceOutput more = out;
        more.accumulate = true;
        if (!walls_.empty()) sum_walls<Real>(state, more);
    };
    // The coordinates of mixed precision are multiples of 2^-28 of the reach, or a little finer.
    // That is too coarse for the overlaps of grains that are far smaller.
    const bool in_floats = precision() == Precision::mixed && list().reach() < 32 * smallest;
    in_floats ? sum.template operator()<float>() : sum.template operator()<double>();
}

}  // namespace hx
