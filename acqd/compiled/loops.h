/* What the loops share. Sizes and strides count elements, and calls.py has checked them. */
#pragma once

#include <complex.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define EXPORT __attribute__((visibility("default")))
#define INLINE static inline __attribute__((always_inline))
#define FOR(i, count) for (ptrdiff_t i = 0; i < (ptrdiff_t)(count); i++)
#define ALIGNED _Alignas(64)
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define PRAGMA(text) _Pragma(#text)
/* Lets the next loop add up these variables in any order. */
#define SUMS(...) PRAGMA(omp simd reduction(+ : __VA_ARGS__))
#define GREATEST(variable) PRAGMA(omp simd reduction(max : variable))
/* Promises that the next loop's turns do not depend on each other. */
#define APART PRAGMA(omp simd)
#define UNROLLED PRAGMA(GCC unroll 16)
/* Asks for memory that will soon be needed. It may lie beyond the array, and is then ignored. */
#define FETCH(from, bytes) \
    ({ \
        for (size_t at_ = 0; at_ < (bytes); at_ += 64) __builtin_prefetch((char *)(from) + at_); \
    })

/* EACH_DOUBLE and EACH_FLOAT list f(lane, a) for the lanes of a vector. */
#define TWO(f, k, a) f(k, a), f((k + 1), a)
#define FOUR(f, k, a) TWO(f, k, a), TWO(f, (k + 2), a)
#define EIGHT(f, k, a) FOUR(f, k, a), FOUR(f, (k + 4), a)
#if defined(__AVX512F__)
#define VECTOR_BYTES 64
#define EACH_DOUBLE(f, a) EIGHT(f, 0, a)
#define EACH_FLOAT(f, a) EIGHT(f, 0, a), EIGHT(f, 8, a)
#elif defined(__AVX2__)
#define VECTOR_BYTES 32
#define EACH_DOUBLE(f, a) FOUR(f, 0, a)
#define EACH_FLOAT(f, a) EIGHT(f, 0, a)
#else
#define VECTOR_BYTES 16 /* SSE2 and NEON */
#define EACH_DOUBLE(f, a) TWO(f, 0, a)
#define EACH_FLOAT(f, a) FOUR(f, 0, a)
#endif
/* x86 would load a vector anew for each use, which is slow where it spans two cache lines. */
#if defined(__AVX2__)
#define IN_REGISTER(vector) __asm__("" : "+v"(vector))
#else
#define IN_REGISTER(vector)
#endif
/* The listed lanes of a and then b, which are as wide as this integer. */
#if defined(__clang__)
#define SHUFFLED(integer, a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLED(integer, a, b, ...) \
    __builtin_shuffle(a, b, (integer __attribute__((vector_size(VECTOR_BYTES)))){__VA_ARGS__})
#endif
#define PARTNER(lane, bit) (lane ^ bit)
#define SWAPPED(v) SHUFFLED(int64_t, v, v, EACH_DOUBLE(PARTNER, 1))

typedef ptrdiff_t Size;
typedef double complex Complex;
typedef float Floats __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));
typedef double Doubles __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));
/* One complex number as a vector. */
typedef double Wide __attribute__((vector_size(16), aligned(8), may_alias));
typedef float Narrow __attribute__((vector_size(8), aligned(4), may_alias));
enum { FLOATS = VECTOR_BYTES / 4, DOUBLES = VECTOR_BYTES / 8 };

/* The rows of a band's coefficients, as in acqd/estimate/rows.py. */
enum { HX, HY, FIRST_OUTPUT = 4, OUTPUTS = 3, RX = 7, ROWS = 9 };

/* A sample's flags, as in acqd/dsp/cleaning/segment.py. */
enum { MISSING = 1, CLIPPED = 2, REPAIRED = 4 };
#define MEDIAN_OF_NORMAL 0.6745

/* Real and imaginary parts apart, so that they fill whole vectors. */
typedef struct {
    float *re, *im;
} Row;

/* The next array of a work space, on a cache line's edge and with room at either end. */
enum { MARGIN = 48 };
INLINE float *take(float **work, Size count) {
    float *array = *work + 8;
    *work += count + MARGIN;
    return array + (-(uintptr_t)array % 64) / sizeof *array;
}
INLINE Row take_row(float **work, Size count) {
    return (Row){take(work, count), take(work, count)};
}

INLINE float power(Row row, Size n) { return row.re[n] * row.re[n] + row.im[n] * row.im[n]; }
INLINE double squared(Complex z) { return creal(z) * creal(z) + cimag(z) * cimag(z); }

INLINE double dot(const double *a, const double *b, Size count) {
    double sum = 0;
    SUMS(sum)
    FOR(n, count) sum += a[n] * b[n];
    return sum;
}

INLINE uint8_t all_flags(const uint8_t *flags, Size count) {
    uint8_t all = 0;
    FOR(n, count) all |= flags[n];
    return all;
}

/* How many values are less than the limit. */
INLINE Size count_below(const float *values, Size count, float limit) {
    int32_t below = 0;
    FOR(n, count) below += values[n] < limit;
    return below;
}

float ranked(const float *values, Size count, Size rank);

/* acqd/estimate/solve.py */
INLINE double coherence(double xx, double yy, Complex xy, Complex x, Complex y, double own) {
    double ridge = 1e-9 * (xx + yy);
    xx += ridge, yy += ridge;
    double explained = yy * squared(x) + xx * squared(y) - 2 * creal(x * xy * conj(y));
    double whole = own * (xx * yy - squared(xy));
    return whole > 0 ? MIN(MAX(explained / whole, 0), 1) : 0;
}
