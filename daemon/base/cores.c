#include "base/cores.h"

#include "base/now.h"

#include <dirent.h>
#include <stdlib.h>

#define NEEDED_NS (60 * KA_SECOND_NS)

/* A thread that someone else has placed stays where it is. */
static void move_threads(const cpu_set_t *from, const cpu_set_t *to)
{
    DIR *tasks = opendir("/proc/self/task");
    if (!tasks)
        return;
    for (const struct dirent *task; (task = readdir(tasks));) {
        pid_t thread = (pid_t)strtol(task->d_name, NULL, 10);
        cpu_set_t now;
        if (thread > 0 && sched_getaffinity(thread, sizeof now, &now) == 0 && CPU_EQUAL(&now, from))
            sched_setaffinity(thread, sizeof *to, to);
    }
    closedir(tasks);
}

static bool leave_first(ka_cores *cores)
{
    if (sched_getaffinity(0, sizeof cores->allowed, &cores->allowed) != 0 || CPU_COUNT(&cores->allowed) < 2)
        return false;
    size_t first = 0;
    while (!CPU_ISSET(first, &cores->allowed))
        first++;
    cores->used = cores->allowed;
    CPU_CLR(first, &cores->used);
    move_threads(&cores->allowed, &cores->used);
    return true;
}

void ka_cores_update(ka_cores *cores, bool wanted, bool behind, int64_t now_ns)
{
    if (behind && cores->leaving)
        cores->needed_until_ns = now_ns + NEEDED_NS;
    wanted = wanted && !behind && now_ns >= cores->needed_until_ns;
    if (cores->leaving && !wanted)
        move_threads(&cores->used, &cores->allowed);
    cores->leaving = wanted && (cores->leaving || leave_first(cores));
}
