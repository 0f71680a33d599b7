/* acqd/dsp/cleaning/mains_fit.py */
#include "loops.h"

enum { TELLING = 512 };
static const double SPIKE = 6, FAINT = 0.05;

EXPORT void tapered_steps(const double *samples, Size stride, Size channels, Size count,
                          const uint8_t *unknown, const double *window, double *restrict steps,
                          uint8_t *restrict unknown_steps) {
    FOR(c, channels) {
        double sum = 0, known = 0;
        SUMS(sum, known) FOR(n, count) sum += !unknown[n] * samples[n], known += !unknown[n];
        double level = sum / MAX(known, 1);
#define STEP(n, before) \
    unknown_steps[n] = unknown[n] | unknown[before], \
    steps[n] = !unknown_steps[n] * \
               ((samples[n] - level) * window[n] - (samples[before] - level) * window[before])
        STEP(0, count - 1);
        for (Size n = 1; n < count; n++) STEP(n, n - 1);
        samples += stride, unknown += count, steps += count, unknown_steps += count;
    }
}

EXPORT void wild_samples(const double *rest, Size stride, Size channels, Size count,
                         const uint8_t *unknown, const double *window, const double *ringing,
                         uint8_t *restrict wild) {
    FOR(c, channels) {
        float scaled[2 * TELLING];
        Size telling = 0;
        for (Size n = 0; n < count; n += count / TELLING | 1)
            if (!unknown[n] && window[n] > FAINT) scaled[telling++] = fabs(rest[n]) / window[n];
        double least = telling ? SPIKE * ranked(scaled, telling, telling / 2) / 0.6745 : INFINITY;
        double highest = 0;
        PRAGMA(omp simd reduction(max : highest))
        FOR(n, count) highest = MAX(highest, !unknown[n] * fabs(rest[n]));
        FOR(n, count) wild[n] |= !unknown[n] * fabs(rest[n]) >
                                 MAX(least * MAX(window[n], FAINT), *ringing * highest);
        rest += stride, unknown += count;
    }
}
