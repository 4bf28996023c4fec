// Fourier transforms by FFTW, one axis at a time.
//
// Plans use FFTW_ESTIMATE, since a plan chosen by timing could differ from run to run, and with it
// the rounding. FFTW estimates badly for whole meshes, but well for a few short complex transforms
// between two aligned buffers. So it is given only those, in pieces that fit the cache. This is
// quicker than its timed plans for whole meshes, and gives the same bits on any number of threads.
#include "base/fft.hpp"

#include <fftw3.h>

#include <algorithm>
#include <cstring>
#include <mutex>
#include <numeric>
#include <stdexcept>

#include "base/array.hpp"
#include "cpu/mesh_rows.hpp"

namespace hx::backend {
namespace {

template <class Real>
struct Api;
#define HX_FFTW(Real, prefix)                                  \
    template <>                                                \
    struct Api<Real> {                                         \
        using Complex = prefix##_complex;                      \
        using Plan = prefix##_plan;                            \
        static constexpr auto plan = prefix##_plan_many_dft;   \
        static constexpr auto execute = prefix##_execute_dft;  \
        static constexpr auto destroy = prefix##_destroy_plan; \
    }
HX_FFTW(float, fftwf);
HX_FFTW(double, fftw);
#undef HX_FFTW

std::mutex planner;  // only executing a plan is safe from several threads

/// `count` transforms of the given `sizes`, from one buffer of complex numbers into another. The
/// steps between the elements of a transform and between transforms are in complex numbers.
template <class Real>
class Transforms {
    using Complex = typename Api<Real>::Complex;

  public:
    Transforms(const std::vector<int>& sizes, int count, int element_step, int transform_step) {
        const std::lock_guard lock(planner);
        // An estimate looks only at the alignment of the arrays, and at whether they are the same.
        alignas(64) Complex from[1], to[1];
        for (const bool forward : {false, true}) {
            plan_[forward] = Api<Real>::plan(static_cast<int>(sizes.size()), sizes.data(), count,
                                             from, nullptr, element_step, transform_step, to,
                                             nullptr, element_step, transform_step,
                                             forward ? FFTW_FORWARD : FFTW_BACKWARD, FFTW_ESTIMATE);
            if (plan_[forward] == nullptr)
                throw std::runtime_error("FFTW has no plan for this mesh.");
        }
    }
    Transforms(const Transforms&) = delete;
    Transforms& operator=(const Transforms&) = delete;
    ~Transforms() {
        const std::lock_guard lock(planner);
        for (const auto plan : plan_) Api<Real>::destroy(plan);
    }

    void operator()(bool forward, Real* from, Real* to) const {
        Api<Real>::execute(plan_[forward], reinterpret_cast<Complex*>(from),
                           reinterpret_cast<Complex*>(to));
    }

  private:
    typename Api<Real>::Plan plan_[2];  // backward and forward
};

/// The calling thread's two buffers, with room for this many complex numbers each.
template <class Real>
std::pair<Real*, Real*> buffers(std::size_t numbers) {
    thread_local Array<Real> memory;
    const std::size_t each = (2 * numbers + 15) / 16 * 16;
    if (memory.size() < 2 * each) memory.assign_zeros(2 * each);
    return {memory.span().data, memory.span().data + each};
}

/// Copies a row. Rows are so short that calling memcpy would cost more than the copying.
template <class Real>
HX_INLINE void copy_row(const Real* from, std::size_t count, Real* to) {
    constexpr std::size_t chunk = 32 / sizeof(Real);
    if (count < chunk) return static_cast<void>(std::copy_n(from, count, to));
    for (std::size_t k = 0; k + chunk < count; k += chunk) std::memcpy(to + k, from + k, 32);
    std::memcpy(to + count - chunk, from + count - chunk, 32);
}

/// Transforms the columns of a buffer whose rows hold `width` complex numbers.
///
/// If the number of rows is a product of two short lengths without a common factor, the transform
/// is one of two dimensions with the rows in another order, and needs no twiddle factors (Good, J.
/// R. Stat. Soc. B 20, 361). Callers copy the rows anyway, so the order costs nothing.
template <class Real>
class Columns {
  public:
    Columns(int rows, int width)
        : width_(width),
          input_(rows + 1, rows),
          output_(rows),
          transforms_(factors(rows), width, width, 1) {
        const int inner = factors(rows).back(), outer = rows / inner;
        for (int k = 0; k < rows; ++k) {
            input_[(k / inner * inner + k % inner * outer) % rows] = k;
            output_[k] = k % outer * inner + k % inner;
        }
    }

    /// Where a row must be put. The row after the last is a spare one.
    Real* input(Real* buffer, std::size_t row) const { return buffer + 2 * width_ * input_[row]; }
    /// Where a row of the result is.
    Real* output(Real* buffer, std::size_t row) const { return buffer + 2 * width_ * output_[row]; }

