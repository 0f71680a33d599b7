/* acqd/dsp/cleaning/autoregression.py */
#include "loops.h"

enum { CHANNELS = 5, ABREAST = VECTOR_BYTES == 64 ? 4 : 2, RUN = ABREAST * DOUBLES };

/* With a constant number of channels, all sums stay in registers. */
INLINE void filter(const double *taps, Size lags, const double *const *in, Size channels,
                   Size count, double *out) {
    for (Size at = 0; count >= RUN && at < count; at += RUN) {
        Size first = MIN(at, count - RUN); /* the last run goes over old ground */
        Doubles sums[CHANNELS][ABREAST] = {0};
        FOR(lag, lags)
            FOR(from, channels)
                FOR(k, ABREAST) {
                    Doubles past = *(const Doubles *)(in[from] + first - lag + k * DOUBLES);
                    IN_REGISTER(past);
                    FOR(to, channels)
                        sums[to][k] += taps[(lag * channels + to) * channels + from] * past;
                }
        FOR(to, channels)
            FOR(k, ABREAST) *(Doubles *)(out + to * count + first + k * DOUBLES) = sums[to][k];
    }
    if (count < RUN)
        FOR(to, channels)
            FOR(n, count) {
                double sum = 0;
                FOR(lag, lags)
                    FOR(from, channels)
                        sum += taps[(lag * channels + to) * channels + from] * in[from][n - lag];
                out[to * count + n] = sum;
            }
}

EXPORT void filtered(const double *taps, Size lags, const double *samples, Size stride,
                     const int64_t *rows, Size channels, Size count, double *out) {
    const double *in[CHANNELS] = {0};
    FOR(k, channels) in[k] = samples + rows[k] * stride + lags - 1;
    switch (channels) {
        case 1: filter(taps, lags, in, 1, count, out); break;
        case 2: filter(taps, lags, in, 2, count, out); break;
        case 3: filter(taps, lags, in, 3, count, out); break;
        case 4: filter(taps, lags, in, 4, count, out); break;
        case 5: filter(taps, lags, in, 5, count, out); break;
    }
}

EXPORT void robust_scale(const double *values, Size stride, Size rows, Size count, float *work,
                         double *out) {
    FOR(row, rows) {
        FOR(n, count) work[n] = fabs(values[row * stride + n]);
        out[row] = ranked(work, count, count / 2) / MEDIAN_OF_NORMAL;
    }
}

/* One lag further on, a sum of products differs only by the terms at the edges of the usable
   runs. So only the oldest lag's products are summed in full. `work` holds count + size. */
EXPORT void lagged_products(const double *values, Size stride, Size channels, Size lags,
                            const uint8_t *usable, Size count, double *work, double *restrict out) {
    Size size = lags * channels, inner = size - channels;
    double *masked = work, *edge = work + count;
    memset(out, 0, size * size * sizeof *out);
    FOR(n, count + 1) {
        int sign = (n > 0 && usable[n - 1]) - (n < count && usable[n]);
        if (!sign) continue;
        FOR(lag, lags - 1)
            FOR(c, channels) edge[lag * channels + c] = values[c * stride + n + lag];
        FOR(a, inner)
            for (Size b = a; b < inner; b++)
                out[(a + channels) * size + b + channels] += sign * edge[a] * edge[b];
    }
    FOR(a, channels) {
        FOR(n, count) masked[n] = usable[n] * values[a * stride + n];
        FOR(c, channels)
            for (Size lag = 0; lag < lags; lag += 4) {
                const double *from = values + c * stride, *p = from + lag;
                const double *q = from + MIN(lag + 1, lags - 1), *r = from + MIN(lag + 2, lags - 1);
                const double *s = from + MIN(lag + 3, lags - 1);
                double sp = 0, sq = 0, sr = 0, ss = 0;
                SUMS(sp, sq, sr, ss)
                FOR(n, count) {
                    sp += masked[n] * p[n], sq += masked[n] * q[n];
                    sr += masked[n] * r[n], ss += masked[n] * s[n];
                }
                double sums[] = {sp, sq, sr, ss};
                FOR(k, MIN(4, lags - lag)) out[a * size + (lag + k) * channels + c] = sums[k];
            }
    }
    FOR(a, inner)
        for (Size b = a; b < inner; b++)
            out[(a + channels) * size + b + channels] += out[a * size + b];
    FOR(a, size)
        FOR(b, a) out[a * size + b] = out[b * size + a];
}
