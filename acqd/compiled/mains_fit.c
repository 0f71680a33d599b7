/* acqd/dsp/cleaning/mains_fit.py, for frames without gaps. */
#include "fourier.h"
#include "mains.h"

enum { OVERLAP = 4, ROUNDS = 3, MOST_UNKNOWNS = 600 };
static const float SPIKE = 6, FAINT = 0.05;
/* Single precision cannot serve for higher spikes, nor for unknowns that are less determined. */
static const float HIGHEST = 1e6, LEAST_PIVOT = 0.01;

typedef struct {
    Plan plan;
    Size channels, size, unknowns, at[MOST_UNKNOWNS];
    double units[MOST_CHANNELS]; /* of what follows; zero for a constant channel */
    float tops[MOST_CHANNELS];   /* the highest spikes */
    float *steps[MOST_CHANNELS], *rest[MOST_CHANNELS];
    Row spectra[MOST_CHANNELS], free; /* `free` is 1 in the bins without a line */
    float *known, *wild, *work, *untaper;
    double *factor; /* MOST_UNKNOWNS² */
} Frame;

/* Gives the unit. */
static double taper(const double *x, const double *window, Size size, float *restrict steps) {
    double sum = 0, unit = 0, origin = x[0];
    SUMS(sum, unit) FOR(n, size) sum += x[n] - origin, unit += fabs(x[n] - origin);
    if (!unit) return 0;
    double level = origin + sum / size, by = size / unit;
    steps[0] = by * ((x[0] - level) * window[0] - (x[size - 1] - level) * window[size - 1]);
    APART FOR(n, size - 1)
        steps[n + 1] = by * ((x[n + 1] - level) * window[n + 1] - (x[n] - level) * window[n]);
    FETCH(x + size, MIN(size / OVERLAP * sizeof *x, 4096));
    return unit / size;
}

/* Marks what is wild in one channel. Gives 0 if nothing is, and −1 if a spike was too high. */
static int mark_wild(Frame *f, Size channel, float ringing) {
    Size size = f->size, hidden = 0;
    const float *rest = f->rest[channel], *known = f->known, *untaper = f->untaper;
    float *scaled = f->work, *middle = scaled + size / 4, *wild = f->wild, top = 0, highest = 0;
    GREATEST(top) FOR(n, size) scaled[n] = known[n] * fabsf(rest[n]) * untaper[n], top = MAX(top, scaled[n]);
    FOR(k, MIN(f->unknowns, MOST_UNKNOWNS)) hidden += size / 4 <= f->at[k] && f->at[k] < size / 4 * 3;
    Size rank = MIN(hidden + (size / 2 - hidden) / 2, size / 2 - 1);
    if (f->tops[channel] && count_below(middle, size / 2, f->tops[channel] / HIGHEST) > rank) return -1;
    if (count_below(middle, size / 2, top * MEDIAN_OF_NORMAL / SPIKE) <= rank) return 0;
    float least = SPIKE * ranked(middle, size / 2, rank) / MEDIAN_OF_NORMAL;
    GREATEST(highest) FOR(n, size) highest = MAX(highest, known[n] * fabsf(rest[n]));
    APART FOR(n, size) wild[n] += (scaled[n] > least) & (fabsf(rest[n]) > ringing * highest);
    f->tops[channel] = MAX(top, f->tops[channel]);
    return 1;
}

/* Gives whether there are any new ones. There may then be too many to list. */
static int list_unknowns(Frame *f) {
    Size before = f->unknowns;
    for (Size first = 0; first < f->size; first += 64) {
        if (count_below(f->wild + first, 64, 1) == 64) continue;
        for (Size at = first; at < first + 64; at++) if (f->wild[at])
            for (Size n = MAX(at - 1, 0); n < MIN(at + 2, f->size); n++) if (f->known[n]) {
                if (f->unknowns < MOST_UNKNOWNS) f->at[f->unknowns] = n;
                f->unknowns++, f->known[n] = 0;
            }
    }
    return f->unknowns > before;
}

