// Prepares the grains' velocities and springs, and sums their contacts with each other and walls.
#include "force/granular/granular_force.hpp"

#include "base/errors.hpp"
#include "force/granular/sum_contacts.hpp"
#include "state/rotors.hpp"

namespace hx {

/// Fills `grains_` and `radii_` for the owned particles, and copies them to the ghosts.
void GranularForce::describe_grains(const State& state) {
    const Particles& p = state.particles;
    const Span<const Vec3> velocity = p.velocity.span(),
                           inertia = p.optional<Vec3>("moment_inertia");
    const Span<const double> mass = p.mass.span(), diameter = p.optional<double>("diameter");
    const Span<const Quaternion> orientation = p.optional<Quaternion>("orientation"),
                                 angmom = p.optional<Quaternion>("angmom");
    const Span<Grain> grains = grains_.overwrite(p.owned());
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
        Quad<double> moving[GrainLanes::width], rims[GrainLanes::width];
        GrainLanes::store(Quad<T>{v.x, v.y, v.z, where(zero < m, T(1) / m, zero)}, moving);
        GrainLanes::store(Quad<T>{rim.x, rim.y, rim.z, zero}, rims);
        run.for_each([&](int k) {
            grains[run.index[k]] = {moving[k], rims[k]};
            if (!yields.contains(run.index[k])) grains[run.index[k]].moving.w = 0;
        });
    });
    if (lopsided || state.topology.has(group_kind::constituent)) describe_bodies(state);
    state.spread(grains_);
    state.spread(radii_);
}

/// Corrects the grains for unequal moments of inertia and for rigid bodies. `describe_grains`
/// treats each as a free, uniform sphere.
void GranularForce::describe_bodies(const State& state) {
    const Particles& p = state.particles;
    const Span<const Vec3> inertia = p.optional<Vec3>("moment_inertia");
    const Span<const Quaternion> orientation = p.optional<Quaternion>("orientation"),
                                 angmom = p.optional<Quaternion>("angmom");
    const Span<Grain> grains = grains_.span();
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
    const Span<const std::uint32_t> tag = p.tag.span();
    const Span<const double> radii = radii_.span();
    backend::for_each(p.owned(), [=] HX_KERNEL(int i) {
        const bool in_body = bodies && terms.first[i] < terms.first[i + 1];
        const int centre = in_body ? terms.term[terms.first[i]].member[0] : i;
        const Quad<double> spin = spins[centre];
        grains[i].moving.w = spin.w;
        grains[i].turning = {radii[i] * spin.x, radii[i] * spin.y, radii[i] * spin.z,
                             in_body ? tag[centre] + 1.0 : 0};
    });
}

/// Rearranges each grain's springs to match its new row of neighbours, finding them by the
/// partner's tag. A new partner starts with an unstretched spring.
void GranularForce::follow_rows(const State& state, const Surroundings<double>& near) {
    if (state.box.least_width() < 2 * list().reach()) {
        throw std::invalid_argument(
            text("Grains need a box twice as wide as their reach of ", list().reach(), "."));
    }
    double deepest = std::max(table_.deepest(), 1);
    state.ranks->reduce("the contacts of grains", {&deepest, 1}, {});
    const auto known = state.particles.histories().find(history);
    const std::size_t old_bytes =
        known == state.particles.histories().end() ? 0 : known->second.element_bytes();
    const auto before = static_cast<std::ptrdiff_t>(old_bytes / sizeof(Spring));
    const Span<Spring> old = old_springs_.overwrite(before * near.owned);
    if (before > 0) backend::copy(old.data, known->second.data(), old_springs_.bytes());
    const int each = springs_each_ = static_cast<int>(deepest);
    if (deepest * near.owned > INT_MAX)
        throw OutOfMemory("One rank's grains have too many neighbours. Use more ranks.");
    const Span<Spring> springs =
        state.particles.history(history, each * sizeof(Spring)).as<Spring>();
    const Span<const std::uint32_t> tag = state.particles.tag.span();
    const Span<int> partners =
        partners_.overwrite(static_cast<std::size_t>(table_.row_count()) * near.rows.bundle);
    const Span<std::uint32_t> stretched = stretched_.overwrite(partners.size / GrainLanes::width);
    backend::for_each(static_cast<int>(stretched.size),
                      [=] HX_KERNEL(int k) { stretched[k] = GrainLanes::width == 1 ? 1 : ~0U; });
    backend::for_each(static_cast<int>(partners.size), [=] HX_KERNEL(int e) {
        partners[e] = 2 * near.slots[near.rows.slot[e]].particle;
    });
    backend::for_each(near.owned, [=] HX_KERNEL(int i) {
        for (int k = 0; k < each; ++k) {
            const int j = k < near.rows.depth(i) ? partners[near.rows.entry(i, k)] / 2 : i;
            Spring spring{0, 0, 0, j == i ? 0 : tag[j] + 1.0};
            for (const Spring* was = old.data + i * before;
                 j != i && was < old.data + (i + 1) * before; ++was) {
                if (was->w == spring.w) spring = *was;
            }
            springs[std::ptrdiff_t{i} * each + k] = spring;
        }
    });
}