    /// Copies `count` columns of a matrix in, and fills the others with zeros.
    HX_INLINE void load(const Real* matrix, std::size_t step, std::size_t count,
                        Real* buffer) const {
        for (std::size_t row = 0; row < output_.size(); ++row) {
            Real* to = input(buffer, row);
            // The width is a multiple of four.
            for (std::size_t end = width_; end > count; end -= 4)
                std::memset(to + 2 * (end - 4), 0, 8 * sizeof(Real));
            copy_row(matrix + 2 * row * step, 2 * count, to);
        }
    }
    HX_INLINE void store(Real* buffer, Real* matrix, std::size_t step, std::size_t count) const {
        for (std::size_t row = 0; row < output_.size(); ++row)
            copy_row(output(buffer, row), 2 * count, matrix + 2 * row * step);
    }
    void operator()(bool forward, Real* from, Real* to) const { transforms_(forward, from, to); }

  private:
    /// FFTW has straight-line code for every length up to 16, and for 32.
    static std::vector<int> factors(int rows) {
        const auto direct = [](int length) { return length <= 16 || length == 32; };
        for (int outer = 16; outer > 2 && !direct(rows); --outer) {
            const int inner = rows / outer;
            if (inner * outer == rows && direct(inner) && std::gcd(inner, outer) == 1)
                return {outer, inner};
        }
        return {rows};
    }

    std::size_t width_;
    std::vector<int> input_, output_;
    Transforms<Real> transforms_;
};

/// Transforms the columns of a complex matrix in place, a strip at a time.
template <class Real>
class ColumnFft final : public Fft {
    static constexpr int strip = 32;

  public:
    ColumnFft(int rows, int columns) : rows_(rows), columns_(columns), transforms_(rows, strip) {}

    void forward(void* matrix, void*) override { run(true, static_cast<Real*>(matrix)); }
    void backward(void* matrix, void*) override { run(false, static_cast<Real*>(matrix)); }

  private:
    void run(bool forward, Real* matrix) const {
        cpu::for_even_tasks((columns_ + strip - 1) / strip, [&](int task) {
            const auto [in, out] = buffers<Real>(std::size_t{strip} * rows_);
            const int width = std::min(strip, columns_ - task * strip);
            Real* first = matrix + std::size_t{2} * strip * task;
            transforms_.load(first, columns_, width, in);
            transforms_(forward, in, out);
            transforms_.store(out, first, columns_, width);
        });
    }

    int rows_, columns_;
    Columns<Real> transforms_;
};

/// Transforms real planes, and then, for a mesh of three dimensions, the columns through them.
///
/// Two real lines a and b are transformed together as a + i b. If that gives Z, their own
/// transforms are (Z[k] + Z[-k]*) / 2 and (Z[k] - Z[-k]*) / 2i.
template <class Real>
class RealFft final : public Fft {
  public:
    RealFft(int meshes, int planes, int lines, int length)
        : planes_(planes),
          all_planes_(meshes * planes),
          lines_(lines),
          pairs_((lines + 1) / 2),
          length_(length),
          step_(length + line_overhang),
          half_(length / 2 + 1),
          pitch_((half_ + 3) / 4 * 4),
          along_({length}, pairs_, 1, length),
          across_(lines, pitch_) {
        if (planes > 1) through_ = std::make_unique<ColumnFft<Real>>(planes, lines * half_);
    }

    void forward(void* space, void* waves) override {
        for_planes(space, waves, [&](const Real* points, Real* modes, Real* one, Real* other) {
            for_pairs([&](std::size_t a, std::size_t b, std::size_t pair) {
                interleave(points + a * step_, points + b * step_, one + 2 * pair * length_);
            });
            along_(true, one, other);
            for_pairs([&](std::size_t a, std::size_t, std::size_t pair) {
                untangle(other + 2 * pair * length_, across_.input(one, a),
                         across_.input(one, a + 1));
            });
            across_(true, one, other);
            across_.store(other, modes, half_, half_);
        });
        for_meshes(waves, [&](Real* mesh) { through_->forward(mesh, mesh); });
    }

    void backward(void* waves, void* space) override {
        for_meshes(waves, [&](Real* mesh) { through_->backward(mesh, mesh); });
        for_planes(space, waves, [&](Real* points, const Real* modes, Real* one, Real* other) {
            across_.load(modes, half_, half_, one);
            across_(false, one, other);
            for_pairs([&](std::size_t a, std::size_t b, std::size_t pair) {
                tangle(across_.output(other, a), across_.output(other, b),
                       one + 2 * pair * length_);
            });
            along_(false, one, other);
            for_pairs([&](std::size_t a, std::size_t b, std::size_t pair) {
                // The buffer `one` is free again, and takes the second copy of a lone line.
                part(other + 2 * pair * length_, points + a * step_,
                     a == b ? one : points + b * step_);
            });
        });
    }

  private:
    template <class Work>
    void for_meshes(void* waves, const Work& work) const {
        for (std::ptrdiff_t plane = 0; through_ && plane < all_planes_; plane += planes_)
            work(static_cast<Real*>(waves) + 2 * plane * lines_ * half_);
    }

