/* acqd/dsp/cleaning/mains_fit.py, for frames without gaps. */
#include "fourier.h"
#include "mains.h"

enum { OVERLAP = 4, ROUNDS = 3, MOST_UNKNOWNS = 600 };
static const float SPIKE = 6, FAINT = 0.05;
/* Single precision cannot serve for higher spikes, nor for unknowns that are less determined. */
static const float HIGHEST = 1e6, LEAST_PIVOT = 0.01;

typedef struct {
    Plan plan;
    Size channels, size, unknowns, at[MOST_UNKNOWNS], wilds, wild[MOST_UNKNOWNS];
    double units[MOST_CHANNELS]; /* of what follows; zero for a constant channel */
    float tops[MOST_CHANNELS];   /* the highest spikes */
    float *steps[MOST_CHANNELS], *rest[MOST_CHANNELS];
    Row spectra[MOST_CHANNELS], free; /* `free` is 1 in the bins without a line */
    float *untaper, *work;            /* `untaper` is zero at the unknown samples */
    double *factor;                   /* MOST_UNKNOWNS² */
} Frame;
#define VARYING(c, f) \
    FOR(c, (f)->channels) \
        if ((f)->units[c])

/* Gives the unit. */
static double taper(const double *x, const double *window, Size size, float *restrict steps) {
    double sum = 0, unit = 0, origin = x[0];
    SUMS(sum, unit)
    FOR(n, size) sum += x[n] - origin, unit += fabs(x[n] - origin);
    if (!unit) return 0;
    double level = origin + sum / size, by = size / unit;
    steps[0] = by * ((x[0] - level) * window[0] - (x[size - 1] - level) * window[size - 1]);
    APART
    FOR(n, size - 1)
        steps[n + 1] = by * ((x[n + 1] - level) * window[n + 1] - (x[n] - level) * window[n]);
    FETCH(x + size, MIN(size / OVERLAP * sizeof *x, 4096));
    return unit / size;
}

/* Adds what is wild in one channel to the list. Gives 0 if it is too much or too high. */
static int list_wild(Frame *f, Size channel, float ringing) {
    Size size = f->size, hidden = 0;
    const float *rest = f->rest[channel], *untaper = f->untaper;
    float *middle = f->work, top = 0, highest = 0;
    GREATEST(top)
    FOR(n, size) top = MAX(top, fabsf(rest[n]) * untaper[n]);
    APART
    FOR(n, size / 2) middle[n] = fabsf(rest[size / 4 + n]) * untaper[size / 4 + n];
    FOR(k, f->unknowns) hidden += size / 4 <= f->at[k] && f->at[k] < size / 4 * 3;
    Size rank = MIN(hidden + (size / 2 - hidden) / 2, size / 2 - 1);
    if (f->tops[channel] && count_below(middle, size / 2, f->tops[channel] / HIGHEST) > rank)
        return 0;
    if (count_below(middle, size / 2, top * MEDIAN_OF_NORMAL / SPIKE) <= rank) return 1;
    f->tops[channel] = MAX(top, f->tops[channel]);
    float least = SPIKE * ranked(middle, size / 2, rank) / MEDIAN_OF_NORMAL;
    GREATEST(highest)
    FOR(n, size) highest = MAX(highest, untaper[n] > 0 ? fabsf(rest[n]) : 0);
    for (Size first = 0; first < size; first += 64) {
        int32_t found = 0;
#define WILD(n) ((fabsf(rest[n]) * untaper[n] > least) & (fabsf(rest[n]) > ringing * highest))
        FOR(k, 64) found += WILD(first + k);
        if (found)
            for (Size n = first; n < first + 64; n++)
                if (WILD(n)) {
                    if (f->wilds == MOST_UNKNOWNS) return 0;
                    f->wild[f->wilds++] = n;
                }
    }
    return 1;
}

/* The wild samples and their neighbours. Gives 0 if they are more than `most`. */
static int mark_unknown(Frame *f, Size most) {
    FOR(k, f->wilds)
        for (Size n = MAX(f->wild[k] - 1, 0); n < MIN(f->wild[k] + 2, f->size); n++)
            if (f->untaper[n]) {
                if (f->unknowns == most) return 0;
                f->at[f->unknowns++] = n, f->untaper[n] = 0;
            }
    return 1;
}

/* Changes the unknown steps so that nothing is left of them without the lines. Gives 0 if it
 * cannot. */
static int predict(Frame *f) {
    Size count = f->unknowns;
    double *factor = f->factor, change[MOST_UNKNOWNS];
    backward(&f->plan, f->free, f->free.re, f->work);
    FOR(a, count)
        FOR(b, a + 1) { /* Cholesky's */
            double left = f->work[MAX(f->at[a] - f->at[b], f->at[b] - f->at[a])] -
                          dot(factor + a * count, factor + b * count, b);
            if (a == b && !(left > LEAST_PIVOT)) return 0;
            factor[a * count + b] = a == b ? sqrt(left) : left / factor[b * count + b];
        }
    VARYING(c, f) {
        FOR(a, count)
            change[a] =
                (f->rest[c][f->at[a]] - dot(factor + a * count, change, a)) / factor[a * count + a];
        for (Size a = count - 1; a >= 0; a--) {
            f->steps[c][f->at[a]] -= change[a] /= factor[a * count + a];
            FOR(b, a) change[b] -= factor[a * count + b] * change[a];
        }
    }
    return 1;
}

/* Gives the number of bins that lines fill. */
static Size free_bins(Frame *f, const uint8_t *bins) {
    Size count = f->size / 2 + 1;
    int32_t taken = 0;
    float *free = f->free.re;
    SUMS(taken)
    FOR(k, count) free[k] = !bins[k], taken += bins[k];
    return taken;
}

