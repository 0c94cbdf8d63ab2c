#include "deviance.h"

#include <math.h>

static void exact_moments(double y, double moment[3])
{
    double mean = 0, square = 0, product = 0, spread = 7 * sqrt(y) + 7;
    int first = (int)fmax(y - spread, 0), sign;
    double chance = exp(first * log(y) - y - lgamma_r(first + 1, &sign));
    for (int c = first; c < y + spread; c++) {
        double deviance = 2 * (y - c + (c > 0 ? c * log(c / y) : 0));
        mean += chance * deviance;
        square += chance * deviance * deviance;
        product += chance * deviance * (c - y);
        chance *= y / (c + 1);
    }
    moment[0] = product;
    moment[1] = mean;
    moment[2] = square - mean * mean;
}

void ka_deviance_table_fill(ka_deviance_table *table)
{
    double last_y = 0, last[3] = {0, 0, 0};
    memset(table, 0, sizeof *table);
    for (int i = 1; i < KA_DEVIANCE_PIECES; i++) {
        ka_deviance_piece *piece = &table->piece[i - 1];
        double y = ldexp(KA_DEVIANCE_LEAST * (1 + i % 8 / 8.0), i / 8), moment[3];
        exact_moments(y, moment);
        for (int m = 0; m < 3; m++) {
            piece->slope[m] = (moment[m] - last[m]) / (y - last_y);
            piece->at_zero[m] = last[m] - last_y * piece->slope[m];
            last[m] = moment[m];
        }
        last_y = y;
    }
    table->piece[KA_DEVIANCE_PIECES - 1] = (ka_deviance_piece){.at_zero = {0, 1, 2}};
}
