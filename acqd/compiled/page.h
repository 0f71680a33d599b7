/* What the robust fit's loops share. They work in single precision, on rows of order one. */
#pragma once

#include "loops.h"

#define TINY 1e-12f
#define TRUSTED 0.3f

typedef struct {
    Complex xx, xy, yx, yy;
} Matrix;
typedef struct {
    Complex x, y;
} Pair;

/* y on x, with r as the reference. `signal` is 1 where r has any, and else 0. */
typedef struct {
    Row y;
    const Row *x, *r;
    const float *prior, *signal;
    Size count, lines;
} Regression;

typedef struct {
    float *weight, *residual, *inlier, quiet;
    float *calm, *limit, *steady, *work, *sides; /* scratch; the last two have room at either end */
    Row left;
} Fit;

INLINE Complex at(Row row, Size n) { return CMPLX(row.re[n], row.im[n]); }
INLINE float re_product(Row a, Row b, Size n) { return a.re[n] * b.re[n] + a.im[n] * b.im[n]; }
INLINE float im_product(Row a, Row b, Size n) { return a.im[n] * b.re[n] - a.re[n] * b.im[n]; }

INLINE Pair times(Pair p, Matrix m) {
    return (Pair){p.x * m.xx + p.y * m.yx, p.x * m.xy + p.y * m.yy};
}

Pair weighted_products(Row a, const Row *b, const float *weight, Size first, Size stop);
Matrix weighted_matrix(const Row *a, const Row *b, const float *weight, Size first, Size stop);
Matrix inverse(Matrix m);
void subtract(Row y, const Row *x, Pair mix, Size count, Row left, float *squared);
void precision_around(float *values, float *sides, Size count, Size lines, float *out);
Pair start(const Regression *given, float *noise);
void fit(const Regression *given, int rounds, float leniency, Fit *found);
