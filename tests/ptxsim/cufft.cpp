// A stand-in for the cuFFT calls that the engine makes. FFTW does the work, in double precision.
#include <cufft.h>
#include <fftw3.h>

#include <algorithm>
#include <cstring>
#include <map>
#include <numeric>

#include "memory.hpp"
#include "streams.hpp"

namespace {

struct Layout {
    std::vector<int> sizes;
    int batch, stride, distance;  // the last two are of a complex transform
    cufftType type;
    cudaStream_t stream = nullptr;
};

std::map<cufftHandle, Layout> layouts;
cufftHandle last_handle = 0;

template <class Real>
Real* on_host(const void* pointer, std::size_t count) {
    const auto address = reinterpret_cast<std::uint64_t>(pointer);
    const ptxsim::Region* region = ptxsim::memory().find(address, count * sizeof(Real));
    const bool fit = region != nullptr && address % (2 * sizeof(Real)) == 0;
    return fit ? reinterpret_cast<Real*>(region->host + (address - region->begin)) : nullptr;
}

template <class Real>
cufftResult execute(cufftHandle handle, cufftType type, void* from, void* to, int sign) {
    const auto held = ptxsim::lock();
    if (!layouts.contains(handle) || layouts[handle].type != type) return CUFFT_INVALID_PLAN;
    const Layout p = layouts[handle];
    const bool complex = type == CUFFT_C2C || type == CUFFT_Z2Z, forward = sign == CUFFT_FORWARD;
    const int points = std::reduce(p.sizes.begin(), p.sizes.end(), 1, std::multiplies{});
    const int half = complex ? points : points / p.sizes.back() * (p.sizes.back() / 2 + 1);
    const std::size_t waves = std::size_t{2} * half * p.batch;
    const std::size_t space = complex ? waves : static_cast<std::size_t>(points) * p.batch;
    const std::size_t read = forward ? space : waves, written = forward ? waves : space;
    Real *source = on_host<Real>(from, read), *target = on_host<Real>(to, written);
    if (source == nullptr || target == nullptr) return CUFFT_INVALID_VALUE;
    const auto transform = [=] {
        using ptxsim::Access;
        ptxsim::note_access(source, read * sizeof(Real),
                            complex || forward ? Access::read : Access::write);
        ptxsim::note_access(target, written * sizeof(Real), Access::write);
        std::vector<double> in(source, source + read), out(written);
        auto *a = reinterpret_cast<fftw_complex*>(in.data()),
             *b = reinterpret_cast<fftw_complex*>(out.data());
        const int rank = static_cast<int>(p.sizes.size()), *n = p.sizes.data();
        fftw_plan plan =
            complex   ? fftw_plan_many_dft(rank, n, p.batch, a, nullptr, p.stride, p.distance, b,
                                           nullptr, p.stride, p.distance, sign, FFTW_ESTIMATE)
            : forward ? fftw_plan_many_dft_r2c(rank, n, p.batch, in.data(), nullptr, 1, points, b,
                                               nullptr, 1, half, FFTW_ESTIMATE)
                      : fftw_plan_many_dft_c2r(rank, n, p.batch, a, nullptr, 1, half, out.data(),
                                               nullptr, 1, points, FFTW_ESTIMATE);
        fftw_execute(plan);
        fftw_destroy_plan(plan);
        if (!complex && !forward)
            std::memset(source, ptxsim::poison, read * sizeof(Real));  // cuFFT overwrites it
        std::ranges::transform(out, target, [](double x) { return static_cast<Real>(x); });
        return 1e-5;
    };
    ptxsim::enqueue(p.stream, {ptxsim::Work::Kind::other, "a transform", transform});
    return CUFFT_SUCCESS;
}

}  // namespace

// NOLINTBEGIN(readability-non-const-parameter): the signatures are cuFFT's
cufftResult cufftPlanMany(cufftHandle* plan, int rank, int* n, int* inembed, int istride, int idist,
                          int* onembed, int ostride, int odist, cufftType type, int batch) {
    const auto held = ptxsim::lock();
    const bool complex = type == CUFFT_C2C || type == CUFFT_Z2Z;
    if (rank < 1 || rank > 3 || batch < 1 || *std::min_element(n, n + rank) < 1)
        return CUFFT_INVALID_SIZE;
    const bool columns =
        rank == 1 && istride == batch && idist == 1 && ostride == batch && odist == 1;
    if ((inembed != nullptr) != complex || (onembed != nullptr) != complex || (complex && !columns))
        return CUFFT_NOT_SUPPORTED;
    layouts[*plan = ++last_handle] = {{n, n + rank}, batch, istride, idist, type};
    return CUFFT_SUCCESS;
}
// NOLINTEND(readability-non-const-parameter)

cufftResult cufftSetStream(cufftHandle plan, cudaStream_t stream) {
    const auto held = ptxsim::lock();
    if (!layouts.contains(plan)) return CUFFT_INVALID_PLAN;
    layouts[plan].stream = stream;
    return CUFFT_SUCCESS;
}

cufftResult cufftDestroy(cufftHandle plan) {
    const auto held = ptxsim::lock();
    return layouts.erase(plan) == 1 ? CUFFT_SUCCESS : CUFFT_INVALID_PLAN;
}

cufftResult cufftExecR2C(cufftHandle plan, cufftReal* idata, cufftComplex* odata) {
    return execute<float>(plan, CUFFT_R2C, idata, odata, CUFFT_FORWARD);
}
cufftResult cufftExecC2R(cufftHandle plan, cufftComplex* idata, cufftReal* odata) {
    return execute<float>(plan, CUFFT_C2R, idata, odata, CUFFT_INVERSE);
}
cufftResult cufftExecC2C(cufftHandle plan, cufftComplex* idata, cufftComplex* odata,
                         int direction) {
    return execute<float>(plan, CUFFT_C2C, idata, odata, direction);
}
cufftResult cufftExecD2Z(cufftHandle plan, cufftDoubleReal* idata, cufftDoubleComplex* odata) {
    return execute<double>(plan, CUFFT_D2Z, idata, odata, CUFFT_FORWARD);
}
cufftResult cufftExecZ2D(cufftHandle plan, cufftDoubleComplex* idata, cufftDoubleReal* odata) {
    return execute<double>(plan, CUFFT_Z2D, idata, odata, CUFFT_INVERSE);
}
cufftResult cufftExecZ2Z(cufftHandle plan, cufftDoubleComplex* idata, cufftDoubleComplex* odata,
                         int direction) {
    return execute<double>(plan, CUFFT_Z2Z, idata, odata, direction);
}
