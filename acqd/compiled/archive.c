/* acqd/estimate/archive.py and steadiness.py */
#include "loops.h"

enum { BINS = 10, BEST = 10, LEAST_WINDOWS = 4, LAG = 2 };
enum { RUN = 32, PAIRS = DOUBLES / 2, WIDTH = (ROWS + PAIRS - 1) / PAIRS };

/* One value of each row. A vector of them gives a piece of a row of the matrix. */
typedef union {
    Doubles vectors[WIDTH];
    Wide rows[WIDTH * PAIRS];
    Complex each[WIDTH * PAIRS];
} Across;
/* A Hermitian matrix. Each row is formed only as far as the vector that holds its diagonal. */
typedef struct {
    Across rows[ROWS];
} Power;
#define LOWER(a, k) \
    UNROLLED \
    FOR(a, ROWS) \
        FOR(k, a / PAIRS + 1)

/* The coefficients, of which so many from `first` on have been turned around. */
typedef struct {
    const Narrow *values;
    Size stride, rows, count, first;
    ALIGNED Across turned[RUN];
} Reader;

INLINE const Across *across(Reader *r, Size at) {
    if (at < r->first || at >= r->first + RUN) {
        FOR(n, MIN(RUN, r->count - at)) {
            UNROLLED
            FOR(a, WIDTH * PAIRS)
                r->turned[n].rows[a] =
                    a < r->rows ? __builtin_convertvector(r->values[a * r->stride + at + n], Wide)
                                : (Wide){0};
        }
        r->first = at;
    }
    return r->turned + at - r->first;
}

/* Σ a b* over the coefficients of the usable windows. */
static void set_power(Reader *r, Size first, Size size, Size lines, const uint8_t *usable,
                      Power *out) {
    Doubles signs, sums[ROWS][WIDTH] = {0};
    FOR(k, DOUBLES) signs[k] = k % 2 ? -1 : 1;
    for (Size n = first * lines; n < (first + size) * lines; n++)
        if (!usable || usable[n / lines]) {
            const Across *all = across(r, n);
            LOWER(a, k) {
                sums[a][k] += all->rows[a][0] * (signs * all->vectors[k]);
                sums[a][k] += all->rows[a][1] * SWAPPED(all->vectors[k]);
            }
        }
    LOWER(a, k) out->rows[a].vectors[k] = sums[a][k];
}

INLINE void gather(Power *to, const Power *from) {
    LOWER(a, k) to->rows[a].vectors[k] += from->rows[a].vectors[k];
}

static void add(Complex *to, const Power *from, double factor, Size rows) {
    FOR(a, rows)
        FOR(b, rows)
            to[a * rows + b] +=
                factor * (b > a ? conj(from->rows[b].each[a]) : from->rows[a].each[b]);
}

INLINE Size count_marks(const uint8_t *marks, Size count) {
    Size found = count;
    if (memchr(marks, 0, count))
        FOR(n, count) found -= !marks[n];
    return found;
}

#define INSERT(array, size, place) \
    memmove(array + (place + 1) * size, array + place * size, (last - place) * size * sizeof *array)

/* Gives the matrix that the set is to have among the best, cleared, or else NULL. */
static Complex *among_best(Size output, double rank, Size first, Size count, Size area,
                           double *coherence, int64_t *first_window, int64_t *windows,
                           Complex *power) {
    Size last = (output + 1) * BEST - 1, place = last + 1;
    while (place > output * BEST && rank > coherence[place - 1]) place--;
    if (place > last) return NULL;
    INSERT(coherence, 1, place), coherence[place] = rank;
    INSERT(first_window, 1, place), first_window[place] = first;
    INSERT(windows, 1, place), windows[place] = count;
    INSERT(power, area, place);
    return memset(power + place * area, 0, area * sizeof *power);
}

