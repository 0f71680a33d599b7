/* acqd/estimate/archive.py and steadiness.py */
#include "loops.h"

enum { BINS = 10, BEST = 10, LEAST_WINDOWS = 4, LAG = 2 };
enum { RUN = 16, WIDTH = (2 * ROWS + DOUBLES - 1) / DOUBLES, ROOM = ROWS * ROWS + 2 * DOUBLES };

/* Σ a b* over coefficients of the usable windows, averaged over lines. With all rows of one
   coefficient side by side, a vector gives a piece of a row of the matrix. Each row spills into
   the next, so `out` has ROOM. */
INLINE void set_power(const float *values, Size stride, Size rows, Size size, Size lines,
                      const uint8_t *usable, Complex *out) {
    typedef union { Doubles vectors[WIDTH]; Wide rows[WIDTH * DOUBLES / 2]; } Across;
    ALIGNED Across across[RUN], re[ROWS], im[ROWS];
    for (Size first = 0; first < size * lines; first += RUN) {
        Size run = MIN(RUN, size * lines - first);
        FOR(n, run) {
            FOR(k, WIDTH) across[n].vectors[k] = (Doubles){0};
            if (!usable || usable[(first + n) / lines]) UNROLLED FOR(a, rows) across[n].rows[a] =
                __builtin_convertvector(((const Narrow *)values)[a * stride + first + n], Wide);
        }
        FOR(a, rows) {
            Doubles x[WIDTH] = {0}, y[WIDTH] = {0};
            if (first) FOR(k, WIDTH) x[k] = re[a].vectors[k], y[k] = im[a].vectors[k];
            FOR(n, run) FOR(k, (2 * rows + DOUBLES - 1) / DOUBLES) {
                x[k] += across[n].rows[a][0] * across[n].vectors[k];
                y[k] += across[n].rows[a][1] * across[n].vectors[k];
            }
            FOR(k, WIDTH) re[a].vectors[k] = x[k], im[a].vectors[k] = y[k];
        }
    }
    Doubles signs;
    FOR(k, DOUBLES) signs[k] = k % 2 ? -1 : 1;
    FOR(a, rows) FOR(k, WIDTH) ((Doubles *)(out + a * rows))[k] =
        (signs * re[a].vectors[k] + SWAPPED(im[a].vectors[k])) * (1.0 / lines);
}

INLINE void add(Complex *to, const Complex *from, double factor, Size count) {
    Size whole = 2 * count / DOUBLES;
    FOR(k, whole) ((Doubles *)to)[k] += factor * ((const Doubles *)from)[k];
    for (Size k = whole * DOUBLES / 2; k < count; k++) ((Wide *)to)[k] += factor * ((const Wide *)from)[k];
}

#define INSERT(array, size, place) \
    memmove(array + (place + 1) * size, array + place * size, (last - place) * size * sizeof *array)

