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

void RigidBodies::follow_centres(State& state, Follow what) {
    const bool moves = what == Follow::places_and_velocities;
    if (!state.topology.has(group_kind::constituent)) return;
    Particles& particles = state.particles;
    const Rotors rotors(state, {});
    const Span<Vec3> position = particles.position.span(), velocity = particles.velocity.span();
    const Span<Int3> image = particles.image.span();
    const Span<const int> type = particles.type.span(), first = first_.span();
    const Terms<2> terms = state.topology.terms<2>(group_kind::constituent);
    const double turns = turning ? 1 : 0;
    const Span<Centre> own = centres_.overwrite(particles.owned());
    backend::for_each(particles.owned(), [=] HX_KERNEL(int i) {
        if (terms.first[i] == terms.first[i + 1] || terms.term[terms.first[i]].place != 0) return;
        const Rotor rotor = rotors.load(i);
        own[i] = {rotor.q,  velocity[i], turns * rotate(rotor.q, rotor.angular_velocity()),
                  image[i], type[i],     position[i]};
    });
    state.spread(centres_);
    const Span<const Centre> centres = centres_.span();
    const Span<const BodyPart> parts = parts_.as<const BodyPart>();
    const Box box = state.box;
    backend::for_each(particles.owned(), [=] HX_KERNEL(int i) {
        if (terms.first[i] == terms.first[i + 1] || terms.term[terms.first[i]].place != 1) return;
        const Term<2>& term = terms.term[terms.first[i]];
        const Centre& centre = centres[term.member[0]];
        const BodyPart& part = parts[first[centre.type] + term.type];
        const Vec3 arm = box.snap(rotate(centre.orientation, part.offset));
        velocity[i] = centre.velocity + cross(centre.spin, arm);
        if (!moves) return;
        const Int3 away = box.nearest_image(centre.position + arm - position[i]);
        position[i] = centre.position + arm - box.translation(away);
        image[i] = centre.image + away;
        rotors.orientation[i] = centre.orientation * part.orientation;
    });
}

void RigidBodies::react(const State& state, const ForceOutput& out, double, const Triangular&) {
    if (!state.topology.has(group_kind::constituent)) return;
    const Terms<2> terms = state.topology.terms<2>(group_kind::constituent);
    const Span<Felt> own = felt_.overwrite(state.particles.owned());
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        if (terms.first[i] == terms.first[i + 1] || terms.term[terms.first[i]].place != 1) return;
        own[i] = {out.force[i], out.torque.empty() ? Vec3{} : out.torque[i],
                  out.observed() ? out.energy[i] : 0, out.observed() ? out.virial[i] : Virial{}};
        out.put(i, -1.0 * own[i].force, -own[i].energy, -1.0 * own[i].virial);
        if (!out.torque.empty()) out.torque[i] = {};
    });
    state.spread(felt_);
    const Span<const Felt> felt = felt_.span();
    const Span<const int> type = state.particles.type.span(), first = first_.span();
    const Span<const Quaternion> orientation = state.particles.optional<Quaternion>("orientation");
    const Span<const BodyPart> parts = parts_.as<const BodyPart>();
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        for (int k = terms.first[i]; k < terms.first[i + 1] && terms.term[k].place == 0; ++k) {
            const Felt& part = felt[terms.term[k].member[1]];
            const Vec3 arm =
                rotate(orientation[i], parts[first[type[i]] + terms.term[k].type].offset);
            // A strain moves the centre, and carries the part along unstrained.
            out.put(i, part.force, part.energy, part.virial + outer(-1.0 * part.force, arm));
            if (!out.torque.empty()) out.torque[i] += part.torque + cross(arm, part.force);
        }
    });
}

}  // namespace hx
