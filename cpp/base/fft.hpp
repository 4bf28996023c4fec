// Fourier transforms in the back end's memory, without normalisation.
#pragma once

#include <memory>
#include <vector>

namespace hx::backend {

class Fft {
  public:
    virtual ~Fft() = default;

    virtual void forward(void* space, void* waves) = 0;
    /// May destroy the waves.
    virtual void backward(void* waves, void* space) = 0;
};

/// Of `batch` real arrays, one after another. The last axis has size / 2 + 1 waves.
std::unique_ptr<Fft> make_real_fft(const std::vector<int>& sizes, int batch, bool doubles);

/// In place, down each column of a complex matrix.
std::unique_ptr<Fft> make_column_fft(int rows, int columns, bool doubles);

}  // namespace hx::backend
