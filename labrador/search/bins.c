#include "elementary.h"

/* Sums of `data` with the phase `expansions` . `powers` divided out, from each of the `bounds` up
 * to the next. There is an expansion for each detector, or one for all. */
KERNEL(dechirped_sums, axis n_detectors, axis m, axis n_versions, axis n_bounds,
       const complex128 data[n_detectors][m], const double powers[5][m],
       const double expansions[n_versions][5], const size bounds[n_bounds],
       complex128 sums[n_detectors][n_bounds - 1]) {
    enum { RUN = 512 };
    double real[RUN], imag[RUN];
    size first = 0; /* The bin in which a run starts. */
    for (size start = bounds[0]; start < bounds[n_bounds - 1]; start += RUN) {
        size end = MIN(start + RUN, bounds[n_bounds - 1]);
        while (bounds[first + 1] <= start) first++;
        FOR(k, n_detectors) {
            if (k < n_versions) SIMD(j, end - start) {
                double phase = 0;
                FOR(term, 5) phase += expansions[k][term] * powers[term][start + j];
                complex128 turn = phasor(phase);
                real[j] = RE(turn), imag[j] = -IM(turn);
            }
            for (size bin = first, j = start; j < end; bin++) {
                complex128 sum = 0;
                _Pragma("GCC unroll 1") for (size stop = MIN(bounds[bin + 1], end); j < stop; j++)
                    sum += data[k][j] * COMPLEX(real[j - start], imag[j - start]);
                sums[k][bin] += sum;
            }
        }
    }
}

/* Sums of `values` from each of the `bounds` up to the next. */
KERNEL(sums_between, axis n, axis m, axis n_bounds, const double values[n][m],
       const size bounds[n_bounds], double sums[n][n_bounds - 1]) {
    FOR(row, n) FOR(bin, n_bounds - 1) {
        double sum = 0;
        for (size j = bounds[bin]; j < bounds[bin + 1]; j++) sum += values[row][j];
        sums[row][bin] = sum;
    }
}
