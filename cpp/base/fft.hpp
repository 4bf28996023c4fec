// Fourier transforms in the back end's memory, without normalisation.
#pragma once

#include <memory>
#include <vector>

namespace hx::backend {

class Fft {
  public:
    virtual ~Fft() = default;

    virtual void forward(void* space, void* waves) = 0;
    /// The inverse transform, which may overwrite its input.
    virtual void backward(void* waves, void* space) = 0;
};

/// Transforms a `batch` of real meshes of two or three `sizes`, which lie one after another. Each
/// line along the last axis is followed by `line_overhang` unused numbers (see mesh_rows.hpp), and
/// its result has size / 2 + 1 complex numbers.
std::unique_ptr<Fft> make_real_fft(const std::vector<int>& sizes, int batch, bool doubles);

/// Transforms each column of a complex matrix in place.
std::unique_ptr<Fft> make_column_fft(int rows, int columns, bool doubles);

}  // namespace hx::backend