EXPORT void file_sets(const float *values, Size stride, Size rows, Size windows, Size lines,
                      const uint8_t *usable, const int64_t *first_windows, const int64_t *places,
                      Size sets, int64_t *bin_sets, int64_t *bin_windows, Complex *bin_power,
                      double *best_coherence, int64_t *best_first_window, int64_t *best_windows,
                      Complex *best_power, Complex *stretch_power, double *stretch_count,
                      Complex *whole, double *coherences) {
    Size size = windows / sets, area = rows * rows;
    /* What is `common` to all outputs is added to their stretches once, when these end. */
    ALIGNED Complex all[ROOM], some[ROOM], common[ROOM] = {0};
    FOR(set, sets) {
        const float *own = values + 2 * set * size * lines;
        if (rows == ROWS) set_power(own, stride, ROWS, size, lines, NULL, all);
        else set_power(own, stride, RX, size, lines, NULL, all);
        Size counts[OUTPUTS], stretch = places[set] * OUTPUTS, complete = 1;
        FOR(k, OUTPUTS) {
            const uint8_t *marks = usable + k * windows + set * size;
            counts[k] = 0;
            for (Size w = 0; w < size; w++) counts[k] += marks[w];
            complete &= counts[k] == size;
        }
        add(complete ? common : whole, all, 1, area);
        if (set + 1 == sets || places[set + 1] != places[set]) {
            FOR(k, OUTPUTS) add(stretch_power + (stretch + k) * area, common, lines, area);
            add(whole, common, 1, area), memset(common, 0, sizeof common);
        }
        FOR(k, OUTPUTS) {
            Size count = counts[k], out = (FIRST_OUTPUT + k) * rows;
            coherences[set * OUTPUTS + k] = NAN;
            if (!count) continue;
            if (count < size)
                set_power(own, stride, rows, size, lines, usable + k * windows + set * size, some);
            const Complex *p = count < size ? some : all;
            if (!complete) add(stretch_power + (stretch + k) * area, p, lines, area);
            stretch_count[stretch + k] += count * lines;
            if (count < LEAST_WINDOWS) continue;

            double rank = coherences[set * OUTPUTS + k] = coherence(
                creal(p[0]), creal(p[rows + 1]), p[1], p[out], p[out + 1], creal(p[out + FIRST_OUTPUT + k]));
            Size bin = k * BINS + (Size)MIN(rank * BINS, BINS - 1);
            bin_sets[bin]++, bin_windows[bin] += count;
            add(bin_power + bin * area, p, 1, area);

            Size last = (k + 1) * BEST - 1, place = last + 1;
            while (place > k * BEST && rank > best_coherence[place - 1]) place--;
            if (place > last) continue;
            INSERT(best_coherence, 1, place), best_coherence[place] = rank;
            INSERT(best_first_window, 1, place), best_first_window[place] = first_windows[set];
            INSERT(best_windows, 1, place), best_windows[place] = count;
            INSERT(best_power, area, place), memcpy(best_power + place * area, p, area * sizeof *p);
        }
    }
}

INLINE void steady_row(const float *own, const float *x, const float *y, const int64_t *numbers,
                       Size windows, Size lines, double *products, double *sizes) {
    double xr = 0, xi = 0, yr = 0, yi = 0, sr = 0, si = 0, power = 0, chance = 0;
    SUMS(xr, xi, yr, yi, sr, si, power, chance) FOR(w, windows - LAG) {
        Size then = 2 * w * lines, now = 2 * (w + LAG) * lines;
        double re = own[now], im = own[now + 1], old_re = own[then], old_im = own[then + 1];
        power += re * re + im * im;
        chance += (re * re + im * im) * (old_re * old_re + old_im * old_im);
        double follows = numbers[w + LAG] - numbers[w] == LAG ? 1.0 : 0.0;
        re *= follows, im *= follows;
        xr += re * x[then] + im * x[then + 1], xi += im * x[then] - re * x[then + 1];
        yr += re * y[then] + im * y[then + 1], yi += im * y[then] - re * y[then + 1];
        sr += re * old_re + im * old_im, si += im * old_re - re * old_im;
    }
    memcpy(products, (double[]){xr, xi, yr, yi, sr, si}, 6 * sizeof *products);
    sizes[0] = power, sizes[1] = chance;
}

EXPORT void steady_sums(const float *values, Size stride, Size rows, Size windows, Size lines,
                        const int64_t *numbers, double *products, double *sizes) {
    FOR(line, lines) FOR(row, rows) {
        const float *own = values + 2 * (row * stride + line);
        const float *x = values + 2 * ((rows == ROWS ? RX : HX) * stride + line), *y = x + 2 * stride;
        Size at = line * rows + row;
        if (lines == 1) steady_row(own, x, y, numbers, windows, 1, products + 6 * at, sizes + 2 * at);
        else steady_row(own, x, y, numbers, windows, lines, products + 6 * at, sizes + 2 * at);
    }
}
