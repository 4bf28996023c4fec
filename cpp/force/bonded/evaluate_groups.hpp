// The loop that wraps every bonded formula.
#pragma once

#include "force/bonded/bonded_force.hpp"
#include "force/bonded/geometry.hpp"
#include "force/formula/batch.hpp"

namespace hx {

/// Finds the vectors between a group's members, by its force's rule for periodic images.
template <int Members>
struct GroupSeparations {
    Span<const Vec3> position;
    Span<const std::uint32_t> tag;
    BondedParameters parameters;
    const Box* box;
    Alarm alarm;
    const char* too_long = BondedParameters::too_long;

    GroupSeparations(const State& state, const BondedParameters& given)
        : position(state.particles.position.span()),
          tag(state.particles.tag.span()),
          parameters(given),
          box(state.live_box.get()),
          alarm(state.alarm()) {}

    /// A shorter separation is its own nearest image, and within any bound.
    HX_DEVICE double safe() const {
        const double share = parameters.bounded() ? BondedParameters::bound : 0.49;
        return parameters.separations == ImageRule::unwrapped ? -1 : share * box->least_width();
    }

    /// The vector from member m to the next.
    HX_DEVICE Vec3 operator()(const Term<Members>& group, int m) const {
        const int from = group.member[m], to = group.member[m + 1];
        const Vec3 b = position[to] - position[from];
        if (!(std::fabs(b.x) + std::fabs(b.y) + std::fabs(b.z) > safe())) return b;
        if (parameters.separations == ImageRule::unwrapped)
            return b + box->translation(parameters.image[to] - parameters.image[from]);
        if (parameters.separations == ImageRule::brick &&
            box->least_width() >= parameters.least_brick)
            return box->in_brick(b);
        const Vec3 nearest = box->shortest(b);
        // Doubled, so that a compiler cannot share the square with a formula on this path alone.
        // The two paths would then round differently.
        if (parameters.bounded() && dot(2.0 * nearest, 2.0 * nearest) > 4 * safe() * safe())
            complain(too_long, group, nearest);
        return nearest;
    }

    HX_DEVICE void complain(const char* reason, const Term<Members>& group, Vec3 separation) const {
        std::uint32_t tags[Membership::most_members]{};
        for (int m = 0; m < Members; ++m) tags[m] = tag[group.member[m]];
        alarm.raise(reason, parameters.kind, tags, norm(separation));
    }
};

/// Works out the results of a stretch of groups. It goes through them in separate short loops
/// (gather, evaluate, and share out), since one long loop would stall on its own results.
/// Separations are found in double, and then rounded to the `Real` in which the formula works.
template <class Formula, class Real>
struct EvaluateGroups {
    static constexpr int members = Formula::Shape::members;
    using L = backend::Lanes<double>;
    using R = backend::Lanes<Real>;
    static constexpr int stretch = group_stretch;

    /// Vector (m, k) leads from member m of the stretch's kth group to the next.
    struct Separations {
        Real at[members - 1][3][stretch];

        HX_DEVICE Vec3 operator()(int m, int k) const {
            return {at[m][0][k], at[m][1][k], at[m][2][k]};
        }
        template <class Number>
        HX_DEVICE void of_group(int k, Vector3<Number>* vectors) const {
            HX_UNROLL for (int m = 0; m < members - 1; ++m)
                vectors[m] = {at[m][0][k], at[m][1][k], at[m][2][k]};
        }
        template <class Into>
        HX_DEVICE Vector3<typename Into::T> lanes(int m, int k) const {
            return {Into::load(at[m][0] + k), Into::load(at[m][1] + k), Into::load(at[m][2] + k)};
        }
    };

    Span<const Term<members>> groups;
    Span<const int> rows;
    Span<const Real> values;  // the parameters
    Span<const double> charge;
    GroupSeparations<members> between;
    const char* complaint;
    GroupResults out;