    template <class Work>
    void for_planes(void* space, void* waves, const Work& work) const {
        cpu::for_even_tasks(all_planes_, [&](std::size_t plane) {
            const auto [one, other] = buffers<Real>(std::size_t{2} * pairs_ * pitch_);
            work(static_cast<Real*>(space) + plane * lines_ * step_,
                 static_cast<Real*>(waves) + 2 * plane * lines_ * half_, one, other);
        });
    }

    /// Calls work(first line, second line, pair). The last of an odd number is paired with itself.
    template <class Work>
    void for_pairs(const Work& work) const {
        for (int pair = 0; pair < pairs_; ++pair)
            work(2 * pair, std::min(2 * pair + 1, lines_ - 1), pair);
    }

    void interleave(const Real* a, const Real* b, Real* __restrict z) const {
        for (std::ptrdiff_t k = 0; k < length_; ++k) {
            z[2 * k] = a[k];
            z[2 * k + 1] = b[k];
        }
    }
    void part(const Real* z, Real* __restrict a, Real* __restrict b) const {
        for (std::ptrdiff_t k = 0; k < length_; ++k) {
            a[k] = z[2 * k];
            b[k] = z[2 * k + 1];
        }
    }

    /// Two complex numbers.
    using Two [[gnu::vector_size(4 * sizeof(Real)), gnu::aligned(sizeof(Real))]] = Real;
    static Two& two(Real* numbers, std::ptrdiff_t k) {
        return *reinterpret_cast<Two*>(numbers + 2 * k);
    }

    /// From the transform z of a pair of lines, finds the first halves of their own.
    void untangle(Real* z, Real* a, Real* b) const {
        constexpr Real half = 0.5;
        for (Real* line : {a, b})  // the padding after the modes
            std::memset(line + 2 * std::ptrdiff_t{pitch_ - 4}, 0, 8 * sizeof(Real));
        std::ptrdiff_t k = 1;
        for (; k + 1 < half_; k += 2) {
            const Two up = two(z, k) * half,
                      down = two(z, length_ - k - 1) * Two{half, -half, half, -half};
            const Two mirrored = __builtin_shufflevector(down, down, 2, 3, 0, 1),
                      odd = up - mirrored;
            two(a, k) = up + mirrored;
            two(b, k) = __builtin_shufflevector(odd, odd, 1, 0, 3, 2) * Two{1, -1, 1, -1};
        }
        const auto single = [&](std::ptrdiff_t k, std::ptrdiff_t minus_k) {
            const Real *up = z + 2 * k, *down = z + 2 * minus_k;
            a[2 * k] = half * (up[0] + down[0]);
            a[2 * k + 1] = half * (up[1] - down[1]);
            b[2 * k] = half * (up[1] + down[1]);
            b[2 * k + 1] = half * (down[0] - up[0]);
        };
        single(0, 0);
        if (k < half_) single(k, length_ - k);
    }

    /// The reverse. The modes that are their own opposites are taken to be real.
    void tangle(Real* a, Real* b, Real* z) const {
        std::ptrdiff_t k = 1;
        for (; 2 * (k + 1) < length_; k += 2) {
            const Two first = two(a, k), second = two(b, k);
            const Two turned =
                __builtin_shufflevector(second, second, 1, 0, 3, 2) * Two{-1, 1, -1, 1};
            const Two down = (first - turned) * Two{1, -1, 1, -1};
            two(z, k) = first + turned;
            two(z, length_ - k - 1) = __builtin_shufflevector(down, down, 2, 3, 0, 1);
        }
        if (2 * k < length_) {
            Real *up = z + 2 * k, *down = z + 2 * (length_ - k);
            up[0] = a[2 * k] - b[2 * k + 1];
            up[1] = a[2 * k + 1] + b[2 * k];
            down[0] = a[2 * k] + b[2 * k + 1];
            down[1] = b[2 * k] - a[2 * k + 1];
        }
        for (const std::ptrdiff_t own : {0, length_ % 2 == 0 ? length_ / 2 : 0}) {
            z[2 * own] = a[2 * own];
            z[2 * own + 1] = b[2 * own];
        }
    }

    int planes_, all_planes_, lines_, pairs_, length_, step_, half_;
    int pitch_;  // of the buffers' lines of modes, which fill whole registers
    Transforms<Real> along_;
    Columns<Real> across_;
    std::unique_ptr<Fft> through_;
};

}  // namespace

std::unique_ptr<Fft> make_real_fft(const std::vector<int>& sizes, int batch, bool doubles) {
    const int planes = sizes.size() == 3 ? sizes[0] : 1, lines = sizes[sizes.size() - 2];
    if (doubles) return std::make_unique<RealFft<double>>(batch, planes, lines, sizes.back());
    return std::make_unique<RealFft<float>>(batch, planes, lines, sizes.back());
}

std::unique_ptr<Fft> make_column_fft(int rows, int columns, bool doubles) {
    if (doubles) return std::make_unique<ColumnFft<double>>(rows, columns);
    return std::make_unique<ColumnFft<float>>(rows, columns);
}

}  // namespace hx::backend
