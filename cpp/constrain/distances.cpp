#include "constrain/distances.hpp"

#include "base/bits.hpp"
#include "base/errors.hpp"
#include "constrain/waters.hpp"
#include "state/sums.hpp"

namespace hx {

struct Separations {
    Span<const Vec3> position;
    const Box* box;

    explicit Separations(const State& state)
        : position(state.particles.position.span()), box(state.live_box.get()) {}

    HX_DEVICE Vec3 operator()(int from, int to) const {
        return box->nearest(position[to] - position[from]);
    }
    template <class Shape>
    HX_DEVICE void of_edges(Shape, const Cluster& c, Vec3* edge) const {
        HX_UNROLL for (int k = 0; k < Shape::edges; ++k) edge[k] =
            (*this)(c.member[Shape::tail(k)], c.member[Shape::head(k)]);
    }
};

Waters Distances::waters() {
    return {water_count_, waters_.span(), {waters_before_[0].span(), waters_before_[1].span()}};
}

void Distances::remember(const State& state) {
    if (!classify(state)) return;
    const Separations between(state);
    const Span<Cluster> clusters = clusters_.span();
    backend::for_each(static_cast<int>(clusters.size), [=] HX_KERNEL(int k) {
        with_shape(clusters[k],
                   [&](auto shape) { between.of_edges(shape, clusters[k], clusters[k].before); });
    });
    const Waters w = waters();
    backend::for_each_lane<double, Waters::L::width>(w.count, [=] HX_KERNEL(int first) {
        Waters::Number side[2];
        w.sides(between.position, *between.box, first, side);
        HX_UNROLL for (int k = 0; k < 2; ++k) Waters::L::store(side[k], &w.before[k][first]);
    });
    const Network net = network();
    backend::for_each(has_networks_ ? state.particles.owned() : 0, [=] HX_KERNEL(int i) {
        net.walk(i, [&](Link& l) { l.along = between(i, l.partner); });
    });
}

void Distances::clear_shifts(const State& state) {
    // A lone rank's clusters overwrite their members' shifts, and nothing else writes any.
    if (state.halo != nullptr || has_networks_ || shift_.empty())
        shift_.assign_zeros(state.particles.position.size());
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

/// Finds the shifts that put a cluster back on its constraints, or raises a fault.
struct ShakeCluster {
    Separations between;
    Span<const std::uint32_t> tag;
    Alarm alarm;
    const char* complaint;
    Span<Vec3> shifts;

    template <class Shape>
    HX_DEVICE void operator()(Shape shape, const Cluster& c) const {
        Vec3 edge[Cluster::most_edges], shift[Cluster::most_edges + 1]{};
        between.of_edges(shape, c, edge);
        const int stuck = Shape::shake(c, edge, shift);
        HX_UNROLL for (int m = 0; m < Shape::members; ++m) shifts[c.member[m]] =
            stuck < 0 ? shift[m] : Vec3{};
        if (stuck < 0) return;
        const int from = c.member[Shape::tail(stuck)], to = c.member[Shape::head(stuck)];
        const std::uint32_t tags[] = {tag[from], tag[to]};
        alarm.raise(complaint, group_kind::constraint, tags, norm(between(from, to)));
    }
};

void Distances::place(State& state, double dt) {
    if (!classify(state)) return;
    const Separations between(state);
    const Span<const Cluster> clusters = clusters_.span();
    clear_shifts(state);
    const ShakeCluster shake{between, state.particles.tag.span(), state.alarm(),
                             "cannot be met. The time step may be too long", shift_.span()};
    backend::for_each(static_cast<int>(clusters.size), [=] HX_KERNEL(int index) {
        with_shape(clusters[index], [&](auto shape) { shake(shape, clusters[index]); });
    });
    const Waters w = waters();
    backend::for_each_lane<double, Waters::L::width>(w.count, [=] HX_KERNEL(int first) {
        Waters::Number side[2], shift[3];
        w.sides(between.position, *between.box, first, side);
        const unsigned unsolved = w.settle(first, side, shift) ^ ((1U << Waters::L::width) - 1);
        HX_UNROLL for (int m = 0; m < 3; ++m) w.scatter(shift[m], shake.shifts, first, m);
        for (unsigned left = unsolved; left != 0; left &= left - 1)
            shake(Waters::Shape{}, w.as_cluster(first + lowest_bit(left)));
    });
    take_in_shifts(state);
    if (has_networks_) shake_networks(state);

    const Span<const Vec3> shift = shift_.span();
    const Span<Vec3> position = state.particles.position.span(),
                     velocity = state.particles.velocity.span();
    const double rate = dt != 0 ? 1 / dt : 0;
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        position[i] += between.box->snap(shift[i]);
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
                        const Triangular* strain_rate, Span<Virial> virial, double scale) {
    const Separations between(state);
    const Span<const Cluster> clusters = clusters_.span();
    clear_shifts(state);
    const Span<Vec3> shift = shift_.span();
    const Selection deformed = state.particles.selection(deformed_);
    const auto shortfall = [=]
        HX_KERNEL(int owned, ConstraintEnd from, ConstraintEnd to, Vec3 edge) -> double {
        const double strain =
            strain_rate != nullptr && deformed.contains(owned) ? dot(edge, *strain_rate * edge) : 0;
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
            Shape::solve(c.inverse_mass, edge, edge, strength, own);
            HX_UNROLL for (int m = 0; m < Shape::members; ++m) shift[c.member[m]] = own[m];
            HX_UNROLL for (int k = 0; k < Shape::edges; ++k) {
                if (!virial.empty())
                    virial[c.member[0]] =
                        virial[c.member[0]] + outer(scale * strength[k] * edge[k], edge[k]);
            }
        });
    });
    const Waters w = waters();
    backend::for_each_lane<double, Waters::L::width>(w.count, [=] HX_KERNEL(int first) {
        using L = Waters::L;
        using T = Waters::T;
        using Number = Waters::Number;
        Number edge[3], own[3]{};
        w.sides(between.position, *between.box, first, edge);
        edge[2] = edge[1] - edge[0];
        const auto along_edges = [&](Span<const Vec3> values, Number* change) {
            const Number apex = w.gather(values, first, 0);
            HX_UNROLL for (int k = 0; k < 2; ++k) change[k] = w.gather(values, first, k + 1) - apex;
            change[2] = change[1] - change[0];
        };
        Number relative[3];
        T strength[3];
        along_edges(rate, relative);
        HX_UNROLL for (int k = 0; k < 3; ++k) strength[k] = -dot(edge[k], relative[k]);
        if (!velocity.empty()) {
            along_edges(velocity, relative);
            HX_UNROLL for (int k = 0; k < 3; ++k) strength[k] =
                strength[k] - dot(relative[k], relative[k]);
        }
        if (strain_rate != nullptr) {
            const T follows = L::generate([&](int lane) {
                return deformed.contains(w.water[first + lane].member[0]) ? 1 : 0;
            });
            HX_UNROLL for (int k = 0; k < 3; ++k) strength[k] =
                strength[k] - follows * dot(edge[k], *strain_rate * edge[k]);
        }
        const T inverse_mass[] = {w.inverse_mass(first, 0), w.inverse_mass(first, 1),
                                  w.inverse_mass(first, 1)};
        Waters::Shape::solve(inverse_mass, edge, edge, strength, own);
        HX_UNROLL for (int m = 0; m < 3; ++m) w.scatter(own[m], shift, first, m);
        if (virial.empty()) return;
        Symmetric<T> sum{};
        HX_UNROLL for (int k = 0; k < 3; ++k) sum =
            sum + outer(T(scale) * strength[k] * edge[k], edge[k]);
        Vec3 upper[L::width], lower[L::width];
        L::store(Number{sum.xx, sum.xy, sum.xz}, upper);
        L::store(Number{sum.yy, sum.yz, sum.zz}, lower);
        for (int lane = 0; lane < L::width && first + lane < w.count; ++lane) {
            const Vec3 a = upper[lane], b = lower[lane];
            Virial& total = virial[w.water[first + lane].member[0]];
            total = total + Virial{a.x, a.y, a.z, b.x, b.y, b.z};
        }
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

void Distances::correct_velocities(State& state, const Triangular* strain_rate) {
    if (!classify(state)) return;
    const Span<Vec3> velocity = state.particles.velocity.span();
    project(state, state.with_ghosts<Vec3>(velocity, rate_), {}, strain_rate, {}, 0);
    const Span<const Vec3> shift = shift_.span();
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) { velocity[i] += shift[i]; });
}

void Distances::react(const State& state, const ForceOutput& out, double owed,
                      const Triangular* strain_rate) {
    if (!classify(state)) return;
    const int n = state.particles.owned();
    const Span<const Vec3> velocity = state.particles.velocity.span();
    const Span<const double> inverse_mass = own_inverse_mass_.span();
    const Span<Vec3> rate = rate_.overwrite(n);
    backend::for_each(n, [=] HX_KERNEL(int i) {
        const Vec3 acceleration = inverse_mass[i] * out.force[i];
        rate[i] = owed == 0              ? acceleration
                  : inverse_mass[i] == 0 ? Vec3{}
                                         : velocity[i] + owed * acceleration;
    });
    state.spread(rate_);
    const double scale = owed == 0 ? 1 : 1 / owed;
    project(state, rate_.span(),
            owed == 0 ? state.with_ghosts(velocity, velocity_) : Span<const Vec3>{},
            owed == 0 ? nullptr : strain_rate, out.virial, scale);
    const Span<const Vec3> shift = shift_.span();
    const Span<const double> mass = state.particles.mass.span();
    backend::for_each(n, [=] HX_KERNEL(int i) { out.force[i] += scale * mass[i] * shift[i]; });
}

}  // namespace hx