    HX_DEVICE void operator()(int begin, int end) const {
        const int count = stretch == 1 ? 1 : end - begin;
        Separations b;
        int start[stretch];     // of each group's parameters
        Real charges[stretch];  // their product, if the formula is scaled by it
        // ActingGroups pads its arrays for idle lanes.
        for (int k = 0; k < (count + R::width - 1) / R::width * R::width; k += L::width) {
            gather(&groups[begin + k], k, b);
            HX_UNROLL for (int lane = k; lane < k + L::width; ++lane) start[lane] =
                rows[begin + lane] * between.parameters.stride;
            if constexpr (Formula::charged) {
                const auto of = [&](int m) {
                    return L::generate(
                        [&](int lane) { return charge[groups[begin + k + lane].member[m]]; });
                };
                L::store(charge.empty() ? L::T(0) : of(0) * of(1), charges + k);
            }
        }
        Virial of_lattice[Formula::registers > 0 ? stretch : 1];  // from a formula's use of the box

        if constexpr (Formula::registers > 0) {
            // A user's formula may pass through numbers that are beyond a float's range.
            if (!run_program(begin, count, b, start, values, of_lattice) && sizeof(Real) == 4)
                run_program(begin, count, b, start, between.parameters.values, of_lattice);
        } else if constexpr (Formula::lanewise > 0) {
            for (int k = 0; k < count; k += R::width)
                evaluate_lanes(begin, count, k, b, start, charges);
        } else {
            for (int k = 0; k < count; ++k) evaluate_one(begin, k, b, start);
        }
        if (stretch > 1 && !out.net_force.empty()) add_forces(begin, count);
        const auto virial_of = [&](int k) {
            const Virial of_forces = virial_of_forces(begin, k, b);
            return Formula::registers > 0 ? of_forces + of_lattice[k] : of_forces;
        };
        for (int k = 0; k < count && !out.virial.empty(); ++k) share_out(begin, k, b, virial_of(k));
        if (out.totals.empty()) return;
        Virial total = total_virial(begin, count, b);
        for (int k = 0; Formula::registers > 0 && k < count; ++k)
            total = total + owned_share(groups[begin + k]) * of_lattice[k];
        out.totals[begin / stretch] = total;
    }

    /// Finds the separations of a register's worth of groups, which are the kth on.
    HX_DEVICE void gather(const Term<members>* group, int k, Separations& b) const {
        const auto position = [&](int m) {
            return L::fetch([&](int lane) { return &between.position[group[lane].member[m]]; });
        };
        const double safe = between.safe();
        const L::T safe2(safe < 0 ? -1 : safe * safe);
        auto from = position(0);
        HX_UNROLL for (int m = 0; m < members - 1; ++m) {
            const auto to = position(m + 1), d = to - from;
            from = to;
            HX_UNROLL for (int axis = 0; axis < 3; ++axis) L::store(d[axis], b.at[m][axis] + k);
            for (unsigned far = L::bits(safe2 < dot(d, d)); far != 0; far &= far - 1) {
                const int lane = L::width == 1 ? 0 : lowest_bit(far);
                const Vec3 image = between(group[lane], m);
                HX_UNROLL for (int axis = 0; axis < 3; ++axis) b.at[m][axis][k + lane] =
                    static_cast<Real>(image[axis]);
            }
        }
    }

    /// The members that have a force of their own in the results.
    static constexpr int stored = members == 2 ? 1 : members;

    HX_DEVICE void evaluate_lanes(int begin, int count, int k, const Separations& b,
                                  const int* start, const Real* charges) const {
        using T = typename R::T;
        const bool one_row = values.size == static_cast<std::size_t>(between.parameters.stride);
        T c[Formula::lanewise];
        HX_UNROLL for (int n = 0; n < Formula::lanewise; ++n) c[n] =
            one_row ? T(values[n]) : R::gather(&values[n], start + k);
        Vector3<T> vectors[members - 1];
        HX_UNROLL for (int m = 0; m < members - 1; ++m) vectors[m] = b.template lanes<R>(m, k);

        const auto q = coordinate_of(vectors, c);
        const auto broken = Formula::forbids(q.value, c);
        for (unsigned left = R::bits(broken); left != 0; left &= left - 1) {
            if (const int at = k + lowest_bit(left); at < count)
                between.complain(complaint, groups[begin + at], b(0, at));
        }
        const T scale = Formula::charged ? R::load(charges + k) : T(1);
        const auto energy = [&] {
            const Dual<T> coordinate{q.value, T(1)};
            if constexpr (Formula::sampled) {
                return Formula::energy(coordinate, c, [&](T place) {
                    int at[R::width];
                    R::truncate(place, at);
                    HX_UNROLL for (int lane = 0; lane < R::width; ++lane) at[lane] +=
                        start[k + lane];
                    return Quad<T>{R::gather(&values[0], at), R::gather(&values[1], at),
                                   R::gather(&values[2], at), R::gather(&values[3], at)};
                });
            } else {
                return Formula::energy(coordinate, c);
            }
        };
        const T pull = where(broken, T(0), -scale * energy().slope);
        HX_UNROLL for (int m = 0; m < stored; ++m)
            R::store(pull * q.gradient[m], &out.force[out.at(m, begin + k)]);
        // A second evaluation, or the compiler would compute the energy's logarithms on every step.
        if (!out.energy.empty())
            R::store(where(broken, T(0), scale * energy().value), &out.energy[begin + k]);
    }

