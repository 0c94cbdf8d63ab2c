#include "clients/cli/files/merge.h"

#include "clients/cli/files/state_choice.h"

#include <stdlib.h>
#include <string.h>

enum { EVENTS_BETWEEN_CLOCK_CHECKS = 64 };
static const double poll_period_s = 0.2;
static const int64_t slight_disorder_ns = 5000000000;

typedef struct {
    const char *path;
    ka_event_file *file; /* NULL before a followed file has its header, and after any other has ended */
    ka_event_file_info info;
    ka_state_choice states;
    ka_file_event next;
    int64_t last_ns;
    bool opened, queued, disorder_told;
} source;

struct ka_merge {
    const ka_input *input;
    const ka_stream_idle *idle;
    source *sources;
    size_t count;
    size_t *heap, heap_size; /* the sources with a `next`, the earliest first */
    bool top_given;
    uint64_t events;
    double polled_s;
};

static bool earlier(const ka_merge *merge, size_t a, size_t b)
{
    int64_t a_ns = merge->sources[a].next.event.time_ns, b_ns = merge->sources[b].next.event.time_ns;
    return a_ns < b_ns || (a_ns == b_ns && a < b);
}

static void push(ka_merge *merge, size_t index)
{
    size_t at = merge->heap_size++;
    for (; at && earlier(merge, index, merge->heap[(at - 1) / 2]); at = (at - 1) / 2)
        merge->heap[at] = merge->heap[(at - 1) / 2];
    merge->heap[at] = index;
}

static void replace_top(ka_merge *merge, size_t index)
{
    size_t at = 0;
    for (size_t child = 1; child < merge->heap_size; child = 2 * at + 1) {
        child += child + 1 < merge->heap_size && earlier(merge, merge->heap[child + 1], merge->heap[child]);
        if (!earlier(merge, merge->heap[child], index))
            break;
        merge->heap[at] = merge->heap[child];
        at = child;
    }
    merge->heap[at] = index;
}

static void close_source(source *from)
{
    if (from->file)
        ka_input_tell_notes(from->file);
    ka_event_file_destroy(from->file);
    ka_state_choice_close(&from->states);
    from->file = NULL;
}

static bool follows(const ka_merge *merge, const source *from)
{
    return merge->input->options.follow && ka_stream_is_regular(from->path);
}

static bool open_source(ka_merge *merge, source *from, ka_error *error)
{
    ka_event_file_options options = merge->input->options;
    options.follow = follows(merge, from);
    FILE *stream = ka_stream_open(from->path, merge->idle, error);
    from->file = stream ? ka_event_file_new(stream, ka_file_name(from->path), &options, error) : NULL;
    if (!from->file)
        return options.follow && strcmp(error->code, "empty") == 0;
    from->opened = true;
    from->info = *ka_event_file_about(from->file);
    if (from->info.is_histogram) {
        ka_fail(error, "a histogram has no events to replay; if these are events, name them with --columns");
        return ka_event_file_blame(from->file, error);
    }
    if (!ka_state_choice_open(&from->states, from->path, &from->info, merge->input->states, false,
                              options.follow, error))
        return false;
    if (!from->info.has_times)
        ka_note("%s has no times, so its events go out at once and are timed on arrival",
                ka_file_name(from->path));
    if (!from->info.has_channels && !ka_input_wants(merge->input, from->info.channel))
        close_source(from);
    return true;
}

static void check_order(source *from)
{
    if (from->next.event.time_ns < from->last_ns - slight_disorder_ns && !from->disorder_told) {
        ka_error note;
        ka_fail(&note, "time runs back by %.0f s; events go out in the file's order, so sort it by time",
                (double)(from->last_ns - from->next.event.time_ns) / 1e9);
        ka_event_file_blame(from->file, &note);
        ka_note("%s", note.message);
        from->disorder_told = true;
    }
    from->last_ns = from->next.event.time_ns;
}

/* Read the source's next event, and set `queued` if there is one. */
static bool advance(ka_merge *merge, source *from, ka_error *error)
{
    ka_read_status status;
    do
        status = ka_event_file_next(from->file, &from->next, error);
    while (status == KA_READ_OK &&
           !(ka_input_wants(merge->input, from->next.event.channel) &&
             ka_state_choice_takes(&from->states, from->next.event.time_ns)) &&
           !ka_interrupted());
    from->queued = status == KA_READ_OK && !ka_interrupted();
    if (from->queued)
        check_order(from);
    else if (status == KA_READ_END && !merge->input->options.follow)
        close_source(from);
    return status != KA_READ_FAILED;
}

/* Look for events in the sources that have none queued. */
static bool poll_sources(ka_merge *merge, ka_error *error)
{
    for (size_t i = 0; i < merge->count && !ka_interrupted(); i++) {
        source *from = &merge->sources[i];
        if (!from->opened && !open_source(merge, from, error))
            return false;
        ka_state_choice_refresh(&from->states);
        if (!from->file || from->queued)
            continue;
        if (!advance(merge, from, error))
            return false;
        if (from->queued)
            push(merge, i);
    }
    merge->polled_s = ka_steady_s();
    return true;
}

ka_merge *ka_merge_new(char *const *paths, size_t count, const ka_input *input, const ka_stream_idle *idle,
                       ka_error *error)
{
    ka_merge *merge = ka_allocate(1, sizeof *merge);
    *merge = (ka_merge){.input = input,
                        .idle = idle,
                        .sources = ka_allocate(count, sizeof *merge->sources),
                        .count = count,
                        .heap = ka_allocate(count, sizeof *merge->heap)};
    for (size_t i = 0; i < count; i++)
        merge->sources[i].path = paths[i];
    if (poll_sources(merge, error))
        return merge;
    ka_merge_destroy(merge);
    return NULL;
}

void ka_merge_destroy(ka_merge *merge)
{
    if (!merge)
        return;
    for (size_t i = 0; i < merge->count; i++)
        close_source(&merge->sources[i]);
    ka_tell_ignored_events();
    free(merge->sources);
    free(merge->heap);
    free(merge);
}

ka_read_status ka_merge_next(ka_merge *merge, ka_file_event *event, const ka_event_file **file,
                             ka_error *error)
{
    /* Reading on only now lets the caller send an event before the wait for the next. */
    if (merge->top_given) {
        size_t top = merge->heap[0];
        merge->top_given = false;
        if (!advance(merge, &merge->sources[top], error))
            return KA_READ_FAILED;
        replace_top(merge, merge->sources[top].queued ? top : merge->heap[--merge->heap_size]);
    }
    bool check = merge->heap_size == 0 || merge->events++ % EVENTS_BETWEEN_CLOCK_CHECKS == 0;
    if (merge->input->options.follow && check && ka_steady_s() > merge->polled_s + poll_period_s &&
        !poll_sources(merge, error))
        return KA_READ_FAILED;
    if (merge->heap_size == 0)
        return KA_READ_END;
    const source *from = &merge->sources[merge->heap[0]];
    *event = from->next;
    *file = from->file;
    merge->top_given = true;
    return KA_READ_OK;
}

const ka_event_file_info *ka_merge_about(const ka_merge *merge, size_t index)
{
    return merge->sources[index].opened ? &merge->sources[index].info : NULL;
}