/* Changes the unknown steps so that nothing is left of them without the lines. Gives 0 if it cannot. */
static int predict(Frame *f) {
    Size count = f->unknowns;
    double *factor = f->factor, change[MOST_UNKNOWNS];
    backward(&f->plan, f->free, f->free, f->work);
    FOR(a, count) FOR(b, a + 1) { /* Cholesky's */
        double left = f->work[MAX(f->at[a] - f->at[b], f->at[b] - f->at[a])] -
                      dot(factor + a * count, factor + b * count, b);
        if (a == b && !(left > LEAST_PIVOT)) return 0;
        factor[a * count + b] = a == b ? sqrt(left) : left / factor[b * count + b];
    }
    FOR(c, f->channels) if (f->units[c]) {
        FOR(a, count) change[a] =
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
    SUMS(taken) FOR(k, count) free[k] = !bins[k], taken += bins[k];
    return taken;
}

/* Frame.search. Gives 0, with the finder untouched, for a frame that is left to NumPy. */
static int search(Frame *f, Finder *finder) {
    Size size = f->size, taken = free_bins(f, finder->bins);
    float *known = f->known;
    f->unknowns = 0;
    FOR(c, f->channels) f->tops[c] = 0;
    FOR(n, size) known[n] = 1;
    for (int round = 0;; round++) {
        int found = 0;
        memset(f->wild, 0, size * sizeof *f->wild);
        FOR(c, f->channels) if (f->units[c]) {
            forward(&f->plan, f->steps[c], f->spectra[c]);
            if (round == ROUNDS) continue;
            if (taken) backward(&f->plan, f->spectra[c], f->free, f->rest[c]);
            else memcpy(f->rest[c], f->steps[c], size * sizeof(float));
            if ((found |= mark_wild(f, c, MIN(0.5, 2.0 * taken / finder->count))) < 0) return 0;
        }
        if (!found || !list_unknowns(f)) break;
        if (f->unknowns > MIN(MOST_UNKNOWNS, taken ? 2 * taken : size) || !predict(f)) return 0;
    }
    if (update(finder, f->spectra, f->units) && f->unknowns) {
        free_bins(f, finder->bins);
        FOR(c, f->channels) if (f->units[c]) backward(&f->plan, f->spectra[c], f->free, f->rest[c]);
        if (predict(f)) FOR(c, f->channels) if (f->units[c]) forward(&f->plan, f->steps[c], f->spectra[c]);
    }
    return 1;
}

static void subtract_lines(const float *share, const float *window, float unit, Size size,
                           const uint8_t *flags, float *lines, double *samples) {
    Size hop = size / OVERLAP;
    APART FOR(n, hop) samples[n] -= (~flags[n] & MISSING) * (lines[n] + unit * share[n] * window[n]);
    for (Size at = hop; at < size; at += hop) APART for (Size n = at; n < at + hop; n++)
        lines[n - hop] = lines[n] + unit * share[n] * window[n];
}

/* `tables` is the plan's, in three rows of `size`. `state` is gain, mean, level and ratio. `work` is
   4 × channels + 14 rows of size + 2 MARGIN. `counts` holds review_in and standing, and takes the
   number of frames that are done. */
EXPORT void fit_frames(double *samples, Size stride, const uint8_t *flags, Size flag_stride,
                       Size channels, Size size, Size frames, const double *window,
                       const float *synthesis, const float *summing, float *tables,
                       float *state, double *ages, uint8_t *whole, uint8_t *bins, Size natural,
                       Size lowest, Size coarse_count, const int64_t *coarse_edges,
                       const int64_t *coarse_below, const float *coarse_way, Size fine_count,
                       const int64_t *fine_edges, const int64_t *fine_below, const float *fine_way,
                       float *lines, int64_t *notched, float *work, double *factor, int64_t *counts) {
    Size count = size / 2 + 1, area = channels * count, hop = size / OVERLAP;
    Finder finder = {channels, count, natural, lowest, state, state + area, state + 2 * area,
                     state + 3 * area, ages, whole, bins, counts, counts + 1,
                     {coarse_count, coarse_edges, coarse_below, coarse_way},
                     {fine_count, fine_edges, fine_below, fine_way}, take(&work, area), {0}};
    FOR(k, 3) finder.work[k] = take(&work, count + 1);
    Frame f = {.channels = channels, .size = size, .factor = factor};
    f.plan = (Plan){size, {tables, tables + size}, tables + 2 * size, take_row(&work, count), take_row(&work, count)};
    FOR(c, channels)
        f.steps[c] = take(&work, size), f.rest[c] = take(&work, size), f.spectra[c] = take_row(&work, count);
    float **arrays[] = {&f.known, &f.wild, &f.work, &f.untaper};
    FOR(k, 4) *arrays[k] = take(&work, size);
    Row kept = take_row(&work, count);
    f.free = take_row(&work, count);
    FOR(k, count) f.free.im[k] = 0;
    FOR(n, size) f.untaper[n] = 1 / MAX(window[n], FAINT);

    for (counts[2] = 0; counts[2] < frames; counts[2]++, samples += hop, flags += hop) {
        FOR(c, channels) {
            f.units[c] = taper(samples + c * stride, window, size, f.steps[c]);
            if (f.units[c] && all_flags(flags + c * flag_stride, size) & (MISSING | CLIPPED)) return;
        }
        if (!search(&f, &finder)) return;
        APART FOR(k, count)
            kept.re[k] = bins[k] * summing[2 * k], kept.im[k] = bins[k] * summing[2 * k + 1], notched[k] += bins[k];
        FOR(c, channels) {
            if (f.units[c]) backward(&f.plan, f.spectra[c], kept, f.work);
            subtract_lines(f.units[c] ? f.work : f.known, synthesis, f.units[c], size,
                           flags + c * flag_stride, lines + c * size, samples + c * stride);
        }
    }
}