    template <class T>
    HX_DEVICE static geometry::Coordinate<members, T> coordinate_of(const Vector3<T>* b,
                                                                    const T* c) {
        if constexpr (Formula::whole) {
            return Formula::whole_group(b, c);
        } else {
            return Formula::Shape::of(b);
        }
    }

    HX_DEVICE void evaluate_one(int begin, int k, const Separations& b, const int* start) const {
        Vector3<Real> vectors[members - 1];
        b.of_group(k, vectors);
        const Real* c = &values[start[k]];
        keep(begin + k, coordinate_of(vectors, c), c, b, k);
    }

    /// Stores the energy and forces of the kth group, whose potential gives them as a whole.
    template <class Number>
    HX_DEVICE void keep(int g, const geometry::Coordinate<members, Number>& u, const Number* c,
                        const Separations& b, int k) const {
        const bool broken = members == Membership::most_members && groups[g].size() != c[0];
        if (broken) between.complain(complaint, groups[g], b(0, k));
        HX_UNROLL for (int m = 0; m < stored; ++m) out.force[out.at(m, g)] =
            broken ? Vec3{} : vector_cast<double>(Number{-1} * u.gradient[m]);
        if (!out.energy.empty()) out.energy[g] = broken ? 0 : u.value;
    }

    /// Returns whether all results are finite. In floats the first member is at the origin.
    template <class Number>
    HX_DEVICE bool run_program(int begin, int count, const Separations& b, const int* start,
                               Span<const Number> numbers, Virial* of_lattice) const {
        const BondedParameters& parameters = between.parameters;
        const Box& box = *between.box;
        const bool inside = parameters.separations == ImageRule::nearest;
        ProgramBatch<members, Formula::registers, Number> batch(parameters.program, box);
        Number magnitude = 0;
        for (int added = 0, taken = 0; taken < count;) {
            for (bool room = true; room && added < count; ++added) {
                Vector3<Number> vectors[members - 1], origin{}, unwrapped{};
                b.of_group(added, vectors);
                if constexpr (sizeof(Real) == 8) {
                    const Term<members>& group = groups[begin + added];
                    const Vec3 first = between.position[group.member[0]];
                    const bool unwraps =
                        members == Membership::most_members && (!inside || group.size() == 1);
                    unwrapped = unwraps ? first + box.translation(parameters.image[group.member[0]])
                                        : first;
                    origin = unwraps && !inside ? unwrapped : box.wrapped(first);
                }
                room = batch.add(origin, unwrapped, vectors, &numbers[start[added]]);
            }
            batch.run();
            for (; taken < added; ++taken) {
                const bool observed = !out.virial.empty() || !out.totals.empty();
                of_lattice[taken] = observed && groups[begin + taken].size() > 1
                                        ? batch.lattice_virial()
                                        : Virial{};
                geometry::Coordinate<members, Number> u;
                u.value = batch.take(u.gradient);
                magnitude += std::fabs(u.value);
                for (const Vector3<Number>& slope : u.gradient) magnitude += dot(slope, slope);
                keep(begin + taken, u, &numbers[start[taken]], b, taken);
            }
        }
        return magnitude < Number(infinity);
    }

