#include "constrain/virtual_sites.hpp"

#include "primitives.hpp"

namespace hx {

struct SiteWalk {
    Terms<6> terms;
    Span<const double> values;
    Span<const Vec3> position;
    Box box;

    SiteWalk(const State& state, Span<const double> by_type)
        : terms(state.topology.terms<6>(group_kind::compound)),
          values(by_type),
          position(state.particles.position.span()),
          box(state.box) {}

    /// Calls visit(term, weights, r_12, r_13, offset of the site from the first parent).
    template <class Visit>
    HX_DEVICE void operator()(int i, const Visit& visit) const {
        for (int k = terms.first[i]; k < terms.first[i + 1]; ++k) {
            const Term<6>& term = terms.term[k];
            const double* c = &values[4L * term.type];
            if (c[0] == 0 || term.place == 6) continue;
            const Vec3 w{c[1], c[2], c[3]}, first = position[term.member[1]];
            const Vec3 a = box.shortest(position[term.member[2]] - first),
                       b = box.shortest(position[term.member[3]] - first);
            visit(term, w, a, b, w.x * a + w.y * b + w.z * cross(a, b));
        }
    }
};

void VirtualSites::place(State& state, double) {
    if ((state.particles.group_kinds() & needs().groups) == 0) return;
    const SiteWalk walk(state, values_.span());
    const Span<Vec3> position = state.particles.position.span();
    const Span<const double> mass = state.particles.mass.span();
    const Span<const std::uint32_t> tag = state.particles.tag.span();
    const Alarm alarm = state.alarm();
    const char* complaint =
        "is no virtual site, which has no mass, and two or three parents that have";
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        walk(i, [&](const Term<6>& term, Vec3, Vec3, Vec3, Vec3 offset) {
            if ((mass[i] == 0) != (term.place == 0) || term.size() < 3 || term.size() > 4) {
                std::uint32_t tags[6];
                for (int m = 0; m < 6; ++m) tags[m] = tag[term.member[m]];
                alarm.raise(complaint, group_kind::compound, tags, norm(offset));
            } else if (term.place == 0) {
                position[i] += walk.box.shortest(position[term.member[1]] - position[i]) +
                               walk.box.snap(offset);
            }
        });
    });
}

void VirtualSites::react(const State& state, const ForceOutput& out, double, const Triangular&) {
    if ((state.particles.group_kinds() & needs().groups) == 0) return;
    const int n = state.particles.owned();
    backend::copy(applied_.overwrite(n).data, out.force.data, n * sizeof(Vec3));
    state.spread(applied_);
    const Span<const Vec3> applied = applied_.span();
    const SiteWalk walk(state, values_.span());
    backend::for_each(n, [=] HX_KERNEL(int i) {
        walk(i, [&](const Term<6>& term, Vec3 w, Vec3 a, Vec3 b, Vec3 offset) {
            const Vec3 f = applied[term.member[0]];
            Vec3 second = w.x * f + w.z * cross(b, f), third = w.y * f - w.z * cross(a, f);
            const Vec3 first = f - second - third;
            if (term.size() == 3) second += third;
            const int m = term.place;
            const Vec3 mine = m == 0 ? -1.0 * f : m == 1 ? first : m == 2 ? second : third;
            const Vec3 lever = m == 0 ? offset : m == 1 ? Vec3{} : m == 2 ? a : b;
            out.put(i, mine, 0, Tensor::of(lever, mine).symmetric_part());
        });
    });
}

}  // namespace hx
