// The box on the device, where a barostat moves it without waiting for the host.
#pragma once

#include "base/array.hpp"
#include "base/box.hpp"

namespace hx {

class LiveBox {
  public:
    using Parameters = std::array<double, 6>;

    /// For kernels.
    const Box* get() const { return box_.span().data; }
    void set(const Box& box);

    /// Lets a kernel deform the box.
    struct Handle {
        Box* box;
        Parameters* for_host;

        HX_DEVICE void deform(const Triangular& deformation) const {
            const Parameters parameters = *for_host = box->deformed(deformation);
            *box = Box(parameters, box->on_grid());
        }
    };
    /// From now until `take_back`, the host does not know the box. It has the `present` one.
    Handle lend(const Parameters& present) {
        if (!std::exchange(lent_, true)) told() = present;
        return {box_.span().data, &told()};
    }
    bool is_lent() const { return lent_; }
    /// The host must have waited for the kernels.
    Parameters take_back() {
        lent_ = false;
        return told();
    }

  private:
    Parameters& told() const { return *static_cast<Parameters*>(told_.get()); }

    Array<Box> box_;
    std::shared_ptr<void> told_ = backend::allocate_mailbox(sizeof(Parameters));
    bool lent_ = false;
};

}  // namespace hx