    /// A register's worth of members are read before any is added to, since a processor may hold a
    /// load back until it knows where earlier stores go.
    HX_DEVICE void add_forces(int begin, int count) const {
        const Vec3* force = out.force.data;
        Vec3* net = out.net_force.data;
        const int owned = out.owned;
        for (int k = 0; k < count; k += L::width) {
            Term<members> group[L::width];
            HX_UNROLL for (int lane = 0; lane < L::width; ++lane) group[lane] =
                groups[begin + k + lane];
            HX_UNROLL for (int m = 0; m < members; ++m) {
                HX_UNROLL for (int lane = 0; lane < L::width; ++lane) {
                    const int i = group[lane].member[m];
                    if (k + lane >= count || m >= group[lane].size() || i >= owned) continue;
                    const Vec3 f = force[m % stored * stretch + k + lane];
                    net[i] = m < stored ? net[i] + f : net[i] - f;
                }
            }
        }
    }

    HX_DEVICE Virial virial_of_forces(int begin, int k, const Separations& b) const {
        if constexpr (members == 2) return outer(-1.0 * out.force[out.at(0, begin + k)], b(0, k));
        const int size = groups[begin + k].size();
        Virial virial{};
        Vec3 from_first{};
        HX_UNROLL for (int m = 1; m < stored; ++m) {
            from_first += b(m - 1, k);
            if (m < size) virial = virial + outer(out.force[out.at(m, begin + k)], from_first);
        }
        return virial;
    }

    /// The owned members' part of `virial_of_forces`, for the whole stretch.
    HX_DEVICE Virial total_virial(int begin, int count, const Separations& b) const {
        using T = L::T;
        if constexpr (Formula::lanewise == 0 || members == Membership::most_members) {
            Virial total{};
            for (int k = 0; k < count; ++k)
                total = total + owned_share(groups[begin + k]) * virial_of_forces(begin, k, b);
            return total;
        }
        Symmetric<T> w{};
        for (int k = 0; k < count; k += L::width) {
            const bool all_owned = between.position.size == static_cast<std::size_t>(out.owned);
            const T share = all_owned && k + L::width <= count ? T(1) : L::generate([&](int lane) {
                return k + lane < count ? owned_share(groups[begin + k + lane]) : 0;
            });
            Vector3<T> from_first{};
            HX_UNROLL for (int m = 1; m < members; ++m) {
                from_first += b.template lanes<L>(m - 1, k);
                const Vector3<T> force = L::load(&out.force[out.at(m % stored, begin + k)]);
                w = w + outer((members == 2 ? -share : share) * force, from_first);
            }
        }
        return {L::sum(w.xx), L::sum(w.xy), L::sum(w.xz), L::sum(w.yy), L::sum(w.yz), L::sum(w.zz)};
    }

    HX_DEVICE double owned_share(const Term<members>& group) const {
        const int size = group.size();
        int owned = 0;
        HX_UNROLL for (int m = 0; m < members; ++m) owned +=
            m < size && group.member[m] < out.owned ? 1 : 0;
        return owned * (1.0 / size);
    }

    /// Divides a group's energy and virial among its members.
    HX_DEVICE void share_out(int begin, int k, const Separations& b, const Virial& virial) const {
        const int g = begin + k, size = groups[g].size();
        const double share = 1.0 / size;
        out.virial[g] = share * virial;
        out.energy[g] *= share;
        if (out.offset.empty()) return;
        Vec3 from_first[members]{}, centre{};
        HX_UNROLL for (int m = 1; m < members; ++m) {
            from_first[m] = from_first[m - 1] + b(m - 1, k);
            centre += (m < size ? share : 0) * from_first[m];
        }
        HX_UNROLL for (int m = 0; m < members; ++m) out.offset[out.at(m, g)] =
            from_first[m] - centre;
    }
};

template <class Formula>
void evaluate_with_charges(const State& state, const BondedParameters& parameters,
                           Span<const double> charge, const ActingGroups& acting,
                           const GroupResults& results) {
    constexpr int members = Formula::Shape::members;
    const auto evaluate = [&]<class Real>(Span<const Real> values) {
        for_each_stretch<group_stretch>(
            acting.count(),
            EvaluateGroups<Formula, Real>{acting.groups<members>(), acting.rows(), values, charge,
                                          GroupSeparations<members>(state, parameters),
                                          Formula::complaint, results});
    };
    if (parameters.suit_floats(state) &&
        (Formula::registers == 0 || parameters.program.rounded != nullptr))
        return evaluate(parameters.rounded);
    evaluate(parameters.values);
}

}  // namespace hx
