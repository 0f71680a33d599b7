/* The state of a LineFinder, and its update. */
#pragma once

#include "loops.h"

enum { MOST_CHANNELS = 7 };

/* Blocks of bins that share a floor: their edges, and for each bin its place between them. */
typedef struct {
    Size count;
    const int64_t *edges, *below;
    const float *way;
} Blocks;

typedef struct {
    Size channels, count, natural, lowest;
    float *gain, *mean, *level, *ratio; /* channels × count */
    double *frames;
    uint8_t *whole, *bins;
    int64_t *review_in, *standing;
    Blocks coarse, fine;
    float *power, *work[3]; /* scratch: channels × count, and three times count */
} Finder;

/* Each spectrum is in its channel's unit, which is zero for a constant one. */
int update(Finder *f, const Row *spectra, const double *units);
