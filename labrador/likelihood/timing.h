#pragma once

#include "kernels.h"

/* The weights of a cubic B-spline's four samples around a time that is `past` the second. */
#define SPLINE_WEIGHTS(past)                                                                    \
    {(1 - (past)) * (1 - (past)) * (1 - (past)) / 6, (4 + (past) * (past) * (3 * (past) - 6)) / 6, \
     (1 + 3 * (past) * (1 + (past) * (1 - (past)))) / 6, (past) * (past) * (past) / 6}
