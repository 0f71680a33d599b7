/* acqd/dsp/cleaning/mains_lines.py */
#include "mains.h"

enum { LOBE = 5, HUMP = 3, MEMORY = 128, REVIEW = 16 };
static const float STRONG = 30, CLIP = 10, SUDDEN = 1.25, ROUNDING = 1e-13,
                   LN_4_THIRDS = 0.28768207;

/* exp, to five digits. The library's does not vectorise. */
INLINE float exponential(float x) {
    x /= 128, x = 1 + x * (1 + x * (1 / 2.f + x * (1 / 6.f + x * (1 / 24.f + x / 120))));
    FOR(k, 7) x *= x;
    return x;
}

static void floor_of(const Finder *f, const float *power, Blocks blocks, float share, float *out) {
    float *logs = f->work[0], *lowest = f->work[1];
    FOR(b, blocks.count) {
        Size size = blocks.edges[b + 1] - blocks.edges[b];
        logs[b] = logf(ranked(power + blocks.edges[b], size, share * size));
    }
    FOR(b, blocks.count + HUMP) {
        lowest[b] = INFINITY;
        FOR(k, HUMP + 1) lowest[b] = MIN(lowest[b], logs[MIN(MAX(b - k, 0), blocks.count - 1)]);
    }
    FOR(b, blocks.count) {
        logs[b] = lowest[b];
        FOR(k, HUMP + 1) logs[b] = MAX(logs[b], lowest[b + k]);
    }
    Size count = f->count;
    APART
    FOR(k, count) {
        float below = logs[blocks.below[k]], above = logs[blocks.below[k] + 1];
        out[k] = below + blocks.way[k] * (above - below);
    }
    FOR(k, count) out[k] = exponential(out[k]);
}

/* Gives the number of strong bins. */
static Size find_ratio(Finder *f, Size channel, float unit) {
    Size count = f->count, at = channel * count;
    const float *power = f->power + at, *gain = f->gain + at;
    float *ratio = f->ratio + at;
    APART
    FOR(k, count) ratio[k] = power[k] * (unit * gain[k]) * (unit * gain[k]);
    return count - count_below(ratio, count, STRONG);
}

static void fill_bins(Finder *f, const double *units) {
    Size count = f->count;
    float *filled = f->work[0], *plain = f->work[1];
    FOR(k, count) filled[k] = plain[k] = 0;
    FOR(c, f->channels)
        if (units[c]) {
            const float *ratio = f->ratio + c * count, *mean = f->mean + c * count;
            const float *level = f->level + c * count;
            float chance = 1 + 5 / sqrt(f->frames[c]) + 25 / (4 * f->frames[c]);
            APART
            FOR(k, count) {
                int taken = (ratio[k] > STRONG) | (mean[k] > chance * level[k]);
                filled[k] += taken, plain[k] += taken & (mean[k] > CLIP / 2);
            }
        }
    Size skirt = f->natural + 1;
    while (skirt > 0 && filled[skirt - 1]) skirt--;
    FOR(k, MIN(skirt, f->natural)) filled[k] = plain[k];
    filled[count] = 0;
    uint8_t *bins = f->bins;
    APART
    for (Size k = f->lowest; k < count; k++)
        bins[k] = filled[k - 1] + filled[k] + filled[k + 1] > 0;
}

/* Returns whether the floor was reviewed. */
int update(Finder *f, const Row *spectra, const double *units) {
    Size count = f->count, strong = 0, some = 0, changed = 0;
    FOR(c, f->channels) some |= !!units[c], changed |= f->whole[c] != !!units[c];
    if (!some) return 0;
    FOR(c, f->channels) {
        float *own = f->power + c * count, peak = 0;
        Row spectrum = spectra[c];
        if (!(f->whole[c] = !!units[c])) {
            memset(f->ratio + c * count, 0, count * sizeof *own);
            continue;
        }
        GREATEST(peak)
        FOR(k, count) own[k] = power(spectrum, k), peak = MAX(peak, own[k]);
        FOR(k, count) own[k] += ROUNDING * peak;
        strong += find_ratio(f, c, units[c]);
    }
    int review = --*f->review_in <= 0 || changed || strong > SUDDEN * *f->standing + LOBE;
    if (review) *f->standing = 0, *f->review_in = REVIEW;
    FOR(c, f->channels)
        if (units[c]) {
            float *gain = f->gain + c * count, *mean = f->mean + c * count,
                  *level = f->level + c * count;
            float *ratio = f->ratio + c * count, *floor = f->work[2], unit = units[c];
            if (review) {
                floor_of(f, f->power + c * count, f->coarse, 0.25, floor);
                APART
                FOR(k, count) gain[k] = sqrtf(LN_4_THIRDS / floor[k]) / unit;
                *f->standing += find_ratio(f, c, unit);
            }
            float share = 1 / (f->frames[c] = MIN(f->frames[c] + 1, MEMORY));
            APART
            FOR(k, count) mean[k] = (1 - share) * mean[k] + share * MIN(ratio[k], CLIP);
            if (review) {
                floor_of(f, mean, f->fine, 0.5, floor);
                APART
                FOR(k, count) level[k] = MIN(MAX(floor[k], 1), 2);
                *f->review_in = MIN(*f->review_in, (Size)f->frames[c] / 4);
            }
        }
    fill_bins(f, units);
    return review;
}
