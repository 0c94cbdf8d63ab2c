#include "clients/cli/sim/layout.h"

#include "proto/base/buffer.h"

#include <math.h>
#include <stdlib.h>

double ka_sim_radius(const ka_detector *place)
{
    return hypot(place->x - 0.5, place->y - 0.5);
}

static double bearing(const ka_detector *place)
{
    return atan2(place->y - 0.5, place->x - 0.5);
}

static int in_order(double first_a, double first_b, double second_a, double second_b)
{
    double difference = first_a != first_b ? first_a - first_b : second_a - second_b;
    return (difference > 0) - (difference < 0);
}

static int by_radius(const void *a, const void *b)
{
    return in_order(ka_sim_radius(a), ka_sim_radius(b), bearing(a), bearing(b));
}

static int by_bearing(const void *a, const void *b)
{
    return in_order(bearing(a), bearing(b), ka_sim_radius(a), ka_sim_radius(b));
}

ka_detector *ka_sim_lay_out(size_t count, size_t column_size)
{
    size_t side = 2 * (size_t)ceil(sqrt((double)count / M_PI) + 1);
    ka_detector *places = ka_allocate(side * side, sizeof *places);
    int corner = 1 - (int)(side / 2);
    for (size_t i = 0; i < side * side; i++)
        places[i] = (ka_detector){.x = corner + (int)(i % side), .y = corner + (int)(i / side)};
    qsort(places, side * side, sizeof *places, by_radius);
    qsort(places, count, sizeof *places, by_bearing);
    for (size_t first = 0; first < count; first += column_size) {
        size_t left = count - first;
        qsort(places + first, left < column_size ? left : column_size, sizeof *places, by_radius);
    }
    return places;
}
