// Moves bricks to and from the slabs, and solves for the potential in Fourier space.
#include "force/ewald/mesh.hpp"

#include "base/put.hpp"
#include "base/routing.hpp"
#include "force/ewald/folding.hpp"
#include "force/ewald/influence.hpp"
#include "mesh_rows.hpp"

namespace hx {

constexpr int mesh_tag = 100;  // an MPI tag above those that Route uses
using MeshSend = Communicator::Message<const void*>;
using MeshReceive = Communicator::Message<void*>;

template <class Real>
void Mesh<Real>::configure(const MeshSettings& settings) {
    settings_ = settings;
    const std::vector<double> splines = spline_polynomials(settings.order);
    splines_.upload(std::vector<Real>(splines.begin(), splines.end()));
    std::vector<Real> moduli;
    for (int a = 0; a < 3; ++a)
        std::ranges::copy(
            (settings.optimized ? optimal_moduli : spline_moduli)(settings.order, settings.size[a]),
            std::back_inserter(moduli));
    moduli.resize(moduli.size() + Waves<Real>::L::width, 1);
    virial_.assign_zeros(1);
    moduli_.upload(moduli);
    generation_ = solvers_ = 0;
    weighed_ = {};
}

template <class Real>
auto Mesh<Real>::share(int solver, int length) const -> Extent {
    if (solver < 0) return {};
    const auto edge = [&](std::int64_t k) { return static_cast<int>(k * length / solvers_); };
    return {edge(solver), edge(solver + 1) - edge(solver)};
}

template <class Real>
void Mesh<Real>::make_transforms(const State& state) {
    const Int3 size = settings_.size;
    const int ranks = state.ranks->size(), half = size.z / 2 + 1;
    solvers_ = std::min({state.mesh_ranks > 0 ? state.mesh_ranks : ranks, size.x, size.y});
    first_solver_ = ranks - solvers_;
    planes_ = share(state.ranks->rank() - first_solver_, size.x);
    lines_ = share(state.ranks->rank() - first_solver_, size.y);
    for (auto& transform : across_) transform.reset();
    along_.reset();
    waves_.overwrite(std::size_t{2} * planes_.count * size.y * half);
    if (planes_.count == 0) return;
    if (solvers_ == 1) {
        across_[0] = backend::make_real_fft({size.x, size.y, size.z}, 1, sizeof(Real) == 8);
    } else {
        across_[0] = backend::make_real_fft({size.y, size.z}, planes_.count, sizeof(Real) == 8);
        along_ = backend::make_column_fft(size.x, lines_.count * half, sizeof(Real) == 8);
        columns_.overwrite(std::size_t{2} * size.x * lines_.count * half);
    }
}

template <class Real>
void Mesh<Real>::plan(const State& state, double margin) {
    if (state.ranks->size() == 1) {
        brick_ = {{}, settings_.size + Int3{0, 0, backend::line_overhang}};
        last_corner_ = settings_.size - Int3{1, 1, 1};
        return;
    }
    const Box box = state.box;
    const Span<const Vec3> position = state.particles.position.span();
    const double origin = settings_.optimized ? 0.5 : 0;
    const auto ends = backend::reduce<Maxima<6>>(state.particles.owned(), [=] HX_KERNEL(int i) {
        const Vec3 s = box.centred(position[i]) + Vec3{origin, origin, origin};
        return Maxima<6>{{-s.x, -s.y, -s.z, s.x, s.y, s.z}};
    });
    int low[3]{}, size[3]{}, last[3]{};
    for (int a = 0; a < 3 && state.particles.owned() > 0; ++a) {
        const auto point = [&](double end) {
            return (end + box.layer(margin)[a]) * settings_.size[a];
        };
        low[a] = static_cast<int>(std::floor(-point(ends.value[a])));
        const int corners = static_cast<int>(std::floor(point(ends.value[3 + a]))) - low[a] + 1;
        const int overhang = a == 2 ? backend::line_overhang : 0;
        const bool fills = corners >= settings_.size[a];
        if (fills) low[a] = 0;
        last[a] = std::min(corners, settings_.size[a]) - 1;
        size[a] = last[a] + 1 + std::max(overhang, fills ? 0 : settings_.order - 1);
    }
    last_corner_ = {last[0], last[1], last[2]};
    brick_ = {{low[0], low[1], low[2]}, {size[0], size[1], size[2]}};

    outgoing_.clear();
    std::vector<int> solvers;
    std::vector<Run> announced;  // the outgoing runs, as their solvers will see them
    for (int first = 0; first < brick_.size.x;) {
        const int x = periodic(brick_.low.x + first, settings_.size.x);
        const auto solver =
            static_cast<int>(((x + std::int64_t{1}) * solvers_ - 1) / settings_.size.x);
        const Extent slab = share(solver, settings_.size.x);
        const int count = std::min(brick_.size.x - first, slab.first + slab.count - x);
        outgoing_.push_back({first_solver_ + solver, brick_, first, count, 0, 0});
        solvers.push_back(first_solver_ + solver);
        announced.push_back({state.ranks->rank(), brick_, first, count, x - slab.first, 0});
        first += count;
    }

    const std::string arrived =
        deliver(*state.ranks, "the plan of a mesh", solvers, announced.data(), sizeof(Run));
    incoming_.resize(arrived.size() / sizeof(Run));
    arrived.copy(reinterpret_cast<char*>(incoming_.data()), arrived.size());
    // Runs between two ranks share a tag, so both must post them in one order.
    std::ranges::sort(incoming_, {}, [](const Run& run) { return std::pair(run.rank, run.first); });
    incoming_points_ = 0;
    for (Run& run : incoming_) {
        run.offset = incoming_points_;
        incoming_points_ += static_cast<std::size_t>(run.count) * run.brick.plane();
    }
}

template <class Real>
void Mesh<Real>::locate(const State& state, const NeighborList& list) {
    using L = backend::Lanes<double>;
    under_way_.reset();
    if (solvers_ == 0) make_transforms(state);
    if (std::exchange(generation_, list.generation()) != list.generation())
        plan(state, list.buffer());
    const int owned = state.particles.owned();
    const Span<const Vec3> position = state.particles.position.span();
    const Span<Footing<Real>> footing = footing_.overwrite(owned);
    if (state.live_box.is_lent() || state.box.matrix() != weighed_) weigh(state);
    const Vec3* axis = geometry_.span().data->exact_axis;
    const Int3 period = settings_.size, low = brick_.low, last = last_corner_;
    const Vec3 origin = (settings_.optimized ? 0.5 : 0) * vector_cast<double>(period);
    backend::for_each_lane<double>(owned, [=] HX_KERNEL(int first) {
        using T = L::T;
        const Vector3<T> r = L::fetch(
            [&](int lane) { return &position[first + lane < owned ? first + lane : first]; });
        int corner[3][L::width];
        double within[3][L::width];
        HX_UNROLL for (int a = 0; a < 3; ++a) {
            T u = T(origin[a]);
            HX_UNROLL for (int b = a; b < 3; ++b) u = u + T(axis[a][b]) * r[b];  // it is triangular
            const T whole = floor(u);
            L::truncate(whole, corner[a]);
            L::store(u - whole, within[a]);
            const auto size = static_cast<unsigned>(period[a]);
            for (int& point : corner[a]) {
                const auto shifted = static_cast<int>(1U * point - 1U * low[a]);
                unsigned cell = shifted < 0 ? shifted + size : shifted;
                if (cell >= size) cell = periodic(shifted, period[a]);
                // This keeps a runaway particle inside the brick.
                point = static_cast<int>(cell) < last[a] ? static_cast<int>(cell) : last[a];
            }
        }
        HX_UNROLL for (int k = 0; k < L::width; ++k) {
            if (first + k >= owned) break;
            footing[first + k] = {{corner[0][k], corner[1][k], corner[2][k]},
                                  {Real(within[0][k]), Real(within[1][k]), Real(within[2][k])}};
        }
    });
}

template <class Real>
MeshView<Real> Mesh<Real>::clear(int sets) {
    using Row = backend::MeshRow<Real>;
    sets_ = sets;
    const std::size_t bytes = sets * brick_.points() * sizeof(typename Row::Cell);
    if (bytes > std::exchange(zeroed_, 0)) density_.assign_zeros(bytes);
    return {brick_,
            settings_.order,
            sets,
            geometry_.span().data,
            splines_.span().data,
            footing_.span(),
            density_.data(),
            potential_.overwrite(sets * brick_.points()).data,
            virial_.span().data,
            static_cast<Real>(1 / Row::unit(settings_.magnitude))};
}

template <class Real>
std::shared_ptr<void> Mesh<Real>::post_runs(const State& state, bool to_slabs) {
    const auto [out, in] = buffers_->hand_over();
    std::vector<MeshSend> sends;
    std::vector<MeshReceive> receives;
    const auto add = [&](bool sent, const Run& run, std::size_t offset) {
        const int points = run.count * run.brick.plane();
        if (sent)
            return sends.push_back(
                {run.rank, mesh_tag, static_cast<const Real*>(out) + offset, points});
        receives.push_back({run.rank, mesh_tag, static_cast<Real*>(in) + offset, points});
    };
    for (const Run& run : outgoing_)
        add(to_slabs, run, static_cast<std::size_t>(run.first) * brick_.plane());
    for (const Run& run : incoming_) add(!to_slabs, run, run.offset);
    return state.ranks->post(sends, receives, sizeof(Real));
}

template <class Real>
void Mesh<Real>::send_brick(const State& state, int set) {
    using Row = backend::MeshRow<Real>;
    if (state.ranks->size() == 1) return;
    auto* to = static_cast<Real*>(
        buffers_->begin(brick_.points() * sizeof(Real), incoming_points_ * sizeof(Real)));
    copy_lines(brick_.size.x * brick_.size.y, brick_.size.z, to, brick_.size.z,
               density_.as<typename Row::Cell>().data + set * brick_.points(), brick_.size.z,
               static_cast<Real>(Row::unit(settings_.magnitude)));
    under_way_ = post_runs(state, true);
}

template <class Real>
void Mesh<Real>::transpose(const State& state, bool forward) {
    const Int3 size = settings_.size;
    const int line = 2 * (size.z / 2 + 1);
    // On the side that holds planes, the buffer is packed into a block for each solver. On the side
    // that holds columns, the data are already in the order of the messages.
    const auto blocks = [&](const auto& visit) {
        for (int solver = 0; solver < solvers_; ++solver) {
            const Extent lines = share(solver, size.y);
            visit(solver, std::ptrdiff_t{lines.first} * line, lines.count * line);
        }
    };
    const std::size_t sent = (forward ? waves_ : columns_).bytes(),
                      received = (forward ? columns_ : waves_).bytes();
    auto* packed = static_cast<Real*>(buffers_->begin(sent, received));
    if (forward) {
        blocks([&](int, std::ptrdiff_t first, int length) {
            copy_lines(planes_.count, length, packed + first * planes_.count, length,
                       waves_.span().data + first, size.y * line);
        });
    } else {
        backend::copy(packed, columns_.data(), sent);
    }
    const auto ends = buffers_->hand_over();
    std::vector<MeshSend> sends;
    std::vector<MeshReceive> receives;
    blocks([&](int solver, std::ptrdiff_t first, int length) {
        const Extent planes = share(solver, size.x);
        const std::ptrdiff_t offset[] = {std::ptrdiff_t{planes.first} * lines_.count * line,
                                         first * planes_.count};
        const int count[] = {planes.count * lines_.count * line, planes_.count * length},
                  out = forward ? 1 : 0;
        sends.push_back({first_solver_ + solver, mesh_tag + 1,
                         static_cast<const Real*>(ends.outgoing) + offset[out], count[out]});
        receives.push_back({first_solver_ + solver, mesh_tag + 1,
                            static_cast<Real*>(ends.incoming) + offset[1 - out], count[1 - out]});
    });
    state.ranks->exchange(sends, receives, sizeof(Real));
    const auto* arrived = static_cast<const Real*>(buffers_->take_back());
    if (forward) {
        backend::copy(columns_.data(), arrived, received);
    } else {
        blocks([&](int, std::ptrdiff_t first, int length) {
            copy_lines(planes_.count, length, waves_.span().data + first, size.y * line,
                       arrived + first * planes_.count, length);
        });
    }
    buffers_->end();
}

template <class Real>
void Mesh<Real>::weigh(const State& state) {
    MeshGeometry<Real>* geometry = geometry_.overwrite(1).data;
    const Box* box = state.live_box.get();
    const Int3 size = settings_.size;
    backend::once([=] HX_KERNEL() {
        HX_UNROLL for (int a = 0; a < 3; ++a) {
            geometry->exact_axis[a] = 1.0 * size[a] * box->reciprocal(a);
            geometry->axis[a] = vector_cast<Real>(geometry->exact_axis[a]);
            geometry->wave[a] = vector_cast<Real>(2 * std::numbers::pi * box->reciprocal(a));
        }
        geometry->volume = static_cast<Real>(box->volume());
        geometry->tilted = box->edge(1).x != 0 || box->edge(2).x != 0 || box->edge(2).y != 0;
    });
    const Waves<Real> waves(settings_, geometry, lines_.first, lines_.count, moduli_.span().data);
    const Span<Real> influence = influence_.overwrite(waves.count());
    backend::for_each(waves.calls(), [=] HX_KERNEL(int call) {
        using L = backend::Lanes<Real>;
        using T = typename L::T;
        waves.for_modes(call, [&](const typename Waves<Real>::Modes& m) {
            T mean = waves.influence(m.k, m.smoothing);
            if (geometry->tilted) mean = T(0.5) * (mean + waves.influence(m.other, m.smoothing));
            const T least(Real(1e-18) * waves.width2 / geometry->volume);  // avoids denormals
            Real values[L::width];
            L::store(where(mean < least && -least < mean, T(0), mean), values);
            HX_UNROLL for (int lane = 0; lane < L::width; ++lane) {
                if (lane < m.count) influence[m.first + lane] = values[lane];
            }
        });
    });
    weighed_ = state.live_box.is_lent() ? Triangular{} : state.box.matrix();
}

template <class Real>
void Mesh<Real>::convolve(Span<Real> amplitude, bool with_virial) {
    const Waves<Real> waves(settings_, geometry_.span().data, lines_.first, lines_.count,
                            moduli_.span().data);
    const Span<const Real> influence = influence_.span();
    const auto virial_of = [=] HX_KERNEL(int call) -> Sums<6> {
        using L = backend::Lanes<Real>;
        using T = typename L::T;
        const bool tilted = waves.geometry->tilted;
        Symmetric<T> w{};
        waves.for_modes(call, [&](const typename Waves<Real>::Modes& m) {
            const T energy = T(0.5) * m.copies * L::generate([&](int lane) -> Real {
                                 if (lane >= m.count) return 0;
                                 const std::ptrdiff_t n = m.first + lane;
                                 const Real re = amplitude[2 * n], im = amplitude[2 * n + 1];
                                 return (re * re + im * im) * (tilted ? 1 : influence[n]);
                             });
            const auto of = [&](Vector3<T> k) {
                return waves.virial(k, tilted ? energy * waves.influence(k, m.smoothing) : energy);
            };
            w = w + of(m.k) + of(m.other);
        });
        return {
            {L::sum(w.xx), L::sum(w.xy), L::sum(w.xz), L::sum(w.yy), L::sum(w.yz), L::sum(w.zz)}};
    };
    if (with_virial)
        backend::reduce_then<Sums<6>>(waves.calls(), virial_of, Keep{virial_.span().data});
    const std::ptrdiff_t second = amplitude.size > 2 * influence.size ? 2L * waves.count() : 0;
    backend::for_each(waves.count(), [=] HX_KERNEL(int n) {
        const Real factor = influence[n];
        amplitude[2L * n] *= factor;
        amplitude[2L * n + 1] *= factor;
        if (second == 0) return;
        amplitude[second + 2L * n] *= factor;
        amplitude[second + 2L * n + 1] *= factor;
    });
}

template <class Real>
void Mesh<Real>::solve(const State& state, bool with_virial) {
    if (state.ranks->size() == 1) return solve_alone(with_virial);
    for (int set = 0; set < sets_; ++set) {
        if (set > 0) send_brick(state, set);
        solve_in_slabs(state, set, with_virial && set == 0);
    }
}

template <class Real>
void Mesh<Real>::solve_alone(bool with_virial) {
    using Row = backend::MeshRow<Real>;
    const Int3 size = settings_.size;
    std::unique_ptr<backend::Fft>& transform = across_[sets_ - 1];
    if (!transform)
        transform = backend::make_real_fft({size.x, size.y, size.z}, sets_, sizeof(Real) == 8);
    const int lines = sets_ * size.x * size.y;
    waves_.overwrite(std::size_t{2} * lines * (size.z / 2 + 1));
    Real* density = density_.as<Real>().data;
    if constexpr (!std::is_same_v<typename Row::Cell, Real>) {
        density = potential_.span().data;
        take_cells(static_cast<int>(sets_ * brick_.points()), density,
                   density_.as<typename Row::Cell>().data,
                   static_cast<Real>(Row::unit(settings_.magnitude)));
        zeroed_ = density_.bytes();
    }
    fold_overhangs(density, lines, size.z);
    transform->forward(density, waves_.data());
    convolve(waves_.span(), with_virial);
    transform->backward(waves_.data(), potential_.data());
    fill_overhangs(potential_.span().data, lines, size.z);
}

template <class Real>
void Mesh<Real>::solve_in_slabs(const State& state, int set, bool with_virial) {
    const Int3 size = settings_.size;
    slab_.assign_zeros(std::size_t{1} * planes_.count * size.y * (size.z + backend::line_overhang));
    Real* slab = slab_.span().data;
    under_way_.reset();
    const auto* arrived = static_cast<const Real*>(buffers_->take_back());
    for (const Run& run : incoming_)
        fold(arrived + run.offset, run.brick, run.count, size, slab, run.in_slab);
    buffers_->end();

    if (across_[0]) across_[0]->forward(slab, waves_.data());
    if (along_) {
        transpose(state, true);
        along_->forward(columns_.data(), columns_.data());
        convolve(columns_.span(), with_virial);
        along_->backward(columns_.data(), columns_.data());
        transpose(state, false);
    } else if (across_[0]) {
        convolve(waves_.span(), with_virial);
    }
    if (across_[0]) across_[0]->backward(waves_.data(), slab);

    const std::size_t bytes = brick_.points() * sizeof(Real);
    auto* to = static_cast<Real*>(buffers_->begin(incoming_points_ * sizeof(Real), bytes));
    for (const Run& run : incoming_)
        unfold(slab, run.in_slab, size, run.brick, run.count, to + run.offset);
    post_runs(state, false).reset();
    backend::copy(potential_.span().data + set * brick_.points(), buffers_->take_back(), bytes);
    buffers_->end();
    if (!with_virial) return;
    Sums<6> virial = across_[0] ? virial_.download()[0] : Sums<6>{};
    state.ranks->reduce("the virial of a mesh", {}, virial.value);
    put_on_device(virial_.span().data, virial);
}

template class Mesh<float>;
template class Mesh<double>;

}  // namespace hx
