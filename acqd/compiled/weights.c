/* acqd/estimate/weights.py */
#include "page.h"

static const float REJECT = 12, QUIETEST = 2.5, SLACK = 1.5, LEVERAGE = 15, UNTRIMMED = 1.05;
static const double CONVERGED = 0.2 * 0.2, FALLING = 0.95;
enum { SET = 16, SETTLED_ROUND = 2 };

/* `values` is spoilt. It and `sides` have room for 8 more at either end. */
void precision_around(float *values, float *sides, Size count, Size lines, float *out) {
    if (lines == 1) {
        FOR(k, 4) values[k - 4] = values[8 - k], values[count + k] = values[count - 6 - k];
        APART
        FOR(n, count + 5)
            sides[n] =
                2 * SLACK / (values[n - 4] + values[n - 3] + values[n - 2] + values[n - 1] + TINY);
        APART
        FOR(n, count) out[n] = sides[n] + sides[n + 5];
        return;
    }
    Size windows = count / lines;
    FOR(w, windows) {
        float sum = 0;
        FOR(k, lines) sum += values[w * lines + k];
        values[w] = sum / lines;
    }
    values[-1] = values[1], values[windows] = values[windows - 2];
    FOR(w, windows + 1) sides[w] = SLACK / (values[w - 1] + values[w] + TINY);
    FOR(w, windows)
        FOR(k, lines) out[w * lines + k] = sides[w] + sides[w + 1];
}

/* No more than `noise`. It seldom is less, which a count shows sooner than a ranking. */
static float quietest(const Regression *given, Fit *f, float noise) {
    Size count = given->count, rank = count / 20;
    const float *prior = given->prior, *signal = given->signal;
    float *around = f->calm;
    memcpy(f->work, f->residual, count * sizeof *f->work);
    precision_around(f->work, f->sides, count, given->lines, around);
    APART
    FOR(n, count)
        around[n] = prior[n] * signal[n] > TRUSTED ? QUIETEST * SLACK / around[n] : INFINITY;
    return count_below(around, count, noise) > rank ? ranked(around, count, rank) : noise;
}

/* `weight` holds the shape. */
static void cap_leverage(const Regression *given, Fit *f) {
    const float *prior = given->prior, *shape = f->weight;
    float *weight = f->work, *steady = f->steady, total = 0;
    SUMS(total)
    FOR(n, given->count) total += weight[n] = prior[n] * shape[n];
    Matrix m = inverse(weighted_matrix(given->r, given->r, weight, 0, given->count));
    double by = MAX(total, 1) / (2 * LEVERAGE);
    float xx = by * creal(m.xx), yy = by * creal(m.yy);
    float re = 2 * by * creal(m.xy), im = 2 * by * cimag(m.xy);
    Row x = given->r[0], y = given->r[1];
    APART
    FOR(n, given->count) {
        float own = xx * power(x, n) + yy * power(y, n);
        float excess = weight[n] * (own + re * re_product(x, y, n) + im * im_product(x, y, n));
        steady[n] = prior[n] / MAX(excess, 1);
    }
}

static void agree(const Regression *given, Fit *f, Size size) {
    if (given->count < 4 * size) return;
    for (Size first = 0, stop = size; stop <= given->count; first += size, stop += size) {
        float high = 0, own = 0, *weight = f->work;
        SUMS(high)
        for (Size n = first; n < stop; n++) high += f->limit[n];
        if ((high = high / (REJECT * f->quiet * size) - 1.2f) <= 0) continue;
        for (Size n = first; n < stop; n++)
            weight[n] = f->steady[n] * f->weight[n], own += weight[n] * f->residual[n];
        Matrix h = weighted_matrix(given->x, given->x, weight, first, stop);
        Pair cross = weighted_products(f->left, given->x, weight, first, stop);
        double explained = coherence(creal(h.xx), creal(h.yy), h.xy, cross.x, cross.y, own);
        float doubt = MIN(MAX(4 * explained - 1.2, 0), 1) * MIN(high, 1);
        for (Size n = first; n < stop; n++) f->steady[n] *= 1 - doubt;
    }
}

/* Of one element of the solution, whose gain from the reference's rows is x and y. */
static double variance(Complex x, Complex y, Matrix own) {
    return fabs(creal(conj(x) * (own.xx * x + own.xy * y) + conj(y) * (own.yx * x + own.yy * y)));
}

void fit(const Regression *given, int rounds, float leniency, Fit *f) {
    Size count = given->count;
    float *weight = f->weight, *residual = f->residual, *inlier = f->inlier, *calm = f->calm;
    float *limit = f->limit, *steady = f->steady, *work = f->work;
    Pair mix = start(given, &f->quiet);
    subtract(given->y, given->x, mix, count, f->left, residual);
    float quiet = quietest(given, f, f->quiet) + TINY;
    FOR(n, count) limit[n] = REJECT * quiet;
    for (int step = 0;; step++) {
        f->quiet = quiet;
        APART
        FOR(n, count) work[n] = MIN(residual[n], limit[n]);
        precision_around(work, f->sides, count, given->lines, calm);
        float by = 1 / (leniency * REJECT * quiet);
        APART
        FOR(n, count) {
            calm[n] = MIN(quiet * calm[n], 1);
            limit[n] = REJECT * quiet / calm[n];
            float share = MIN(residual[n] * calm[n] * by, 1);
            inlier[n] = 1 - share * share;
            weight[n] = calm[n] * inlier[n] * inlier[n];
        }
        if (step == 0 || step == SETTLED_ROUND) cap_leverage(given, f);
        if (step == SETTLED_ROUND) agree(given, f, SET * MIN(given->lines, 2));
        float total = 0, noise = 0;
        SUMS(total, noise)
        FOR(n, count) total += weight[n] *= steady[n], noise += weight[n] * calm[n] * residual[n];
        if (step == rounds - 1) return;

        Matrix gain = inverse(weighted_matrix(given->x, given->r, weight, 0, count));
        Pair change = times(weighted_products(f->left, given->r, weight, 0, count), gain);
        total = MAX(total, TINY);
        noise = noise / total * (total + 2) / total * UNTRIMMED + TINY;
        if (step >= SETTLED_ROUND && noise > FALLING * quiet) {
            Matrix own = weighted_matrix(given->r, given->r, weight, 0, count);
            if (squared(change.x) <= CONVERGED * quiet * variance(gain.xx, gain.yx, own) &&
                squared(change.y) <= CONVERGED * quiet * variance(gain.xy, gain.yy, own))
                return;
        }
        quiet = noise, mix = (Pair){mix.x + change.x, mix.y + change.y};
        subtract(given->y, given->x, mix, count, f->left, residual);
    }
}
