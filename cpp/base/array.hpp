// Arrays in the back end's memory. The host cannot index one: kernels take its Span.
#pragma once

#include <algorithm>
#include <concepts>
#include <cstddef>
#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "base/portability.hpp"

namespace hx {

// Each back end defines these. Copies take their turn among the kernels. When `upload` returns the
// host's memory may be reused, and when `download` returns it has been filled.
namespace backend {
void* allocate(std::size_t bytes);
void release(void* memory) noexcept;
void upload(void* device, const void* host, std::size_t bytes);
void download(void* host, const void* device, std::size_t bytes);
void copy(void* to, const void* from, std::size_t bytes);
void zero(void* device, std::size_t bytes);
std::size_t memory_size();
/// Memory that kernels write and the host reads, once a reduction has waited for them.
std::shared_ptr<void> allocate_mailbox(std::size_t bytes);
}  // namespace backend

template <class T>
struct Span {
    T* data = nullptr;
    std::size_t size = 0;

    HX_DEVICE T& operator[](std::ptrdiff_t i) const { return data[i]; }
    HX_INLINE bool empty() const { return size == 0; }
    template <std::same_as<const T> Const>
    operator Span<Const>() const {
        return {data, size};
    }
};

/// An array whose element type is forgotten, for code that only moves elements about.
class RawArray {
  public:
    explicit RawArray(std::size_t element_bytes) : element_bytes_(element_bytes) {}
    RawArray(const RawArray&) = delete;
    RawArray& operator=(const RawArray&) = delete;
    RawArray(RawArray&& other) noexcept : element_bytes_(other.element_bytes_) { swap(other); }
    RawArray& operator=(RawArray&& other) noexcept {
        swap(other);
        return *this;
    }
    ~RawArray() = default;

    std::size_t size() const { return size_; }
    bool empty() const { return size_ == 0; }
    std::size_t element_bytes() const { return element_bytes_; }
    std::size_t bytes() const { return size_ * element_bytes_; }
    void* data() const { return memory_.get(); }
    /// Keeps the present memory from being freed, for a view that a script might not give back.
    std::shared_ptr<void> lease() const { return memory_; }

    /// Keeps the contents; new elements are undefined. Spare room stops a size that fluctuates
    /// from allocating again and again.
    void resize(std::size_t size) {
        if (size > capacity_) {
            const std::size_t capacity = size + size / 8 + 64;
            std::shared_ptr<void> memory(backend::allocate(capacity * element_bytes_),
                                         backend::release);
            backend::copy(memory.get(), data(), bytes());
            memory_ = std::move(memory);
            capacity_ = capacity;
        }
        size_ = size;
    }

    void assign_zeros(std::size_t size) {
        size_ = 0;
        resize(size);
        backend::zero(data(), bytes());
    }

    template <class T>
    Span<T> as() const {
        return {static_cast<T*>(data()), bytes() / sizeof(T)};
    }

  private:
    void swap(RawArray& other) noexcept {
        std::swap(memory_, other.memory_);
        std::swap(size_, other.size_);
        std::swap(capacity_, other.capacity_);
        std::swap(element_bytes_, other.element_bytes_);
    }

    std::shared_ptr<void> memory_;
    std::size_t size_ = 0, capacity_ = 0, element_bytes_;
};

template <class T>
class Array : public RawArray {
  public:
    Array() : RawArray(sizeof(T)) {}

    Span<T> span() { return as<T>(); }
    Span<const T> span() const { return as<const T>(); }

    /// Resizes without keeping the contents, for a kernel to fill.
    Span<T> overwrite(std::size_t size) {
        resize(0);
        resize(size);
        return span();
    }

    void upload(std::span<const T> values) {
        backend::upload(overwrite(values.size()).data, values.data(), values.size_bytes());
    }

    std::vector<T> download() const {
        std::vector<T> values(size());
        backend::download(values.data(), data(), bytes());
        return values;
    }
};

}  // namespace hx
