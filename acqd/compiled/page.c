/* acqd/estimate/page.py */
#include "page.h"

enum { SAMPLED = 64 };
static const float LENIENT = 3;

static float typical(const float *pairs, Size count) {
    float sizes[SAMPLED];
    Size found = 0;
    for (Size n = 0; n < count; n += 1 + count / SAMPLED)
        found += (sizes[found] = sqrt(squared(CMPLX(pairs[2 * n], pairs[2 * n + 1])))) > 0;
    return found ? ranked(sizes, found, (found - 1) / 2) : 1e-6f;
}

static void mark_signal(const float *strength, Size count, Size lines, Fit *f, float *signal) {
    memcpy(f->work, strength, count * sizeof *strength);
    precision_around(f->work, f->sides, count, lines, signal);
    FOR(n, count) signal[n] = 1 / signal[n];
    float least = 0.1f * ranked(signal, count, count / 2);
    FOR(n, count) signal[n] = signal[n] > least;
}

INLINE float shortfall_of(float inlier) { return 4 / (inlier + TINY) - 4; }

/* Each product is formed once, for the weights of all outputs. */
static void cross_powers(const Row *scaled, Size rows, float *const *weights, Size first, Size stop,
                         const double *scale, const double *noise, Complex *out) {
    const float *u = weights[0], *v = weights[1], *w = weights[2];
    FOR(a, rows)
        FOR(b, a + 1) {
            Row x = scaled[a], y = scaled[b];
            float ur = 0, ui = 0, vr = 0, vi = 0, wr = 0, wi = 0;
            SUMS(ur, ui, vr, vi, wr, wi)
            for (Size n = first; n < stop; n++) {
                float re = re_product(x, y, n), im = im_product(x, y, n);
                ur += u[n] * re, vr += v[n] * re, wr += w[n] * re;
                ui += u[n] * im, vi += v[n] * im, wi += w[n] * im;
            }
            Complex sums[] = {CMPLX(ur, ui), CMPLX(vr, vi), CMPLX(wr, wi)};
            FOR(k, OUTPUTS) {
                Complex sum =
                    (a == b ? creal(sums[k]) : sums[k]) * (scale[a] * scale[b] / noise[k]);
                out[(k * rows + a) * rows + b] = sum, out[(k * rows + b) * rows + a] = conj(sum);
            }
        }
}

/* `work` is 35 arrays of windows × lines + MARGIN. */
EXPORT void weighted_sums(const float *values, Size stride, Size rows, Size windows, Size lines,
                          const uint8_t *usable, const int64_t *edges, Size stretches, float *work,
                          Complex *parts, double *summed, Complex *scatter, double *counts,
                          double *stiff_counts) {
    Size count = windows * lines, reference = rows == ROWS ? RX : HX;
    Row scaled[ROWS];
    double scale[ROWS], noise[OUTPUTS];
    FOR(k, rows) {
        const float *pairs = values + 2 * k * stride;
        float by = 1 / (scale[k] = typical(pairs, count));
        Row row = scaled[k] = take_row(&work, count);
        APART
        FOR(n, count) row.re[n] = by * pairs[2 * n], row.im[n] = by * pairs[2 * n + 1];
    }
    Fit f;
    float *weights[OUTPUTS], *prior, *signal, *trust, *shortfall, *strength;
    float **arrays[] = {&f.residual, &f.inlier,  &f.calm,    &f.limit,   &f.steady,   &f.work,
                        &f.sides,    &f.left.re, &f.left.im, weights,    weights + 1, weights + 2,
                        &prior,      &signal,    &trust,     &shortfall, &strength};
    FOR(k, sizeof arrays / sizeof *arrays) *arrays[k] = take(&work, count);
    const Row *r = scaled + reference;
    Row rx = r[0], ry = r[1];
    APART
    FOR(n, count) strength[n] = power(rx, n) + power(ry, n);
    mark_signal(strength, count, lines, &f, signal);

    FOR(n, count) prior[n] = trust[n] = 1, shortfall[n] = 0;
    f.weight = weights[0];
    if (reference == RX)
        FOR(h, 2) {
            fit(&(Regression){scaled[h], r, r, prior, signal, count, lines}, 2, LENIENT, &f);
            APART
            FOR(n, count) {
                int worse = !h | (f.weight[n] < trust[n]);
                shortfall[n] = worse ? shortfall_of(f.inlier[n]) : shortfall[n];
                trust[n] = worse ? f.weight[n] : trust[n];
            }
        }
    FOR(k, OUTPUTS) {
        const uint8_t *own = usable + k * windows;
        if (lines == 1) {
            APART
            FOR(n, count) prior[n] = own[n] * trust[n];
        } else {
            FOR(n, count) prior[n] = own[n / lines] * trust[n];
        }
        float *weight = f.weight = weights[k], *spread = f.work;
        fit(&(Regression){scaled[FIRST_OUTPUT + k], scaled, r, prior, signal, count, lines}, 12, 1,
            &f);
        noise[k] = f.quiet * scale[FIRST_OUTPUT + k] * scale[FIRST_OUTPUT + k];

        const float *inlier = f.inlier, *residual = f.residual;
        float squares = 0, leverage = 0, soft = 0;
        SUMS(squares, leverage, soft)
        FOR(n, count) {
            float pull = weight[n] * strength[n];
            leverage += pull, soft += pull * (shortfall_of(inlier[n]) + shortfall[n]);
            squares += weight[n] * weight[n], spread[n] = weight[n] * weight[n] * residual[n];
        }
        double stiffness = MIN(MAX(1 - soft / (leverage + 1e-30), 0.3), 1), total = 0;
        Matrix m = weighted_matrix(r, r, spread, 0, count);
        Complex sums[] = {m.xx, m.xy, m.yx, m.yy};
        FOR(e, 4)
            scatter[4 * k + e] = sums[e] * scale[reference + e / 2] * scale[reference + e % 2] /
                                 (f.quiet * noise[k] * stiffness * stiffness);
        FOR(s, stretches) {
            float sum = 0;
            SUMS(sum)
            for (Size n = edges[s] * lines; n < edges[s + 1] * lines; n++) sum += weight[n];
            total += summed[s * OUTPUTS + k] = sum;
        }
        counts[k] = total * total / MAX(squares, 1e-30), stiff_counts[k] = counts[k] * stiffness;
    }
    FOR(s, stretches)
        cross_powers(scaled, rows, weights, edges[s] * lines, edges[s + 1] * lines, scale, noise,
                     parts + s * OUTPUTS * rows * rows);
}