static void find_rest(Frame *f, Size channel, Size taken) {
    if (taken) backward(&f->plan, f->spectra[channel], f->free.re, f->rest[channel]);
    else memcpy(f->rest[channel], f->steps[channel], f->size * sizeof(float));
}

/* Gives 0, with the finder untouched, for a frame that is left to NumPy. */
static int show_finder(Frame *f, Finder *finder) {
    Size taken = free_bins(f, finder->bins);
    Size most = taken ? MIN(MOST_UNKNOWNS, 2 * taken) : MOST_UNKNOWNS;
    FOR(c, f->channels) f->tops[c] = 0;
    for (int round = 0;; round++) {
        f->wilds = 0;
        VARYING(c, f) {
            forward(&f->plan, f->steps[c], f->spectra[c]);
            if (round == ROUNDS || (round && !f->tops[c]))
                continue; /* no spike can have hidden one */
            find_rest(f, c, taken);
            if (!list_wild(f, c, MIN(0.5, 2.0 * taken / finder->count))) return 0;
        }
        if (!f->wilds) break;
        if (round)
            VARYING(c, f)
                if (!f->tops[c]) find_rest(f, c, taken);
        if (!mark_unknown(f, most) || !predict(f)) return 0;
    }
    if (update(finder, f->spectra, f->units) && f->unknowns) {
        taken = free_bins(f, finder->bins);
        VARYING(c, f) find_rest(f, c, taken);
        if (predict(f))
            VARYING(c, f) forward(&f->plan, f->steps[c], f->spectra[c]);
    }
    return 1;
}

static void multiply(Row row, Row by, Size count) {
    APART
    FOR(k, count) {
        float re = row.re[k], im = row.im[k];
        row.re[k] = re * by.re[k] - im * by.im[k], row.im[k] = re * by.im[k] + im * by.re[k];
    }
}

static void subtract_lines(const float *share, const float *window, float unit, Size size,
                           const uint8_t *flags, float *lines, double *samples) {
    Size hop = size / OVERLAP;
    APART
    FOR(n, hop) samples[n] -= (~flags[n] & MISSING) * (lines[n] + unit * share[n] * window[n]);
    for (Size at = hop; at < size; at += hop) {
        APART
        for (Size n = at; n < at + hop; n++)
            lines[n - hop] = lines[n] + unit * share[n] * window[n];
    }
}

/* `tables` is the plan's, in three rows of `size`. `state` is gain, mean, level and ratio. `work`
   is 4 × channels + 14 rows of size + 2 MARGIN. `counts` holds review_in and standing, and takes
   the number of frames that are done. */
EXPORT void fit_frames(double *samples, Size stride, const uint8_t *flags, Size flag_stride,
                       Size channels, Size size, Size frames, const double *window,
                       const float *synthesis, const float *summing, float *tables, float *state,
                       double *ages, uint8_t *whole, uint8_t *bins, Size natural, Size lowest,
                       Size coarse_count, const int64_t *coarse_edges, const int64_t *coarse_below,
                       const float *coarse_way, Size fine_count, const int64_t *fine_edges,
                       const int64_t *fine_below, const float *fine_way, float *lines,
                       int64_t *notched, float *work, double *factor, int64_t *counts) {
    Size count = size / 2 + 1, area = channels * count, hop = size / OVERLAP;
    Finder finder = {channels,
                     count,
                     natural,
                     lowest,
                     state,
                     state + area,
                     state + 2 * area,
                     state + 3 * area,
                     ages,
                     whole,
                     bins,
                     counts,
                     counts + 1,
                     {coarse_count, coarse_edges, coarse_below, coarse_way},
                     {fine_count, fine_edges, fine_below, fine_way},
                     take(&work, area),
                     {0}};
    FOR(k, 3) finder.work[k] = take(&work, count + 1);
    Frame f = {.channels = channels, .size = size, .factor = factor};
    f.plan = (Plan){size,
                    {tables, tables + size},
                    tables + 2 * size,
                    take_row(&work, count),
                    take_row(&work, count)};
    FOR(c, channels) {
        f.steps[c] = take(&work, size), f.rest[c] = take(&work, size);
        f.spectra[c] = take_row(&work, count);
    }
    f.untaper = take(&work, size), f.work = take(&work, size), f.free = take_row(&work, count);
    Row undoing = take_row(&work, count);
    float *taken = take(&work, count);
    FOR(k, count)
        f.free.im[k] = 0, undoing.re[k] = summing[2 * k], undoing.im[k] = summing[2 * k + 1];
    FOR(n, size) f.untaper[n] = 1 / MAX((float)window[n], FAINT), f.work[n] = 0;

    for (counts[2] = 0; counts[2] < frames; counts[2]++, samples += hop, flags += hop) {
        FOR(c, channels) f.units[c] = taper(samples + c * stride, window, size, f.steps[c]);
        VARYING(c, &f)
            if (all_flags(flags + c * flag_stride, size) & (MISSING | CLIPPED)) return;
        if (!show_finder(&f, &finder)) return;
        FOR(k, f.unknowns) f.untaper[f.at[k]] = 1 / MAX((float)window[f.at[k]], FAINT);
        f.unknowns = 0;
        APART
        FOR(k, count) taken[k] = bins[k], notched[k] += bins[k];
        FOR(c, channels) {
            if (f.units[c]) {
                multiply(f.spectra[c], undoing, count);
                backward(&f.plan, f.spectra[c], taken, f.work);
            }
            subtract_lines(f.work, synthesis, f.units[c], size, flags + c * flag_stride,
                           lines + c * size, samples + c * stride);
        }
    }
}
