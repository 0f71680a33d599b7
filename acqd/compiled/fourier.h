/* Fourier transforms of real samples in single precision, with NumPy's signs and scales. */
#pragma once

#include "loops.h"

/* `size` is a multiple of 128. A spectrum has size / 2 + 1 bins. */
typedef struct {
    Size size;
    Row circle;         /* exp(−2πi k / size), for k < size */
    const float *turns; /* its powers 2, 4 and 6 for k < size / 8, each as real and imaginary row */
    Row a, b;           /* scratch, with room for a spectrum */
} Plan;

void forward(const Plan *plan, const float *samples, Row spectrum);
void backward(const Plan *plan, Row spectrum, const float *factor, float *samples);