/* Sums are gathered in half matrices, and added to the caller's as seldom as can be. */
EXPORT void file_sets(const Narrow *values, Size stride, Size rows, Size windows, Size lines,
                      const uint8_t *usable, const int64_t *first_windows, const int64_t *places,
                      Size sets, int64_t *bin_sets, int64_t *bin_windows, Complex *bin_power,
                      double *best_coherence, int64_t *best_first_window, int64_t *best_windows,
                      Complex *best_power, Complex *stretch_power, double *stretch_count,
                      Complex *whole, double *coherences) {
    Size size = windows / sets, area = rows * rows;
    Reader reader = {values, stride, rows, windows * lines, -RUN, {}};
    ALIGNED Power all = {}, some = {}, common = {}, binned[OUTPUTS * BINS];
    uint8_t filled[OUTPUTS * BINS] = {0};
    FOR(set, sets) {
        set_power(&reader, set * size, size, lines, NULL, &all);
        Size counts[OUTPUTS], stretch = places[set] * OUTPUTS, complete = 1;
        FOR(k, OUTPUTS) {
            counts[k] = count_marks(usable + k * windows + set * size, size);
            stretch_count[stretch + k] += counts[k] * lines, complete &= counts[k] == size;
        }
        if (complete) gather(&common, &all);
        else add(whole, &all, 1.0 / lines, rows);
        if (set + 1 == sets || places[set + 1] != places[set]) {
            FOR(k, OUTPUTS) add(stretch_power + (stretch + k) * area, &common, 1, rows);
            add(whole, &common, 1.0 / lines, rows), common = (Power){};
        }
        FOR(k, OUTPUTS) {
            coherences[set * OUTPUTS + k] = NAN;
            if (!counts[k]) continue;
            const Power *p = counts[k] < size ? &some : &all;
            if (p == &some)
                set_power(&reader, set * size, size, lines, usable + k * windows, &some);
            if (!complete) add(stretch_power + (stretch + k) * area, p, 1, rows);
            if (counts[k] < LEAST_WINDOWS) continue;

            const Complex *x = p->rows[HX].each, *y = p->rows[HY].each;
            const Complex *own = p->rows[FIRST_OUTPUT + k].each;
            double rank = coherences[set * OUTPUTS + k] =
                coherence(creal(x[HX]), creal(y[HY]), conj(y[HX]), own[HX], own[HY],
                          creal(own[FIRST_OUTPUT + k]));
            Size bin = k * BINS + (Size)MIN(rank * BINS, BINS - 1);
            bin_sets[bin]++, bin_windows[bin] += counts[k];
            if (filled[bin]) gather(binned + bin, p);
            else binned[bin] = *p, filled[bin] = 1;
            Complex *best = among_best(k, rank, first_windows[set], counts[k], area, best_coherence,
                                       best_first_window, best_windows, best_power);
            if (best) add(best, p, 1.0 / lines, rows);
        }
    }
    FOR(bin, OUTPUTS * BINS)
        if (filled[bin]) add(bin_power + bin * area, binned + bin, 1.0 / lines, rows);
}

INLINE void steady_row(const float *own, const float *x, const float *y, const int64_t *numbers,
                       Size windows, Size lines, double *products, double *sizes) {
    double xr = 0, xi = 0, yr = 0, yi = 0, sr = 0, si = 0, power = 0, chance = 0;
    SUMS(xr, xi, yr, yi, sr, si, power, chance)
    FOR(w, windows - LAG) {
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
    FOR(line, lines)
        FOR(row, rows) {
            const float *own = values + 2 * (row * stride + line);
            const float *x = values + 2 * ((rows == ROWS ? RX : HX) * stride + line);
            const float *y = x + 2 * stride;
            Size at = line * rows + row;
            if (lines == 1)
                steady_row(own, x, y, numbers, windows, 1, products + 6 * at, sizes + 2 * at);
            else steady_row(own, x, y, numbers, windows, lines, products + 6 * at, sizes + 2 * at);
        }
}
