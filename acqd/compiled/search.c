/* acqd/dsp/cleaning/search.py. The filter works on first differences, in single precision. */
#include "loops.h"

enum { CHANNELS = 5, ORDER = 12, MEMORY = ORDER + 1, LAGS = MEMORY + 1, LOCAL = 128, LEAD = 3 };
enum { CROWDED = 128, RUN = 256, ABREAST = VECTOR_BYTES == 64 ? 4 : 2 };
static const float OUTSTANDING = 45, UNUSUAL = 16, STRONG = 4 * OUTSTANDING;

typedef struct {
    Size channels;
    double *samples[CHANNELS];
    uint8_t *flags[CHANNELS];
    const double *taps;
    float on_steps[ORDER + 1][CHANNELS][CHANNELS]; /* lags × from × to */
    ALIGNED float steps[CHANNELS][RUN + FLOATS + ORDER], innovations[CHANNELS][RUN];
} Stream;

/* With a constant number of channels, all sums stay in registers. */
INLINE void filter(Stream *s, Size channels, Size first, Size count) {
    for (Size at = 0; at < count; at += ABREAST * FLOATS) {
        Floats sums[CHANNELS][ABREAST] = {0};
        FOR(from, channels)
            FETCH(s->samples[from] + first + RUN + at, ABREAST * FLOATS * sizeof(double));
        FOR(lag, ORDER + 1)
            FOR(from, channels)
                FOR(k, ABREAST) {
                    Floats past = ((Floats *)(s->steps[from] + ORDER + at - lag))[k];
                    IN_REGISTER(past);
                    FOR(to, channels) sums[to][k] += s->on_steps[lag][from][to] * past;
                }
        FOR(to, channels)
            FOR(k, ABREAST) ((Floats *)(s->innovations[to] + at))[k] = sums[to][k];
    }
}

/* Of at most RUN samples. */
static void innovate(Stream *s, Size first, Size count) {
    FOR(c, s->channels) {
        const double *x = s->samples[c] + first - MEMORY;
        float *steps = s->steps[c];
        APART
        FOR(n, count + ORDER) steps[n] = x[n + 1] - x[n];
    }
    switch (s->channels) {
        case 1: filter(s, 1, first, count); break;
        case 2: filter(s, 2, first, count); break;
        case 3: filter(s, 3, first, count); break;
        case 4: filter(s, 4, first, count); break;
        case 5: filter(s, 5, first, count); break;
    }
    FOR(c, s->channels) {
        const uint8_t *flags = s->flags[c] + first - MEMORY;
        if (!(all_flags(flags, count + MEMORY) & (MISSING | CLIPPED))) continue;
        FOR(at, count + MEMORY)
            if (flags[at] & CLIPPED || (flags[at] & (MISSING | REPAIRED)) == MISSING)
                FOR(to, s->channels)
                    for (Size n = MAX(at - MEMORY, 0); n < MIN(at + 1, count); n++)
                        s->innovations[to][n] = 0;
    }
}

/* Of the latest innovations. Without a scale it is one. */
static void chi_squared(const Stream *s, const double *scale, Size count, float *restrict out) {
    FOR(n, count) out[n] = 0;
    FOR(c, s->channels) {
        float by = scale ? 1 / scale[c] : 1;
        FOR(n, count) out[n] += (by * s->innovations[c][n]) * (by * s->innovations[c][n]);
    }
}

static Size first_loud(Stream *s, const double *scale, Size at, Size stop) {
    for (; at < stop; at += RUN) {
        ALIGNED float chi2[RUN];
        Size run = MIN(RUN, stop - at);
        innovate(s, at, run), chi_squared(s, scale, run, chi2);
        if (count_below(chi2, run, OUTSTANDING) < run)
            FOR(n, run)
                if (chi2[n] > OUTSTANDING) return at + n;
    }
    return stop;
}

static Size first_outstanding(Stream *s, double *scale, Size at, Size stop, int64_t *until) {
    while (at < stop) {
        if (at >= *until) {
            if ((at = first_loud(s, NULL, at, stop)) == stop) break;
            innovate(s, at - LOCAL, LOCAL);
            FOR(c, s->channels) {
                float *sizes = s->innovations[c];
                FOR(n, LOCAL) sizes[n] = fabsf(sizes[n]);
                scale[c] = MAX(1, ranked(sizes, LOCAL, LOCAL / 2) / MEDIAN_OF_NORMAL);
            }
            *until = at + LOCAL;
        }
        Size end = MIN(*until, stop);
        if ((at = first_loud(s, scale, at, end)) < end) break;
    }
    return at;
}

static int take_spike(Stream *s, const double *scale, const uint8_t *allowed, Size at) {
    Size channels = s->channels, best = 0;
    double along[CHANNELS] = {0}, power[CHANNELS] = {0}, all = 0;
    innovate(s, at, LAGS);
    FOR(lag, LAGS)
        FOR(to, channels)
            FOR(c, channels) {
                double tap = s->taps[(lag * channels + to) * channels + c];
                double by = 1 / (scale[to] * scale[to]);
                along[c] += by * tap * s->innovations[to][lag], power[c] += by * tap * tap;
            }
    FOR(c, channels)
        if (along[c] * along[c] / power[c] > along[best] * along[best] / power[best]) best = c;
    double height = along[best] / power[best];
    if (!allowed[best] || !(height * along[best] > STRONG)) return 0;
    float left[LAGS];
    FOR(lag, LAGS)
        FOR(to, channels)
            s->innovations[to][lag] -= height * s->taps[(lag * channels + to) * channels + best];
    chi_squared(s, scale, LAGS, left);
    FOR(lag, LAGS) all += left[lag] > OUTSTANDING ? INFINITY : left[lag];
    if (!(all < 2 * channels * LAGS)) return 0;
    s->samples[best][at] -= height, s->flags[best][at] |= REPAIRED;
    return 1;
}

/* `places` holds at, until and the two earliest places for spikes. It takes at, until, the lead and
   the number of spikes. */
EXPORT void search(const double *taps, const int64_t *rows, Size channels, double *samples,
                   Size stride, uint8_t *flags, Size flag_stride, Size count, Size stop,
                   double *scale, const uint8_t *allowed, int64_t *places, int64_t *spikes) {
    Stream s = {.channels = channels, .taps = taps};
    FOR(c, channels)
        s.samples[c] = samples + rows[c] * stride, s.flags[c] = flags + rows[c] * flag_stride;
    FOR(to, channels)
        FOR(from, channels) {
            double sum = 0;
            FOR(lag, ORDER + 1)
                s.on_steps[lag][from][to] = sum += taps[(lag * channels + to) * channels + from];
        }
    Size at = places[0], earliest = places[2], then = places[3], taken = 0, lead = 0;
    while ((at = first_outstanding(&s, scale, at, stop, places + 1)) < stop) {
        if (at < earliest || at + LAGS > count || !take_spike(&s, scale, allowed, at)) break;
        earliest = then, then = at + CROWDED, spikes[taken++] = at++;
    }
    float before[LEAD];
    innovate(&s, at - LEAD, LEAD), chi_squared(&s, at < stop ? scale : NULL, LEAD, before);
    while (lead < LEAD && before[LEAD - 1 - lead] > UNUSUAL) lead++;
    places[0] = at, places[2] = lead, places[3] = taken;
}
