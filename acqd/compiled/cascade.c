/* acqd/dsp/cascade.py, kernels.py and analyzer.py */
#include "loops.h"

enum { REACH = 15, RUN = 512, TOGETHER = 8 };

/* Every other tap is zero, so the filter runs on the even samples alone but for its centre. */
EXPORT void decimate(const double *samples, Size stride, double *out, Size out_stride,
                     Size channels, Size count, const double *restrict taps) {
    double even[RUN + REACH], centre[RUN + REACH];
    FOR(channel, channels) for (Size at = 0; at < count; at += RUN) {
        const double *in = samples + channel * stride + 2 * at;
        double *restrict to = out + channel * out_stride + at;
        Size run = MIN(RUN, count - at), last = run + REACH - 1;
        FOR(n, last) even[n] = in[2 * n], centre[n] = in[2 * n + 1];
        even[last] = in[2 * last];
        FOR(n, run) {
            double sum = taps[REACH] * centre[n + REACH / 2];
            FOR(k, (REACH + 1) / 2) sum += taps[2 * k] * (even[n + k] + even[n + REACH - k]);
            to[n] = sum;
        }
    }
}

#if VECTOR_BYTES > 16
typedef double Lines __attribute__((vector_size(32), aligned(8), may_alias));
#else
typedef Doubles Lines;
#endif
enum { LINES = sizeof(Lines) / sizeof(Complex) };

/* The kernel is rows × span × padded lines, and the result lines × rows × windows. Several windows
   are summed together, so that no sum waits for its last step. */
EXPORT void correlate(const double *samples, Size stride, Size step, Size channels, Size windows,
                      const Complex *kernel, Size rows, Size span, Size padded, Size lines,
                      float *out) {
    FOR(row, rows) for (Size line = 0; line < lines; line += LINES)
        for (Size first = 0; first < windows; first += TOGETHER) {
            const double *frames[TOGETHER];
            FOR(w, TOGETHER)
                frames[w] = samples + row % channels * stride + MIN(first + w, windows - 1) * step;
            Lines sums[TOGETHER] = {0};
            FOR(n, span) {
                Lines weights = *(const Lines *)(kernel + (row * span + n) * padded + line);
                FOR(w, TOGETHER) sums[w] += frames[w][n] * weights;
            }
            FOR(k, LINES) if (line + k < lines) {
                float pairs[2 * TOGETHER], *to = out + 2 * (((line + k) * rows + row) * windows + first);
                FOR(w, TOGETHER) pairs[2 * w] = sums[w][2 * k], pairs[2 * w + 1] = sums[w][2 * k + 1];
                if (first + TOGETHER <= windows) memcpy(to, pairs, sizeof pairs);
                else memcpy(to, pairs, 2 * (windows - first) * sizeof *to);
            }
        }
}

/* The copy may be the samples themselves. `ends` takes all the lowest, and then all the highest. */
EXPORT void with_extremes(const double *samples, Size stride, Size channels, Size count,
                          double *copy, double *ends) {
    FOR(c, channels) {
        double low = INFINITY, high = -INFINITY, unknown = 0;
        PRAGMA(omp simd reduction(min : low) reduction(max : high) reduction(+ : unknown))
        FOR(n, count) {
            double value = copy[c * count + n] = samples[c * stride + n];
            low = MIN(value, low), high = MAX(value, high), unknown += value != value ? 1.0 : 0.0;
        }
        ends[c] = unknown ? NAN : low, ends[channels + c] = unknown ? NAN : high;
    }
}
