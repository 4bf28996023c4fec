#include "constrain/rigid_bodies.hpp"

#include "primitives.hpp"
#include "state/rotors.hpp"

namespace hx {

struct BodyPart {
    Vec3 offset;
    Quaternion orientation;
};

void RigidBodies::place(State& state, double) {
    follow_centres(state, Follow::places_and_velocities);
}

void RigidBodies::find_members(const State& state) {
    if (members_found_.current(state.particles.order())) return;
    const Terms<2> terms = state.topology.terms<2>(group_kind::constituent);
    const Span<std::uint32_t> flags = flags_.overwrite(state.particles.owned());
    for (const int place : {0, 1}) {
        backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
            const bool in_body = terms.first[i] < terms.first[i + 1];
            flags[i] = in_body && terms.term[terms.first[i]].place == place ? 1 : 0;
        });
        backend::select(flags, place == 0 ? owned_centres_ : owned_parts_);
    }
    const Span<const int> index = owned_parts_.span(), first = first_.span(),
                          type = state.particles.type.span();
    const Span<Follower> followers = followers_.overwrite(index.size);
    backend::for_each(static_cast<int>(index.size), [=] HX_KERNEL(int k) {
        const Term<2>& term = terms.term[terms.first[index[k]]];
        followers[k] = {index[k], term.member[0], first[type[term.member[0]]] + term.type};
    });
    members_found_.renew(state.particles.order());
}

void RigidBodies::follow_centres(State& state, Follow what) {
    const bool moves = what == Follow::places_and_velocities;
    if (!state.topology.has(group_kind::constituent)) return;
    find_members(state);
    Particles& particles = state.particles;
    const Rotors rotors(state, {});
    const Span<Vec3> position = particles.position.span(), velocity = particles.velocity.span();
    const Span<Int3> image = particles.image.span();
    const Span<const int> leaders = owned_centres_.span();
    const Span<const Follower> followers = followers_.span();
    const double turns = turning ? 1 : 0;
    const Span<Centre> own = centres_.overwrite(particles.owned());
    backend::for_each(static_cast<int>(leaders.size), [=] HX_KERNEL(int k) {
        const int i = leaders[k];
        const Rotor rotor = rotors.load(i);
        own[i] = {rotor.q, velocity[i], turns * rotate(rotor.q, rotor.angular_velocity()),
                  position[i], image[i]};
    });
    state.spread(centres_);
    const Span<const Centre> centres = centres_.span();
    const Span<const BodyPart> parts = parts_.as<const BodyPart>();
    const Box* box = state.live_box.get();
    const int count = static_cast<int>(followers.size);
    backend::for_each_lane<double>(count, [=] HX_KERNEL(int begin) {
        using L = backend::Lanes<double>;
        int index[L::width];
        const Centre* centre[L::width];
        const BodyPart* part[L::width];
        HX_UNROLL for (int lane = 0; lane < L::width; ++lane) {  // idle lanes repeat the last part
            const Follower follower = followers[begin + lane < count ? begin + lane : count - 1];
            index[lane] = follower.particle;
            centre[lane] = &centres[follower.centre];
            part[lane] = &parts[follower.part];
        }
        const auto q = L::fetch([&](int lane) { return &centre[lane]->orientation; });
        const auto arm =
            box->snap(rotate(q, L::fetch([&](int lane) { return &part[lane]->offset; })));
        L::scatter(L::fetch([&](int lane) { return &centre[lane]->velocity; }) +
                       cross(L::fetch([&](int lane) { return &centre[lane]->spin; }), arm),
                   velocity.data, index);
        if (!moves) return;
        // A part stays in the periodic image that is nearest to where it was.
        const auto place = L::fetch([&](int lane) { return &centre[lane]->position; }) + arm;
        const auto away = box->whole_edges(place - L::gather(position.data, index), 0);
        L::scatter(place - box->along_edges(away), position.data, index);
        L::scatter(q * L::fetch([&](int lane) { return &part[lane]->orientation; }),
                   rotors.orientation.data, index);
        int n[3][L::width];
        HX_UNROLL for (int axis = 0; axis < 3; ++axis) L::truncate(away[axis], n[axis]);
        HX_UNROLL for (int lane = 0; lane < L::width; ++lane) image[index[lane]] =
            centre[lane]->image + Int3{n[0][lane], n[1][lane], n[2][lane]};
    });
}

void RigidBodies::react(const State& state, const ForceOutput& out, double, const Triangular*) {
    if (!state.topology.has(group_kind::constituent)) return;
    find_members(state);
    const bool observed = out.observed();
    const Span<const Vec3> force = state.with_ghosts<Vec3>(out.force, force_);
    // A rank that owns nothing cannot tell whether torques are wanted, so they always travel.
    Span<const Vec3> torque = out.torque;
    if (state.halo != nullptr) {
        torque_.assign_zeros(state.particles.owned());
        backend::copy(torque_.data(), torque.data, torque.size * sizeof(Vec3));
        state.spread(torque_);
        torque = out.torque.empty() ? Span<const Vec3>{} : torque_.span();
    }
    const Span<const double> energy =
        observed ? state.with_ghosts<double>(out.energy, energy_) : Span<const double>{};
    const Span<const Virial> virial =
        observed ? state.with_ghosts<Virial>(out.virial, virial_) : Span<const Virial>{};
    const Terms<2> terms = state.topology.terms<2>(group_kind::constituent);
    const Span<const int> type = state.particles.type.span(), first = first_.span(),
                          leaders = owned_centres_.span(), followers = owned_parts_.span();
    const Span<const Quaternion> orientation = state.particles.optional<Quaternion>("orientation");
    const Span<const BodyPart> parts = parts_.as<const BodyPart>();
    backend::for_each(static_cast<int>(leaders.size), [=] HX_KERNEL(int n) {
        const int i = leaders[n];
        Vec3 total{}, turn{};
        for (int k = terms.first[i]; k < terms.first[i + 1]; ++k) {
            const int j = terms.term[k].member[1];
            const Vec3 arm =
                rotate(orientation[i], parts[first[type[i]] + terms.term[k].type].offset);
            total += force[j];
            if (!torque.empty()) turn += torque[j] + cross(arm, force[j]);
            if (!observed) continue;
            out.energy[i] += energy[j];
            // A strain moves the centre, and carries the part along unstrained.
            out.virial[i] = out.virial[i] + (virial[j] + outer(-1.0 * force[j], arm));
        }
        out.force[i] += total;
        if (!torque.empty()) out.torque[i] += turn;
    });
    backend::for_each(static_cast<int>(followers.size), [=] HX_KERNEL(int n) {
        const int i = followers[n];
        out.force[i] = {};
        if (!out.torque.empty()) out.torque[i] = {};
        if (!observed) return;
        out.energy[i] = 0;
        out.virial[i] = {};
    });
}

}  // namespace hx
