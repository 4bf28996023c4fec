#include "force/granular/granular_force.hpp"

#include "base/errors.hpp"
#include "force/granular/contact.hpp"
#include "force/manybody/surroundings.hpp"

namespace hx {

using GrainLanes = backend::Lanes<double>;
using Spring = Quad<double>;  // the stretch, and one more than the partner's tag

void GranularForce::describe_grains(const State& state) {
    const Particles& p = state.particles;
    const Span<const Vec3> velocity = p.velocity.span(),
                           inertia = p.optional<Vec3>("moment_inertia");
    const Span<const double> mass = p.mass.span(), diameter = p.optional<double>("diameter");
    const Span<const Quaternion> orientation = p.optional<Quaternion>("orientation"),
                                 angmom = p.optional<Quaternion>("angmom");
    const Span<Grain> grains = grains_.overwrite(p.owned());
    backend::for_each(p.owned(), [=] HX_KERNEL(int i) {
        const double radius = diameter.empty() ? 0.5 : diameter[i] / 2;
        Vec3 rim{};  // a sphere turns about its angular momentum
        if (!inertia.empty() && !angmom.empty() && inertia[i].z > 0)
            rim = radius / (2 * inertia[i].z) * (angmom[i] * orientation[i].conjugate()).v;
        grains[i] = {{velocity[i].x, velocity[i].y, velocity[i].z, mass[i]},
                     {rim.x, rim.y, rim.z, radius}};
    });
    state.spread(grains_);
}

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
                      [=] HX_KERNEL(int k) { stretched[k] = ~0U; });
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

template <bool Observed>
struct SumContacts {
    using L = GrainLanes;
    using T = L::T;

    Surroundings<double> near;
    const Quad<double>* grains;
    const int* partners;
    Spring* springs;
    std::uint32_t* stretched;
    const double* laws;
    int springs_each;
    bool hertzian;
    ForceOutput out;

    HX_DEVICE static Vector3<T> vector(const Quad<T>& q) { return {q.x, q.y, q.z}; }

    HX_DEVICE ContactLaw<T> law(T pair) const {
        const auto at = [&](int n) {
            return near.elements == 1 ? T(laws[n]) : gather(laws + n, T(5) * pair);
        };
        return {at(0), at(1), at(2), at(3), at(4)};
    }

    HX_DEVICE void operator()(int first) const {
        int own[L::width], first_spring[L::width];
        unsigned real = 0;
        HX_UNROLL for (int lane = 0; lane < L::width; ++lane) {
            const int i = first + lane < near.owned ? first + lane : near.owned - 1;
            real |= (i == first + lane ? 1U : 0) << lane;
            own[lane] = 2 * i;
            first_spring[lane] = i * springs_each;
        }
        const Quad<T> home = near.point(near.home + first), moving = L::gather(grains, own),
                      spinning = L::gather(grains + 1, own);
        const T row = near.element_of(near.home + first) * T(near.elements);
        constexpr int count = Observed ? 13 : 6;
        T sums[count];
        HX_UNROLL for (T& sum : sums) sum = T(0);
        for (int k = 0, entry = near.rows.entry(first, 0); k < near.rows.depth(first);
             ++k, entry += L::bundle) {
            const Quad<T> other = near.point(near.rows.slot + entry);
            const Vector3<T> R = near.separation(other, home);
            const T r2 = dot(R, R), reach = home.w + other.w;
            const auto touching = T(0) < r2 && r2 < reach * reach;
            const unsigned now = L::bits(touching),
                           changing = (now | stretched[entry / L::width]) & real;
            if (changing == 0) continue;
            const Quad<T> motion = L::gather(grains, partners + entry),
                          spin = L::gather(grains + 1, partners + entry);
            const T r = sqrt(r2);
            const Contact<T> contact{T(1) / r * R,
                                     vector(moving) - vector(motion),
                                     vector(spinning) + vector(spin),
                                     reach - r,
                                     hertzian ? home.w * other.w / reach : reach,
                                     moving.w * motion.w / (moving.w + motion.w)};
            Vector3<T> shear = vector(L::gather(springs + k, first_spring));
            const auto [f, friction, energy] = contact.respond(
                law(row + near.element_of(near.rows.slot + entry)), hertzian, out.elapsed, shear);
            const Vector3<T> torque = home.w * cross(friction, contact.normal);
            const Symmetric<T> w = outer(f, R);
            const T terms[] = {f.x,  f.y,  f.z,  torque.x, torque.y, torque.z, energy,
                               w.xx, w.xy, w.xz, w.yy,     w.yz,     w.zz};
            HX_UNROLL for (int n = 0; n < count; ++n) sums[n] =
                sums[n] + where(touching, terms[n], T(0));
            if (out.elapsed == 0) continue;
            double parts[3][L::width];
            HX_UNROLL for (int a = 0; a < 3; ++a)
                L::store(where(touching, shear[a], T(0)), parts[a]);
            for (unsigned left = changing; left != 0; left &= left - 1) {
                const int lane = lowest_bit(left);
                Spring& spring = springs[first_spring[lane] + k];
                spring.x = parts[0][lane];
                spring.y = parts[1][lane];
                spring.z = parts[2][lane];
            }
            stretched[entry / L::width] = now;
        }
        near.for_each_particle(first, sums, [&](int i, const auto& s) {
            if constexpr (Observed) {
                out.put(i, {s(0), s(1), s(2)}, s(6) / 2,
                        0.5 * Virial{s(7), s(8), s(9), s(10), s(11), s(12)});
            } else {
                out.put(i, {s(0), s(1), s(2)});
            }
            if (!out.torque.empty()) out.torque[i] += {s(3), s(4), s(5)};
        });
    }
};

void GranularForce::sum_pairs(const State& state, const ForceOutput& out) {
    const Surroundings<double> near = survey<double>(state);
    if (rows_followed_ != tables_made_) follow_rows(state, near);
    rows_followed_ = tables_made_;
    const Span<const Grain> grains = grains_.span();
    backend::for_each(static_cast<int>(near.slots.size), [=] HX_KERNEL(int s) {
        near.points[s].w = grains[near.slots[s].particle].rim_and_radius.w;
    });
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
    const Box box = state.box;
    const bool curved = hertzian;
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        const Vec3 r = box.wrapped(position[i]);
        const double radius = grains[i].rim_and_radius.w;
        for (std::size_t w = 0; w < walls.size; ++w) {
            const Wall& wall = walls[w];
            const Wall::Gap gap = wall.gap(r);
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
                                          v.w};
            Vec3 shear = kept;
            const auto response = contact.respond(laws[type[i]], curved, out.elapsed, shear);
            if (out.elapsed != 0) kept = shear;
            out.put(i, response.force, response.energy,
                    outer(response.force, gap.distance * gap.normal));
            if (!out.torque.empty()) out.torque[i] += radius * cross(response.friction, gap.normal);
        }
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
