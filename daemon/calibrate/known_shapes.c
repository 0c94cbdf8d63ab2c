/* A shape takes some 25 ms to build, so all threads share those of the known lines, for the life of the
 * process. */
#include "calibrate/catalogue.h"

#include <pthread.h>

enum { MOST_SHAPES = 4 * KA_MAX_FAMILIES };

const ka_shape *ka_known_shape(const ka_line *line)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    static struct {
        const ka_line *line;
        ka_shape *shape;
    } built[MOST_SHAPES];
    pthread_mutex_lock(&lock);
    size_t at = 0;
    while (at + 1 < MOST_SHAPES && built[at].line && built[at].line != line)
        at++;
    if (!built[at].line && (built[at].shape = ka_shape_new(line)))
        built[at].line = line;
    const ka_shape *shape = built[at].line == line ? built[at].shape : NULL;
    pthread_mutex_unlock(&lock);
    return shape;
}
