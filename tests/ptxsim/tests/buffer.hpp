#pragma once

#include <cuda_runtime.h>

#include <vector>

template <class T>
struct Buffer {
    T* data = nullptr;
    std::size_t size;

    explicit Buffer(std::size_t count) : size(count) { cudaMalloc(&data, size * sizeof(T)); }
    explicit Buffer(const std::vector<T>& values) : Buffer(values.size()) {
        cudaMemcpy(data, values.data(), size * sizeof(T), cudaMemcpyHostToDevice);
    }
    Buffer(const Buffer&) = delete;
    Buffer& operator=(const Buffer&) = delete;
    ~Buffer() { cudaFree(data); }

    std::vector<T> read() const {
        std::vector<T> values(size);
        cudaMemcpy(values.data(), data, size * sizeof(T), cudaMemcpyDeviceToHost);
        return values;
    }
};
