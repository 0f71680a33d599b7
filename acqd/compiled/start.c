/* acqd/estimate/start.py, and the small sums of rows.py */
#include "page.h"

enum { CANDIDATES = 24, JUDGES = 192 };

/* Σ weight a b*, for the two rows of b. */
Pair weighted_products(Row a, const Row *b, const float *weight, Size first, Size stop) {
    Row x = b[0], y = b[1];
    float xr = 0, xi = 0, yr = 0, yi = 0;
    SUMS(xr, xi, yr, yi)
    for (Size n = first; n < stop; n++) {
        xr += weight[n] * re_product(a, x, n), xi += weight[n] * im_product(a, x, n);
        yr += weight[n] * re_product(a, y, n), yi += weight[n] * im_product(a, y, n);
    }
    return (Pair){CMPLX(xr, xi), CMPLX(yr, yi)};
}

Matrix weighted_matrix(const Row *a, const Row *b, const float *weight, Size first, Size stop) {
    Pair x = weighted_products(a[0], b, weight, first, stop);
    Pair y = weighted_products(a[1], b, weight, first, stop);
    return (Matrix){x.x, x.y, y.x, y.y};
}

Matrix inverse(Matrix m) {
    Complex diagonal = m.xx * m.yy, determinant = diagonal - m.xy * m.yx;
    if (squared(determinant) <= 1e-12 * squared(diagonal) + 1e-300) return (Matrix){0};
    Complex by = conj(determinant) / squared(determinant);
    return (Matrix){m.yy * by, -m.xy * by, -m.yx * by, m.xx * by};
}

EXPORT void inverses(Matrix *matrices, Size count) {
    FOR(k, count) matrices[k] = inverse(matrices[k]);
}

void subtract(Row y, const Row *x, Pair mix, Size count, Row left, float *squared) {
    float ar = creal(mix.x), ai = cimag(mix.x), br = creal(mix.y), bi = cimag(mix.y);
    Row a = x[0], b = x[1];
    APART
    FOR(n, count) {
        left.re[n] = y.re[n] - ar * a.re[n] + ai * a.im[n] - br * b.re[n] + bi * b.im[n];
        left.im[n] = y.im[n] - ar * a.im[n] - ai * a.re[n] - br * b.im[n] - bi * b.re[n];
        squared[n] = power(left, n);
    }
}

static Pair solve_set(const Regression *given, Size first, Size stop, float *share) {
    const Row *x = given->x;
    Matrix gain = inverse(weighted_matrix(x, given->r, given->prior, first, stop));
    Pair mix = times(weighted_products(given->y, given->r, given->prior, first, stop), gain);
    double explained = 0, left = 0;
    for (Size n = first; n < stop; n++) {
        Complex predicted = mix.x * at(x[0], n) + mix.y * at(x[1], n);
        explained += squared(predicted), left += squared(at(given->y, n) - predicted);
    }
    *share = explained / (explained + left + 1e-20);
    return mix;
}

Pair start(const Regression *given, float *noise) {
    Size count = given->count, size = MIN(count, (count >= 96 ? 8 : 4) * MIN(given->lines, 2));
    Size sets = count / size, every = (sets + CANDIDATES - 1) / CANDIDATES, candidates = 0;
    Pair mixes[CANDIDATES];
    float shares[CANDIDATES] = {0};
    for (Size set = 0; set < sets; set += every, candidates++)
        mixes[candidates] = solve_set(given, set * size, (set + 1) * size, shares + candidates);
    float least_share = fminf(ranked(shares, candidates, candidates / 2), 0.8f);

    float planes[8][JUDGES], misfit[JUDGES];
    Row judges[4], sources[] = {given->y, given->x[0], given->x[1]};
    FOR(k, 4) judges[k] = (Row){planes[2 * k], planes[2 * k + 1]};
    Size total = 0;
    for (Size n = 0; n < count; n += 1 + count / JUDGES)
        if (given->prior[n] > TRUSTED) {
            FOR(k, 3)
                judges[k].re[total] = sources[k].re[n], judges[k].im[total] = sources[k].im[n];
            total++;
        }
    Size rank = MIN(total / 2, MAX(total / 4, 2 * size)), best = -1;
    float score = INFINITY;
    FOR(k, candidates)
        if (shares[k] >= least_share) {
            subtract(judges[0], judges + 1, mixes[k], total, judges[3], misfit);
            if (best < 0 || count_below(misfit, total, score) > rank)
                best = k, score = ranked(misfit, total, rank);
        }
    *noise = total ? score / -log1p(-(rank + 1.0) / (total + 2)) * (1 + 8.0 / (total + 1)) : 1;
    return mixes[MAX(best, 0)];
}
