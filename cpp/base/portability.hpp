// The annotations that let one source serve the host compiler and nvcc.
#pragma once

#ifdef __CUDACC__
#define HX_INLINE __host__ __device__ __forceinline__  // callable anywhere
#define HX_DEVICE __device__ __forceinline__           // touches device memory
#define HX_KERNEL __device__                           // marks a lambda given to a primitive
#define HX_OUTLINED __device__ __noinline__ inline     // long, and used by several kernels
#ifdef __CUDA_ARCH__
#define HX_UNROLL _Pragma("unroll")
#else
#define HX_UNROLL
#endif
#else
#define HX_INLINE [[gnu::always_inline]] inline
#define HX_DEVICE [[gnu::always_inline]] inline
#define HX_KERNEL
#define HX_OUTLINED [[gnu::noinline]] inline
#define HX_UNROLL _Pragma("GCC unroll 32")
#endif
