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
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define PRAGMA(text) _Pragma(#text)
/* Lets the next loop add up these variables in any order. */
#define SUMS(...) PRAGMA(omp simd reduction(+ : __VA_ARGS__))
/* Promises that the next loop's turns do not depend on each other. */
#define APART PRAGMA(omp simd)

#if defined(__AVX512F__)
#define VECTOR_BYTES 64
#elif defined(__AVX2__)
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16 /* SSE2 and NEON */
#endif

typedef ptrdiff_t Size;
typedef double complex Complex;
typedef float Floats __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));
typedef double Doubles __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));
enum { FLOATS = VECTOR_BYTES / 4, DOUBLES = VECTOR_BYTES / 8 };

/* The rows of a band's coefficients, as in acqd/estimate/rows.py. */
enum { HX, HY, FIRST_OUTPUT = 4, OUTPUTS = 3, RX = 7, ROWS = 9 };

INLINE double squared(Complex z) { return creal(z) * creal(z) + cimag(z) * cimag(z); }

/* How many values are less than the limit. */
INLINE Size count_below(const float *values, Size count, float limit) {
    int32_t below = 0;
    FOR(n, count) below += values[n] < limit;
    return below;
}

float ranked(const float *values, Size count, Size rank);
double coherence(double xx, double yy, Complex xy, Complex x, Complex y, double own);
