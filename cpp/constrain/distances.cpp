#include "constrain/distances.hpp"

#include "base/errors.hpp"
#include "state/sums.hpp"

namespace hx {

struct Separations {
    Span<const Vec3> position;
    Box box;
    double safe;

    explicit Separations(const State& state)
        : position(state.particles.position.span()),
          box(state.box),
          safe(0.49 * state.box.least_width()) {}

    HX_DEVICE Vec3 operator()(int from, int to) const {
        const Vec3 d = position[to] - position[from];
        return std::fabs(d.x) + std::fabs(d.y) + std::fabs(d.z) > safe ? box.shortest(d) : d;
    }
    template <class Shape>
    HX_DEVICE void of_edges(Shape, const Cluster& c, Vec3* edge) const {
        HX_UNROLL for (int k = 0; k < Shape::edges; ++k) edge[k] =
            (*this)(c.member[Shape::tail(k)], c.member[Shape::head(k)]);
    }
};

void Distances::remember(const State& state) {
    if (!classify(state)) return;
    const Separations between(state);
    const Span<Cluster> clusters = clusters_.span();
    backend::for_each(static_cast<int>(clusters.size), [=] HX_KERNEL(int k) {
        with_shape(clusters[k],
                   [&](auto shape) { between.of_edges(shape, clusters[k], clusters[k].before); });
    });
    const Network net = network();
    backend::for_each(has_networks_ ? state.particles.owned() : 0, [=] HX_KERNEL(int i) {
        net.walk(i, [&](Link& l) { l.along = between(i, l.partner); });
    });
}

void Distances::take_in_shifts(const State& state) {
    if (state.halo == nullptr) return;
    const int n = state.particles.owned();
    const Span<Vec3> shift = shift_.span();
    backend::copy(scratch_.overwrite(shift.size - n).data, shift.data + n,
                  (shift.size - n) * sizeof(Vec3));
    const Returns returns = state.halo->send_back(*state.ranks, scratch_);
    backend::for_each(
        n, [=] HX_KERNEL(int i) { returns.visit<Vec3>(i, [&](Vec3 part) { shift[i] += part; }); });
}

void Distances::shake_networks(const State& state) {
    const Separations between(state);
    const Network net = network();
    for (int round = 0;; ++round) {
        shift_.resize(state.particles.owned());
        state.spread(shift_);
        const Span<Vec3> shift = shift_.span();
        auto worst = backend::reduce<Maxima<1>>(state.particles.owned(), [=] HX_KERNEL(int i) {
            double most = 0;
            net.walk(i, [&](Link& l) {
                const Vec3 now = between(i, l.partner) + (shift[l.partner] - shift[i]);
                l.uncancelled = l.residual = (l.length * l.length - dot(now, now)) / 2;
                most =
                    std::fmax(most, nan_to_infinity(std::fabs(l.residual) / (l.length * l.length)));
            });
            return Maxima<1>{{most}};
        });
        state.ranks->reduce("the constraints", worst.value, {});
        if (worst.value[0] < 1e-10) return;
        if (round == 200 || worst.value[0] > 1e3) {
            throw std::runtime_error(
                text("At step ", state.step, ", a chain of constraints is off by a fraction ",
                     worst.value[0],
                     " of a length, and will not converge. The time step may be too long."));
        }
        net.solve(state, 0.02, scratch_, shift);
    }
}

void Distances::place(State& state, double dt) {
    if (!classify(state)) return;
    const Separations between(state);
    const Span<const Cluster> clusters = clusters_.span();
    const Span<const std::uint32_t> tag = state.particles.tag.span();
    const Alarm alarm = state.alarm();
    const char* complaint = "cannot be met. The time step may be too long";
    shift_.assign_zeros(state.particles.position.size());
    const Span<Vec3> shifts = shift_.span();
    backend::for_each(static_cast<int>(clusters.size), [=] HX_KERNEL(int index) {
        const Cluster& c = clusters[index];
        with_shape(c, [&](auto shape) {
            using Shape = decltype(shape);
            Vec3 edge[Cluster::most_edges], shift[Cluster::most_edges + 1]{};
            between.of_edges(shape, c, edge);
            const bool settled =
                Shape::members == Shape::edges && c.like_water() && settle(c, edge, shift);
            if (const int k = settled ? -1 : Shape::shake(c, edge, shift); k >= 0) {
                const int from = c.member[Shape::tail(k)], to = c.member[Shape::head(k)];
                const std::uint32_t tags[] = {tag[from], tag[to]};
                return alarm.raise(complaint, group_kind::constraint, tags,
                                   norm(between(from, to)));
            }
            HX_UNROLL for (int m = 0; m < Shape::members; ++m) shifts[c.member[m]] = shift[m];
        });
    });
    take_in_shifts(state);
    if (has_networks_) shake_networks(state);

    const Span<const Vec3> shift = shift_.span();
    const Span<Vec3> position = state.particles.position.span(),
                     velocity = state.particles.velocity.span();
    const double rate = dt != 0 ? 1 / dt : 0;
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        position[i] += between.box.snap(shift[i]);
        velocity[i] += rate * shift[i];
    });
}

