/* acqd/estimate/archive.py and steadiness.py */
#include "loops.h"

enum { BINS = 10, BEST = 10, LEAST_WINDOWS = 4, LAG = 2 };
enum { RUN = 64, WIDTH = (2 * ROWS + DOUBLES - 1) / DOUBLES };

/* Σ a b* over coefficients of the usable windows, averaged over lines. With all rows of one
   coefficient side by side, a vector gives a piece of a row of the matrix. */
INLINE void set_power(const float *values, Size stride, Size rows, Size size, Size lines,
                      const uint8_t *usable, double *restrict out) {
    double across[RUN][WIDTH * DOUBLES], by = 1.0 / lines;
    for (Size first = 0; first < size * lines; first += RUN) {
        Size run = MIN(RUN, size * lines - first);
        FOR(n, run) {
            double taken = !usable || usable[(first + n) / lines];
            const float *from = values + 2 * (first + n);
            FOR(k, WIDTH * DOUBLES)
                across[n][k] = k < 2 * rows ? taken * from[k / 2 * 2 * stride + k % 2] : 0;
        }
        FOR(a, rows) {
            union { Doubles sums[WIDTH]; double each[WIDTH * DOUBLES]; } re = {0}, im = {0};
            FOR(n, run) FOR(k, WIDTH) {
                Doubles all = *(const Doubles *)(across[n] + k * DOUBLES);
                re.sums[k] += across[n][2 * a] * all, im.sums[k] += across[n][2 * a + 1] * all;
            }
            double *row = out + 2 * a * rows;
            if (!first) FOR(b, 2 * rows) row[b] = 0;
            FOR(b, rows) {
                row[2 * b] += by * (re.each[2 * b] + im.each[2 * b + 1]);
                row[2 * b + 1] += by * (im.each[2 * b] - re.each[2 * b + 1]);
            }
        }
    }
}

INLINE void add(Complex *to, const Complex *from, double factor, Size count) {
    APART FOR(k, 2 * count) ((double *)to)[k] += factor * ((const double *)from)[k];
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
    Complex all[ROWS * ROWS], some[ROWS * ROWS];
    FOR(set, sets) {
        const float *own = values + 2 * set * size * lines;
        if (rows == ROWS) set_power(own, stride, ROWS, size, lines, NULL, (double *)all);
        else set_power(own, stride, RX, size, lines, NULL, (double *)all);
        add(whole, all, 1, area);
        FOR(k, OUTPUTS) {
            const uint8_t *marks = usable + k * windows + set * size;
            Size count = 0, out = (FIRST_OUTPUT + k) * rows, stretch = places[set] * OUTPUTS + k;
            FOR(w, size) count += marks[w];
            coherences[set * OUTPUTS + k] = NAN;
            if (!count) continue;
            if (count < size) set_power(own, stride, rows, size, lines, marks, (double *)some);
            const Complex *p = count < size ? some : all;
            add(stretch_power + stretch * area, p, lines, area);
            stretch_count[stretch] += count * lines;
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