void GranularForce::sum_pairs(const State& state, const ForceOutput& out) {
    const Surroundings<double> near = survey<double>(state, radii_.span());
    if (rows_followed_ != tables_made_) follow_rows(state, near);
    rows_followed_ = tables_made_;
    const auto sum = [&]<bool Observed>() {
        Spring* springs =
            state.particles.history(history, springs_each_ * sizeof(Spring)).as<Spring>().data;
        backend::for_each_lane<double>(
            near.owned,
            SumContacts<Observed>{near, grains_.as<const Quad<double>>().data,
                                  partners_.span().data, springs, stretched_.span().data,
                                  pairs_.span().data, springs_each_, hertzian, out});
    };
    out.observed() ? sum.template operator()<true>() : sum.template operator()<false>();
}

void GranularForce::sum_walls(const State& state, const ForceOutput& out) {
    const Span<const Wall> walls = walls_.span();
    const Span<Vec3> springs =
        state.particles.history(history + " with walls", walls.size * sizeof(Vec3)).as<Vec3>();
    const Span<const Grain> grains = grains_.span();
    const Span<const Vec3> position = state.particles.position.span();
    const Span<const int> type = state.particles.type.span();
    const Span<const ContactLaw<double>> laws = with_walls_.as<const ContactLaw<double>>();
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
            const auto [v, rim] = grains[i];
            const double curvature = wall.shape == Wall::Shape::plane
                                         ? 0
                                         : (wall.inside ? -1 : 1) / wall.radius /
                                               (wall.shape == Wall::Shape::sphere ? 1 : 2);
            const Contact<double> contact{gap.normal,
                                          {v.x, v.y, v.z},
                                          {rim.x, rim.y, rim.z},
                                          radius - gap.distance,
                                          radius / (1 + radius * curvature),
                                          v.w > 0 ? 1 / v.w : 0};
            Vec3 shear = kept;
            const auto response = contact.respond(laws[type[i]], curved, out.elapsed, shear);
            if (out.elapsed != 0) kept = shear;
            out.put(i, response.force, response.energy,
                    outer(response.force, gap.distance * gap.normal));
            if (!out.torque.empty()) out.torque[i] += radius * cross(response.friction, gap.normal);
        }
    };
    for_each_run(state, {}, [=] HX_KERNEL(ParticleRun run) {
        const auto r = box.wrapped(read(position, run));
        const auto reach = ParticleRun::T(2.01) * read(radii, run);
        unsigned close = 0;
        for (std::size_t w = 0; w < walls.size; ++w) {
            const auto distance = walls[w].gap(r).distance;
            close |= GrainLanes::bits(distance * distance < reach * reach);
        }
        if (close == 0) return;
        run.for_each([&](int k) {
            if ((close >> k & 1) != 0) touch(run.index[k]);
        });
    });
}

void GranularForce::compute(const State& state, const ForceOutput& out) {
    describe_grains(state);
    acts() ? sum_pairs(state, out) : contribute_nothing(out);
    ForceOutput more = out;
    more.accumulate = true;
    if (!walls_.empty()) sum_walls(state, more);
}

}  // namespace hx
