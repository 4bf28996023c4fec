// Fourier transforms by FFTW. Plans use FFTW_ESTIMATE, since a plan chosen by timing could differ
// from run to run, and with it the rounding.
#include "base/fft.hpp"

#include <fftw3.h>

#include <mutex>
#include <numeric>
#include <stdexcept>

#include "cpu/threads.hpp"

namespace hx::backend {
namespace {

#define HX_FFTW(Name, prefix, Number)                                    \
    struct Name {                                                        \
        using Real = Number;                                             \
        using Complex = prefix##_complex;                                \
        using Plan = prefix##_plan;                                      \
        static constexpr auto start = prefix##_init_threads;             \
        static constexpr auto use_threads = prefix##_plan_with_nthreads; \
        static constexpr auto plan_r2c = prefix##_plan_many_dft_r2c;     \
        static constexpr auto plan_c2r = prefix##_plan_many_dft_c2r;     \
        static constexpr auto plan_c2c = prefix##_plan_many_dft;         \
        static constexpr auto r2c = prefix##_execute_dft_r2c;            \
        static constexpr auto c2r = prefix##_execute_dft_c2r;            \
        static constexpr auto c2c = prefix##_execute_dft;                \
        static constexpr auto destroy = prefix##_destroy_plan;           \
    }
HX_FFTW(Floats, fftwf, float);
HX_FFTW(Doubles, fftw, double);
#undef HX_FFTW

std::mutex planner;  // only executing a plan is safe from several threads

template <class W>
class Fftw final : public Fft {
    using Real = typename W::Real;
    using Complex = typename W::Complex;

  public:
    Fftw(const std::vector<int>& sizes, int batch, bool real) : real_(real) {
        const std::lock_guard lock(planner);
        [[maybe_unused]] static const int started = W::start();
        W::use_threads(cpu::threads());
        // An estimate looks only at the alignment of the arrays, and at whether they are the same.
        alignas(64) Real space[2];
        alignas(64) Complex waves[1];
        const int* n = sizes.data();
        if (real) {
            const int rank = static_cast<int>(sizes.size());
            const int points = std::reduce(sizes.begin(), sizes.end(), 1, std::multiplies{});
            const int half = points / sizes.back() * (sizes.back() / 2 + 1);
            forward_ = W::plan_r2c(rank, n, batch, space, nullptr, 1, points, waves, nullptr, 1,
                                   half, FFTW_ESTIMATE);
            backward_ = W::plan_c2r(rank, n, batch, waves, nullptr, 1, half, space, nullptr, 1,
                                    points, FFTW_ESTIMATE);
        } else {
            const auto plan = [&](int sign) {
                return W::plan_c2c(1, n, batch, waves, nullptr, batch, 1, waves, nullptr, batch, 1,
                                   sign, FFTW_ESTIMATE);
            };
            forward_ = plan(FFTW_FORWARD);
            backward_ = plan(FFTW_BACKWARD);
        }
        if (forward_ == nullptr || backward_ == nullptr)
            throw std::runtime_error("FFTW has no plan for this mesh.");
    }
    Fftw(const Fftw&) = delete;
    Fftw& operator=(const Fftw&) = delete;
    ~Fftw() override {
        const std::lock_guard lock(planner);
        W::destroy(forward_);
        W::destroy(backward_);
    }

    void forward(void* space, void* waves) override {
        auto* to = static_cast<Complex*>(waves);
        real_ ? W::r2c(forward_, static_cast<Real*>(space), to) : W::c2c(forward_, to, to);
    }
    void backward(void* waves, void* space) override {
        auto* from = static_cast<Complex*>(waves);
        real_ ? W::c2r(backward_, from, static_cast<Real*>(space)) : W::c2c(backward_, from, from);
    }

  private:
    bool real_;
    typename W::Plan forward_, backward_;
};

std::unique_ptr<Fft> make(const std::vector<int>& sizes, int batch, bool real, bool doubles) {
    if (doubles) return std::make_unique<Fftw<Doubles>>(sizes, batch, real);
    return std::make_unique<Fftw<Floats>>(sizes, batch, real);
}

}  // namespace

std::unique_ptr<Fft> make_real_fft(const std::vector<int>& sizes, int batch, bool doubles) {
    return make(sizes, batch, true, doubles);
}

std::unique_ptr<Fft> make_column_fft(int rows, int columns, bool doubles) {
    return make({rows}, columns, false, doubles);
}

}  // namespace hx::backend
