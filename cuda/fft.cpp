// Fourier transforms by cuFFT.
#include "base/fft.hpp"

#include <cufft.h>

#include <atomic>

#include "launch.hpp"

namespace hx::backend {
namespace {

void check(cufftResult result) {
    if (result == CUFFT_ALLOC_FAILED)
        throw OutOfMemory("The GPU has no room for the transforms of the mesh.");
    if (result != CUFFT_SUCCESS)
        throw std::runtime_error(text("cuFFT failed with status ", int{result}, "."));
}

class Plan {
  public:
    /// Complex transforms run down strided columns. They need a layout, since cuFFT ignores the
    /// stride when that is null.
    Plan(std::vector<int> sizes, int batch, cufftType type) {
        const bool columns = type == CUFFT_C2C || type == CUFFT_Z2Z;
        gpu::leave_queue();
        int* layout = columns ? sizes.data() : nullptr;
        check(cufftPlanMany(&handle_, static_cast<int>(sizes.size()), sizes.data(), layout, batch,
                            1, layout, batch, 1, type, batch));
    }
    Plan(const Plan&) = delete;
    Plan& operator=(const Plan&) = delete;
    ~Plan() { cufftDestroy(handle_); }

    template <class From, class To, class... Direction>
    void run(cufftResult (*execute)(cufftHandle, From*, To*, Direction...), void* from, void* to,
             Direction... direction) const {
        const std::intptr_t identity[] = {serial_, reinterpret_cast<std::intptr_t>(from),
                                          reinterpret_cast<std::intptr_t>(to), direction...};
        gpu::call_library(std::as_bytes(std::span(identity)), [=, handle = handle_](
                                                                  cudaStream_t stream) {
            check(cufftSetStream(handle, stream));
            check(execute(handle, static_cast<From*>(from), static_cast<To*>(to), direction...));
        });
    }

  private:
    static inline std::atomic<std::intptr_t> plans_made = 0;

    cufftHandle handle_ = 0;
    std::intptr_t serial_ = ++plans_made;  // unlike a handle, it is never used again
};

class RealFft final : public Fft {
  public:
    RealFft(const std::vector<int>& sizes, int batch, bool doubles)
        : doubles_(doubles),
          forward_(sizes, batch, doubles ? CUFFT_D2Z : CUFFT_R2C),
          backward_(sizes, batch, doubles ? CUFFT_Z2D : CUFFT_C2R) {}

    void forward(void* space, void* waves) override {
        doubles_ ? forward_.run(cufftExecD2Z, space, waves)
                 : forward_.run(cufftExecR2C, space, waves);
    }
    void backward(void* waves, void* space) override {
        doubles_ ? backward_.run(cufftExecZ2D, waves, space)
                 : backward_.run(cufftExecC2R, waves, space);
    }

  private:
    bool doubles_;
    Plan forward_, backward_;
};

class ColumnFft final : public Fft {
  public:
    ColumnFft(int rows, int columns, bool doubles)
        : doubles_(doubles), plan_({rows}, columns, doubles ? CUFFT_Z2Z : CUFFT_C2C) {}

    void forward(void*, void* waves) override { run(waves, CUFFT_FORWARD); }
    void backward(void* waves, void*) override { run(waves, CUFFT_INVERSE); }

  private:
    void run(void* waves, int direction) const {
        doubles_ ? plan_.run(cufftExecZ2Z, waves, waves, direction)
                 : plan_.run(cufftExecC2C, waves, waves, direction);
    }

    bool doubles_;
    Plan plan_;
};

}  // namespace

std::unique_ptr<Fft> make_real_fft(const std::vector<int>& sizes, int batch, bool doubles) {
    return std::make_unique<RealFft>(sizes, batch, doubles);
}

std::unique_ptr<Fft> make_column_fft(int rows, int columns, bool doubles) {
    return std::make_unique<ColumnFft>(rows, columns, doubles);
}

}  // namespace hx::backend
