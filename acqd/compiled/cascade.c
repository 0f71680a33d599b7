/* acqd/dsp/cascade.py, kernels.py and analyzer.py */
#include "loops.h"

enum { REACH = 15, RUN = 256 };

/* Every other tap is zero, so the filter runs on the even samples alone but for its centre. */
EXPORT void decimate(const double *samples, Size stride, double *out, Size out_stride,
                     Size channels, Size count, const double *restrict taps) {
    double even[RUN + REACH], centre[RUN + REACH];
    FOR(channel, channels)
        for (Size at = 0; at < count; at += RUN) {
            const double *in = samples + channel * stride + 2 * at;
            double *restrict to = out + channel * out_stride + at;
            Size run = MIN(RUN, count - at), last = run + REACH - 1;
            FOR(n, last) even[n] = in[2 * n], centre[n] = in[2 * n + 1];
            even[last] = in[2 * last];
            FETCH(in + 4 * RUN, 2 * RUN * sizeof *in);
            FOR(n, run) {
                double sum = taps[REACH] * centre[n + REACH / 2];
                FOR(k, (REACH + 1) / 2) sum += taps[2 * k] * (even[n + k] + even[n + REACH - k]);
                to[n] = sum;
            }
        }
}

/* Of one hop of samples, for two lines: what it adds to the window that it begins, and to the one
   that it ends. */
typedef union {
    Doubles vectors[8 / DOUBLES];
    Complex lines[2][2];
} Hop;
enum { HOPS = 64, TAPS = 64 };

/* Several hops are summed together, so that no sum waits for its last step. */
INLINE void sum_hops(const double *in, Size step, Size last, const Complex *kernel, Size padded,
                     Hop *hops) {
    ALIGNED Hop weights[TAPS];
    for (Size at = 0; at < step; at += TAPS) {
        Size taps = MIN(TAPS, step - at);
        FOR(n, taps)
            FOR(half, 2)
                memcpy(weights[n].lines[half], kernel + (half * step + at + n) * padded,
                       sizeof(Hop) / 2);
        for (Size hop = 0; hop <= last; hop += DOUBLES) {
            Doubles sums[DOUBLES][8 / DOUBLES] = {0};
            if (at)
                FOR(h, DOUBLES)
                    FOR(k, 8 / DOUBLES) sums[h][k] = hops[hop + h].vectors[k];
            FOR(n, taps) {
                FOR(h, DOUBLES)
                    FOR(k, 8 / DOUBLES)
                        sums[h][k] +=
                            in[MIN(hop + h, last) * step + at + n] * weights[n].vectors[k];
                FETCH(in + (HOPS + hop) * step + n * DOUBLES, 1);
            }
            FOR(h, DOUBLES)
                FOR(k, 8 / DOUBLES) hops[hop + h].vectors[k] = sums[h][k];
        }
    }
}

/* The kernel is rows × (2 step + 1) × padded lines, and the result lines × rows × windows. */
EXPORT void correlate(const double *samples, Size stride, Size step, Size channels, Size windows,
                      const Complex *kernel, Size rows, Size padded, Size lines, float *out) {
    ALIGNED Hop hops[HOPS];
    for (Size first = 0; first < windows; first += HOPS - 1)
        FOR(row, rows)
            for (Size line = 0; line < lines; line += 2) {
                const double *in = samples + row % channels * stride + first * step;
                const Complex *own = kernel + row * (2 * step + 1) * padded + line;
                Size run = MIN(HOPS - 1, windows - first);
                sum_hops(in, step, run, own, padded, hops);
                FOR(k, MIN(2, lines - line)) {
                    Wide end = *(const Wide *)(own + 2 * step * padded + k);
                    Narrow *to = (Narrow *)out + ((line + k) * rows + row) * windows + first;
                    FOR(w, run)
                        to[w] = __builtin_convertvector(*(Wide *)&hops[w].lines[0][k] +
                                                            *(Wide *)&hops[w + 1].lines[1][k] +
                                                            in[(w + 2) * step] * end,
                                                        Narrow);
                }
            }
}

/* The copy may be the samples themselves. `ends` takes all the lowest, and then all the highest. */
EXPORT void with_extremes(const double *samples, Size stride, Size channels, Size count,
                          double *copy, Size copy_stride, double *ends) {
    FOR(c, channels) {
        double low = INFINITY, high = -INFINITY, unknown = 0;
        PRAGMA(omp simd reduction(min : low) reduction(max : high) reduction(+ : unknown))
        FOR(n, count) {
            double value = copy[c * copy_stride + n] = samples[c * stride + n];
            low = MIN(value, low), high = MAX(value, high), unknown += value != value ? 1.0 : 0.0;
        }
        ends[c] = unknown ? NAN : low, ends[channels + c] = unknown ? NAN : high;
    }
}
