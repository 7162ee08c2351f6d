#include "model/lal_calls.h"

KERNEL(any_model, axis n, axis m, const address functions[4], size model, double reference,
       const double frequencies[m], const double binaries[n][8], const double angles[n][2],
       const address extras[n], complex128 strain[n][2][m]) {
    const Lal *lal = (const Lal *)functions;
    Sequence sequence = {m, (void *)frequencies};
    FOR(row, n) {
        const double *b = binaries[row], phase = angles[row][0], iota = angles[row][1];
        Series *plus = NULL, *cross = NULL;
        lal->clear_error();
        int status = lal->any_model(&plus, &cross, phase, b[0], b[1], b[2], b[3], b[4], b[5], b[6],
                                    b[7], reference, MEGAPARSEC, iota, extras[row], model, &sequence);
        collect(lal, plus, status, m, strain[row][0]);
        collect(lal, cross, status, m, strain[row][1]);
    }
}

KERNEL(phenom_xas, axis n, axis m, const address functions[4], double reference,
       const double frequencies[m], const double binaries[n][8], complex128 strain[n][m]) {
    const Lal *lal = (const Lal *)functions;
    Sequence sequence = {m, (void *)frequencies};
    FOR(row, n) {
        const double *b = binaries[row];
        Series *mode = NULL;
        lal->clear_error();
        int status =
            lal->phenom_xas(&mode, &sequence, b[0], b[1], b[4], b[7], MEGAPARSEC, 0, reference, 0);
        collect(lal, mode, status, m, strain[row]);
    }
}
