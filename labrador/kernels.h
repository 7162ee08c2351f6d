/* What every C file of labrador starts with.
 *
 * A KERNEL is a function that Python calls: see kernels.py. Its arrays are declared with their
 * shapes, which Python checks, and `const` marks those that it only reads.
 */
#pragma once

#include <complex.h>
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef ptrdiff_t size;
typedef ptrdiff_t axis; /* A kernel's parameter that Python takes from the shapes of its arrays. */
typedef ptrdiff_t address;
typedef float complex complex64;
typedef double complex complex128;
/* Eight values that one instruction works on. */
typedef float floats __attribute__((vector_size(32), aligned(4), may_alias));

#define AS_TEXT(...) #__VA_ARGS__
#define KERNEL(name, ...)                                            \
    const char labrador_##name##_parameters[] = AS_TEXT(__VA_ARGS__); \
    void labrador_##name(__VA_ARGS__)
/* Lets Python read a constant. */
#define SHARED(name) const double labrador_##name = name

#define INLINE static inline __attribute__((always_inline))
#define FOR(index, count) for (size index = 0; index < (count); index++)
/* A loop whose rounds read nothing that another writes, so that several can go at once. */
#ifdef __clang__
#define SIMD(index, count) _Pragma("clang loop vectorize(assume_safety)") FOR(index, count)
#else
#define SIMD(index, count) _Pragma("GCC ivdep") _Pragma("GCC unroll 1") FOR(index, count)
#endif

/* Each gives its second argument if the first is NaN. */
#define MIN(x, y) ({ __auto_type x_ = (x); __auto_type y_ = (y); x_ < y_ ? x_ : y_; })
#define MAX(x, y) ({ __auto_type u_ = (x); __auto_type v_ = (y); u_ > v_ ? u_ : v_; })
#define CLIP(x, low, high) MIN(MAX(x, low), high)
#define SQUARE(x) ({ __auto_type s_ = (x); s_ * s_; })
#define SIGN(x) ((x) > 0 ? 1.0 : (x) < 0 ? -1.0 : 0.0)

#define COMPLEX __builtin_complex
#define RE(z) __real__(z)
#define IM(z) __imag__(z)
#define CONJ(z) (~(z))
#define POWER(z) ({ __auto_type z_ = (z); RE(z_) * RE(z_) + IM(z_) * IM(z_); })

#define PI 3.14159265358979323846
