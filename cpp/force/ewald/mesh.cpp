// Moves bricks to and from the slabs, and solves for the potential in Fourier space.
#include "force/ewald/mesh.hpp"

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
    std::vector<double> moduli;
    for (int a = 0; a < 3; ++a)
        std::ranges::copy(
            (settings.optimized ? optimal_moduli : spline_moduli)(settings.order, settings.size[a]),
            std::back_inserter(moduli));
    moduli.resize(moduli.size() + Waves::L::width, 1);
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
    across_.reset();
    along_.reset();
    waves_.overwrite(std::size_t{2} * planes_.count * size.y * half);
    if (planes_.count == 0) return;
    if (solvers_ == 1) {
        across_ = backend::make_real_fft({size.x, size.y, size.z}, 1, sizeof(Real) == 8);
    } else {
        across_ = backend::make_real_fft({size.y, size.z}, planes_.count, sizeof(Real) == 8);
        along_ = backend::make_column_fft(size.x, lines_.count * half, sizeof(Real) == 8);
        columns_.overwrite(std::size_t{2} * size.x * lines_.count * half);
    }
}

template <class Real>
void Mesh<Real>::plan(const State& state, double margin) {
    const Box box = state.box;
    const Span<const Vec3> position = state.particles.position.span();
    const double origin = settings_.optimized ? 0.5 : 0;
    const auto ends = backend::reduce<Maxima<6>>(state.particles.owned(), [=] HX_KERNEL(int i) {
        const Vec3 s = box.centred(position[i]) + Vec3{origin, origin, origin};
        return Maxima<6>{{-s.x, -s.y, -s.z, s.x, s.y, s.z}};
    });
    int low[3]{}, size[3]{};
    for (int a = 0; a < 3 && state.particles.owned() > 0; ++a) {
        const auto point = [&](double end) {
            return (end + box.layer(margin)[a]) * settings_.size[a];
        };
        low[a] = static_cast<int>(std::floor(-point(ends.value[a])));
        const int corners = static_cast<int>(std::floor(point(ends.value[3 + a]))) - low[a] + 1;
        if (corners >= settings_.size[a]) low[a] = 0;
        size[a] = std::min(corners, settings_.size[a]) - 1 + (a == 2 ? 8 : settings_.order);
    }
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
MeshView<Real> Mesh<Real>::clear(const State& state, const NeighborList& list) {
    using Row = backend::MeshRow<Real>;
    under_way_.reset();
    if (solvers_ == 0) make_transforms(state);
    if (std::exchange(generation_, list.generation()) != list.generation())
        plan(state, list.buffer());
    const std::size_t points = static_cast<std::size_t>(brick_.size.x) * brick_.plane();
    density_.assign_zeros(points * sizeof(typename Row::Cell));
    MeshView<Real> view{brick_,
                        settings_.order,
                        {},
                        splines_.span().data,
                        density_.data(),
                        potential_.overwrite(points).data,
                        static_cast<Real>(1 / Row::unit(settings_.magnitude)),
                        (settings_.optimized ? 0.5 : 0) * vector_cast<double>(settings_.size),
                        settings_.size,
                        {1.0 / settings_.size.x, 1.0 / settings_.size.y, 1.0 / settings_.size.z}};
    for (int a = 0; a < 3; ++a) view.axis[a] = 1.0 * settings_.size[a] * state.box.reciprocal(a);
    return view;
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
void Mesh<Real>::send(const State& state) {
    using Row = backend::MeshRow<Real>;
    if (state.ranks->size() == 1) return;
    auto* to =
        static_cast<Real*>(buffers_->begin(potential_.bytes(), incoming_points_ * sizeof(Real)));
    copy_lines(brick_.size.x * brick_.size.y, brick_.size.z, to, brick_.size.z,
               density_.as<typename Row::Cell>().data, brick_.size.z,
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
void Mesh<Real>::weigh(const Box& box) {
    const Waves waves(settings_, box, lines_.first, lines_.count, moduli_.span().data);
    const Span<Real> influence = influence_.overwrite(waves.count());
    backend::for_each(waves.calls(), [=] HX_KERNEL(int call) {
        using T = Waves::T;
        waves.for_modes(call, [&](const Waves::Modes& m) {
            T mean = waves.influence(m.k, m.smoothing);
            if (waves.tilted) mean = T(0.5) * (mean + waves.influence(m.other, m.smoothing));
            const T least(1e-18 * waves.width2 / waves.volume);  // avoids denormal numbers
            double values[Waves::L::width];
            Waves::L::store(where(mean < least && -least < mean, T(0), mean), values);
            HX_UNROLL for (int lane = 0; lane < Waves::L::width; ++lane) {
                if (lane < m.count) influence[m.first + lane] = static_cast<Real>(values[lane]);
            }
        });
    });
    weighed_ = box.matrix();
}

template <class Real>
Virial Mesh<Real>::convolve(const Box& box, Span<Real> amplitude, bool with_virial) {
    if (box.matrix() != weighed_) weigh(box);
    const Waves waves(settings_, box, lines_.first, lines_.count, moduli_.span().data);
    const Span<const Real> influence = influence_.span();
    const auto sums =
        backend::reduce<Sums<6>>(with_virial ? waves.calls() : 0, [=] HX_KERNEL(int call) {
            using L = Waves::L;
            using T = Waves::T;
            Symmetric<T> w{};
            waves.for_modes(call, [&](const Waves::Modes& m) {
                const T energy = T(0.5) * m.copies * L::generate([&](int lane) {
                                     if (lane >= m.count) return 0.0;
                                     const std::ptrdiff_t n = m.first + lane;
                                     const double re = amplitude[2 * n], im = amplitude[2 * n + 1];
                                     return (re * re + im * im) * (waves.tilted ? 1 : influence[n]);
                                 });
                const auto of = [&](Vector3<T> k) {
                    return waves.virial(
                        k, waves.tilted ? energy * waves.influence(k, m.smoothing) : energy);
                };
                w = w + of(m.k) + of(m.other);
            });
            return Sums<6>{{L::sum(w.xx), L::sum(w.xy), L::sum(w.xz), L::sum(w.yy), L::sum(w.yz),
                            L::sum(w.zz)}};
        });
    backend::for_each(waves.count(), [=] HX_KERNEL(int n) {
        amplitude[2L * n] *= influence[n];
        amplitude[2L * n + 1] *= influence[n];
    });
    const double* w = sums.value;
    return {w[0], w[1], w[2], w[3], w[4], w[5]};
}

template <class Real>
Virial Mesh<Real>::solve(const State& state, bool with_virial) {
    using Row = backend::MeshRow<Real>;
    const Int3 size = settings_.size;
    const bool alone = state.ranks->size() == 1;
    slab_.assign_zeros(std::size_t{1} * planes_.count * size.y * size.z);
    Real* slab = slab_.span().data;
    if (alone) {
        fold(density_.as<typename Row::Cell>().data, brick_, brick_.size.x,
             static_cast<Real>(Row::unit(settings_.magnitude)), size, slab, brick_.low.x);
    } else {
        under_way_.reset();
        const auto* arrived = static_cast<const Real*>(buffers_->take_back());
        for (const Run& run : incoming_)
            fold(arrived + run.offset, run.brick, run.count, Real{1}, size, slab, run.in_slab);
        buffers_->end();
    }

    Virial w{};
    if (across_) across_->forward(slab, waves_.data());
    if (along_) {
        transpose(state, true);
        along_->forward(columns_.data(), columns_.data());
        w = convolve(state.box, columns_.span(), with_virial);
        along_->backward(columns_.data(), columns_.data());
        transpose(state, false);
    } else if (across_) {
        w = convolve(state.box, waves_.span(), with_virial);
    }
    if (across_) across_->backward(waves_.data(), slab);

    if (alone) {
        unfold(slab, brick_.low.x, size, brick_, brick_.size.x, potential_.span().data);
        return w;
    }
    auto* to =
        static_cast<Real*>(buffers_->begin(incoming_points_ * sizeof(Real), potential_.bytes()));
    for (const Run& run : incoming_)
        unfold(slab, run.in_slab, size, run.brick, run.count, to + run.offset);
    post_runs(state, false).reset();
    backend::copy(potential_.data(), buffers_->take_back(), potential_.bytes());
    buffers_->end();
    double sums[] = {w.xx, w.xy, w.xz, w.yy, w.yz, w.zz};
    if (with_virial) state.ranks->reduce("the virial of a mesh", {}, sums);
    return {sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]};
}

template class Mesh<float>;
template class Mesh<double>;

}  // namespace hx
