/* Stockham's transform of radix 4, on the even and odd samples as one complex series. */
#include "fourier.h"

#define VECTOR(array, at) (*(Floats *)((array) + (at)))
#define LEADER(lane, group) (lane / group * group)
#define LOW(lane, group) (lane / group % 2 * FLOATS + lane / group / 2 * group + lane % group)
#define HIGH(lane, group) (LOW(lane, group) + FLOATS / 2)
#define IN_GROUPS(a, b, f) \
    (group == 1 ? SHUFFLED(int32_t, a, b, EACH_FLOAT(f, 1)) \
                : SHUFFLED(int32_t, a, b, EACH_FLOAT(f, 4)))

/* The four take turns, in groups of so many values. */
INLINE void interleave(const Floats *y, Size group, float *to) {
    Floats a[] = {IN_GROUPS(y[0], y[2], LOW), IN_GROUPS(y[0], y[2], HIGH)};
    Floats b[] = {IN_GROUPS(y[1], y[3], LOW), IN_GROUPS(y[1], y[3], HIGH)};
    FOR(k, 2) {
        VECTOR(to, 2 * k * FLOATS) = IN_GROUPS(a[k], b[k], LOW);
        VECTOR(to, (2 * k + 1) * FLOATS) = IN_GROUPS(a[k], b[k], HIGH);
    }
}

/* The values of a `group` share their turns, and stay together. */
INLINE void pass(Row x, Row y, const float *turns, Size quarter, Size group, int within_vector) {
    for (Size at = 0; at < quarter; at += FLOATS) {
        Size first = at & -group;
        Floats r[4], i[4], w[6];
        FOR(k, 4) r[k] = VECTOR(x.re, at + k * quarter), i[k] = VECTOR(x.im, at + k * quarter);
        FOR(k, 6) {
            if (!within_vector) w[k] = turns[k * quarter + first] - (Floats){0};
            else w[k] = VECTOR(turns, k * quarter + at), w[k] = IN_GROUPS(w[k], w[k], LEADER);
        }
        Floats re[] = {(r[0] + r[2]) + (r[1] + r[3]), (r[0] - r[2]) + (i[1] - i[3]),
                       (r[0] + r[2]) - (r[1] + r[3]), (r[0] - r[2]) - (i[1] - i[3])};
        Floats im[] = {(i[0] + i[2]) + (i[1] + i[3]), (i[0] - i[2]) - (r[1] - r[3]),
                       (i[0] + i[2]) - (i[1] + i[3]), (i[0] - i[2]) + (r[1] - r[3])};
        FOR(k, 3) {
            Floats a = re[k + 1], b = im[k + 1];
            re[k + 1] = a * w[2 * k] - b * w[2 * k + 1];
            im[k + 1] = a * w[2 * k + 1] + b * w[2 * k];
        }
        if (within_vector)
            interleave(re, group, y.re + 4 * at), interleave(im, group, y.im + 4 * at);
        else
            FOR(k, 4) {
                VECTOR(y.re, at + 3 * first + k * group) = re[k];
                VECTOR(y.im, at + 3 * first + k * group) = im[k];
            }
    }
}

/* Of size / 2 values. Both rows are spoilt, and the one that holds the result is returned. */
static Row transform(const Plan *plan, Row x, Row y) {
    Size count = plan->size / 2, group = 16;
    pass(x, y, plan->turns, count / 4, 1, 1);
    pass(y, x, plan->turns, count / 4, 4, 4 < FLOATS);
    for (Row spare; count / group % 4 == 0; group *= 4, spare = x, x = y, y = spare)
        pass(x, y, plan->turns, count / 4, group, 0);
    Size radix = count / group; /* what is left is small enough for the plain sums */
    if (radix == 1) return x;
    FOR(k, radix)
        FOR(j, radix) {
            Size turn = 2 * group * (j * k % radix);
            float c = plan->circle.re[turn], s = plan->circle.im[turn];
            for (Size at = 0, to = k * group; at < group; at += FLOATS, to += FLOATS) {
                Floats re = VECTOR(x.re, j * group + at), im = VECTOR(x.im, j * group + at);
                if (!j) VECTOR(y.re, to) = re, VECTOR(y.im, to) = im;
                else VECTOR(y.re, to) += c * re - s * im, VECTOR(y.im, to) += c * im + s * re;
            }
        }
    return y;
}

/* From the complex series' spectrum to the samples' for a sign of 1, and back for −1. On the way
   back it is first multiplied by the `factor`. */
INLINE void untangle(const Plan *plan, Row in, const float *factor, float sign, float scale,
                     Row out) {
    Size count = plan->size / 2;
    Row circle = plan->circle;
    APART
    FOR(k, count) {
        float own = sign > 0 ? scale : scale * factor[k];
        float other = sign > 0 ? scale : scale * factor[count - k];
        float sum_re = own * in.re[k] + other * in.re[count - k];
        float re = own * in.re[k] - other * in.re[count - k];
        float sum_im = own * in.im[k] - other * in.im[count - k];
        float im = own * in.im[k] + other * in.im[count - k];
        out.re[k] = sum_re + circle.im[k] * re + sign * circle.re[k] * im;
        out.im[k] = sum_im + circle.im[k] * im - sign * circle.re[k] * re;
    }
}

void forward(const Plan *plan, const float *samples, Row spectrum) {
    Size count = plan->size / 2;
    Row z = plan->a;
    APART
    FOR(n, count) z.re[n] = samples[2 * n], z.im[n] = samples[2 * n + 1];
    z = transform(plan, z, plan->b);
    z.re[count] = z.re[0], z.im[count] = z.im[0];
    untangle(plan, z, NULL, 1, 0.5f, spectrum);
    spectrum.re[count] = z.re[0] - z.im[0], spectrum.im[count] = 0;
}

void backward(const Plan *plan, Row spectrum, const float *factor, float *samples) {
    Size count = plan->size / 2;
    Row a = plan->a, b = plan->b;
    untangle(plan, spectrum, factor, -1, 1.0f / plan->size, a);
    Row z = transform(plan, (Row){a.im, a.re}, b); /* swapping the parts reverses the transform */
    APART
    FOR(n, count) samples[2 * n] = z.im[n], samples[2 * n + 1] = z.re[n];
}
