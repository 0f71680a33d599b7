/* acqd/dsp/cleaning/transients.py

   A free sample reaches only the next few innovations, so the normal equations are banded. Their
   Cholesky factor gives the same partial sums as the orthonormal basis does. */
#include "loops.h"

enum { CHANNELS = 5 };
static const double PENALTY = 5;

/* Solves for the amplitudes, and gives the χ² that they save, or NaN. */
static double solve(double (*given)[CHANNELS], const double *right, Size width, double *found) {
    double m[CHANNELS][CHANNELS];
    FOR(a, width) {
        found[a] = right[a];
        FOR(b, width) m[a][b] = given[MAX(a, b)][MIN(a, b)];
    }
    FOR(a, width) {
        if (!(m[a][a] > 0)) return NAN;
        FOR(b, width)
            if (b != a) {
                double by = m[b][a] / m[a][a];
                FOR(k, width) m[b][k] -= by * m[a][k];
                found[b] -= by * found[a];
            }
    }
    FOR(a, width) found[a] /= m[a][a];
    return dot(found, right, width);
}

/* `values` is samples × channels, and `taps` width × lags × channels. `work` holds
   (1 + decays × width) × (samples × channels + size) + size², where size = longest × width.
   `found` takes the cost, the length, the decay, the tail and the free samples. */
EXPORT void best_fit(const double *values, Size count, Size channels, const double *taps,
                     Size width, Size lags, const int64_t *lengths, Size length_count,
                     const double *decays, Size decay_count, double *work, double *found) {
    Size total = count * channels, reach = lags * channels, columns = 1 + decay_count * width;
    Size size = lengths[length_count - 1] * width;
    double *tails = work, *parts = tails + columns * total, *factor = parts + columns * size;
    memcpy(tails, values, total * sizeof *values);
    FOR(d, decay_count)
        FOR(c, width) {
            double *tail = tails + (1 + d * width + c) * total, ratio = exp(-1 / decays[d]);
            const double *own = taps + c * reach;
            FOR(n, MIN(reach, total))
                tail[n] = own[n] + (n < channels ? 0 : ratio * tail[n - channels]);
            Size known = channels; /* from here on the tail only decays, so each turn doubles it */
            for (Size at = reach; at < total; at += known, known *= 2, ratio *= ratio) {
                APART
                FOR(n, MIN(known, total - at)) tail[at + n] = ratio * tail[at + n - known];
            }
        }
    found[0] = NAN;
    FOR(a, size) {
        Size at = a / width * channels, first = MAX(0, (a / width + 1 - lags) * width);
        const double *own = taps + a % width * reach;
        double *row = factor + a * size;
        FOR(b, first) row[b] = 0;
        for (Size b = first; b <= a; b++) {
            Size apart = at - b / width * channels;
            double rest =
                dot(own, taps + b % width * reach + apart, MIN(reach - apart, total - at)) -
                dot(row + first, factor + b * size + first, b - first);
            if (b == a && !(rest > 0)) return;
            row[b] = b == a ? sqrt(rest) : rest / factor[b * size + b];
        }
        FOR(k, columns)
            parts[k * size + a] = (dot(own, tails + k * total + at, MIN(reach, total - at)) -
                                   dot(row + first, parts + k * size + first, a - first)) /
                                  row[a];
    }

    double whole = dot(values, values, total), *tail = found + 3, *samples = tail + width;
    Size best = -1;
    found[0] = INFINITY;
    for (Size d = -1; d < decay_count; d++) { /* first without a tail */
        Size column = 1 + d * width, taken = 0, unknowns = d < 0 ? 0 : width;
        double normal[CHANNELS][CHANNELS], right[CHANNELS], amplitudes[CHANNELS] = {0};
        double left = whole;
        FOR(a, unknowns) {
            right[a] = dot(tails + (column + a) * total, values, total);
            FOR(b, a + 1)
                normal[a][b] =
                    dot(tails + (column + a) * total, tails + (column + b) * total, total);
            normal[a][a] *= 1 + 1e-9;
        }
        FOR(k, length_count) {
            Size more = lengths[k] * width - taken;
            const double *own = parts + taken;
            left -= dot(own, own, more);
            FOR(a, unknowns) {
                right[a] -= dot(own + (column + a) * size, own, more);
                FOR(b, a + 1)
                    normal[a][b] -= dot(own + (column + a) * size, own + (column + b) * size, more);
            }
            taken += more;
            Size parameters = taken + unknowns + (d >= 0 && isfinite(decays[d]));
            double cost = left - solve(normal, right, unknowns, amplitudes) + PENALTY * parameters;
            if (!(cost < found[0])) continue;
            best = d, found[0] = cost, found[1] = lengths[k], found[2] = d < 0 ? 0 : decays[d];
            memcpy(tail, amplitudes, width * sizeof *tail);
        }
    }
    Size unknowns = found[1] * width;
    for (Size a = unknowns - 1; a >= 0; a--) {
        double rest = parts[a];
        if (best >= 0)
            FOR(c, width) rest -= parts[(1 + best * width + c) * size + a] * tail[c];
        for (Size b = a + 1; b < unknowns; b++) rest -= factor[b * size + a] * samples[b];
        samples[a] = rest / factor[a * size + a];
    }
}