/// One of the two particles of a constraint.
struct ConstraintEnd {
    int particle;
    double inverse_mass;

    /// Its velocity or acceleration. A frozen particle may carry a velocity, but does not move.
    HX_DEVICE Vec3 of(Span<const Vec3> rates) const {
        return inverse_mass == 0 ? Vec3{} : rates[particle];
    }
};

void Distances::project(const State& state, Span<const Vec3> rate, Span<const Vec3> velocity,
                        const Triangular& strain_rate, Span<Virial> virial, double scale) {
    const Separations between(state);
    const Span<const Cluster> clusters = clusters_.span();
    shift_.assign_zeros(state.particles.position.size());
    const Span<Vec3> shift = shift_.span();
    const Selection deformed = state.particles.selection(deformed_);
    const auto shortfall = [=]
        HX_KERNEL(int owned, ConstraintEnd from, ConstraintEnd to, Vec3 edge) -> double {
        const double strain = deformed.contains(owned) ? dot(edge, strain_rate * edge) : 0;
        const Vec3 turning = velocity.empty() ? Vec3{} : to.of(velocity) - from.of(velocity);
        return -dot(edge, to.of(rate) - from.of(rate)) - strain - dot(turning, turning);
    };
    backend::for_each(static_cast<int>(clusters.size), [=] HX_KERNEL(int index) {
        const Cluster& c = clusters[index];
        with_shape(c, [&](auto shape) {
            using Shape = decltype(shape);
            Vec3 edge[Cluster::most_edges], own[Cluster::most_edges + 1]{};
            double strength[Cluster::most_edges];
            between.of_edges(shape, c, edge);
            HX_UNROLL for (int k = 0; k < Shape::edges; ++k) {
                const int tail = Shape::tail(k), head = Shape::head(k);
                strength[k] =
                    shortfall(c.member[0], ConstraintEnd{c.member[tail], c.inverse_mass[tail]},
                              ConstraintEnd{c.member[head], c.inverse_mass[head]}, edge[k]);
            }
            Shape::solve(c, edge, edge, strength, own);
            HX_UNROLL for (int m = 0; m < Shape::members; ++m) shift[c.member[m]] = own[m];
            HX_UNROLL for (int k = 0; k < Shape::edges; ++k) {
                if (!virial.empty())
                    virial[c.member[0]] =
                        virial[c.member[0]] + outer(scale * strength[k] * edge[k], edge[k]);
            }
        });
    });
    take_in_shifts(state);
    if (!has_networks_) return;
    const Network net = network();
    const Span<const Node> node = nodes_.span();
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        net.walk(i, [&](Link& l) {
            l.along = between(i, l.partner);
            l.residual = shortfall(i, ConstraintEnd{i, node[i].inverse_mass},
                                   ConstraintEnd{l.partner, node[l.partner].inverse_mass}, l.along);
            l.uncancelled = std::fabs(l.residual) + l.length * norm(rate[l.partner] - rate[i]);
        });
    });
    net.solve(state, 1e-11, scratch_, shift);
    backend::for_each(static_cast<int>(virial.size), [=] HX_KERNEL(int i) {
        net.walk(i, [&](Link& l) {
            virial[i] = virial[i] + outer(scale / 2 * l.multiplier * l.along, l.along);
        });
    });
}

void Distances::correct_velocities(State& state, const Triangular& strain_rate) {
    if (!classify(state)) return;
    const Span<Vec3> velocity = state.particles.velocity.span();
    project(state, state.with_ghosts<Vec3>(velocity, rate_), {}, strain_rate, {}, 0);
    const Span<const Vec3> shift = shift_.span();
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) { velocity[i] += shift[i]; });
}

void Distances::react(const State& state, const ForceOutput& out, double owed,
                      const Triangular& strain_rate) {
    if (!classify(state)) return;
    const int n = state.particles.owned();
    const Span<const Vec3> velocity = state.particles.velocity.span();
    const Span<const Node> node = nodes_.span();
    const Span<Vec3> rate = rate_.overwrite(n);
    backend::for_each(n, [=] HX_KERNEL(int i) {
        const Vec3 acceleration = node[i].inverse_mass * out.force[i];
        rate[i] = owed == 0                   ? acceleration
                  : node[i].inverse_mass == 0 ? Vec3{}
                                              : velocity[i] + owed * acceleration;
    });
    state.spread(rate_);
    const double scale = owed == 0 ? 1 : 1 / owed;
    project(state, rate_.span(),
            owed == 0 ? state.with_ghosts(velocity, velocity_) : Span<const Vec3>{},
            owed == 0 ? Triangular{} : strain_rate, out.virial, scale);
    const Span<const Vec3> shift = shift_.span();
    const Span<const double> mass = state.particles.mass.span();
    backend::for_each(n, [=] HX_KERNEL(int i) { out.force[i] += scale * mass[i] * shift[i]; });
}

}  // namespace hx
