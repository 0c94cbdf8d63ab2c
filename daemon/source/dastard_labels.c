#include "source/dastard_labels.h"

#include "base/now.h"
#include "proto/base/bytes.h"

#include <stdio.h>
#include <string.h>

/* SendAllStatus sends STATUS first, and the rest within milliseconds. */
#define BURST_NS (KA_SECOND_NS / 4)

static void set(char to[KA_LABEL_SIZE], const char *label)
{
    snprintf(to, KA_LABEL_SIZE, "%s", label);
}

const char *ka_labels_present(const ka_labels *labels)
{
    const ka_label_memory *known = &labels->known;
    return known->writing.active && known->writing.paused ? "PAUSE" : *known->label ? known->label : NULL;
}

static void announce_change(ka_labels *labels, int64_t time_ns)
{
    const char *present = ka_labels_present(labels);
    if (!present || strcmp(present, labels->known.present) == 0)
        return;
    set(labels->known.present, present);
    labels->announce(labels->context, present, time_ns);
}

void ka_labels_join(ka_labels *labels)
{
    labels->joining = true;
    labels->saw_writing = labels->saw_label = labels->label_is_new = false;
    labels->repeating_until_ns = INT64_MAX;
}

/* The state that is found is a change only if another was known before: it changed while we were away. */
static void end_joining(ka_labels *labels)
{
    ka_label_memory *known = &labels->known;
    if (!labels->joining)
        return;
    labels->joining = false;
    labels->repeating_until_ns = 0;
    if (!labels->saw_writing && !labels->saw_label)
        *known = (ka_label_memory){0};
    if (labels->saw_writing && !known->writing.active)
        set(known->label, *known->present ? "STOP" : "");
    if (*known->present)
        announce_change(labels, 0);
    else if (ka_labels_present(labels))
        set(known->present, ka_labels_present(labels));
}

static void take_label(ka_labels *labels, const char *label, int64_t now_ns)
{
    ka_label_memory *known = &labels->known;
    bool same = strcmp(label, known->state_label) == 0;
    if (labels->saw_label && !same)
        end_joining(labels);
    labels->saw_label = true;
    if (same && now_ns < labels->repeating_until_ns)
        return;
    set(known->state_label, label);
    set(known->label, label);
    labels->label_is_new = true;
    if (!labels->joining)
        announce_change(labels, 0);
}

static void take_writing(ka_labels *labels, const ka_dastard_writing *writing, int64_t now_ns)
{
    ka_label_memory *known = &labels->known;
    const ka_dastard_writing before = known->writing;
    bool same_label = writing->label_ns == before.label_ns && strcmp(writing->label, before.label) == 0;
    bool same = same_label && writing->active == before.active && writing->paused == before.paused;
    if (labels->saw_writing && !same)
        end_joining(labels);
    labels->saw_writing = true;
    known->writing = *writing;
    if (labels->joining) {
        /* WRITING is not sent again when a label is set, so a new STATELABEL is likely the later. */
        if (!same && !labels->label_is_new)
            set(known->label, writing->label);
        return;
    }
    labels->repeating_until_ns = same ? now_ns + BURST_NS : 0;
    const char *label = writing->active ? writing->label : before.active ? "STOP" : "";
    bool sets_label =
        *label && !(same_label && writing->active == before.active) && strcmp(label, known->label) != 0;
    if (sets_label)
        set(known->label, label);
    bool stamped = sets_label && !writing->paused && strcmp(label, writing->label) == 0;
    announce_change(labels, stamped ? writing->label_ns : 0);
}

void ka_labels_take(ka_labels *labels, const ka_dastard_status *status, ka_dastard_news news, int64_t now_ns)
{
    if (now_ns >= labels->repeating_until_ns)
        end_joining(labels);
    if ((news == KA_NEWS_STATUS || news == KA_NEWS_NAMES) && labels->repeating_until_ns != INT64_MAX)
        labels->repeating_until_ns = now_ns + BURST_NS;
    if (news == KA_NEWS_LABEL)
        take_label(labels, status->state_label, now_ns);
    if (news == KA_NEWS_WRITING)
        take_writing(labels, &status->writing, now_ns);
    if (news == KA_NEWS_RESTART && now_ns >= labels->repeating_until_ns)
        labels->known = (ka_label_memory){0};
}

void ka_labels_tick(ka_labels *labels, bool asking, int64_t now_ns)
{
    if (!asking && labels->repeating_until_ns == INT64_MAX)
        labels->repeating_until_ns = now_ns + BURST_NS;
    if (now_ns >= labels->repeating_until_ns)
        end_joining(labels);
}

enum { LABELS_AT = 10, LABELS = 4 };

void ka_labels_save(const ka_labels *labels, ka_buffer *out)
{
    const ka_label_memory *known = &labels->known;
    unsigned char start[LABELS_AT] = {known->writing.active, known->writing.paused};
    ka_put_i64(start, 2, known->writing.label_ns);
    ka_buffer_add(out, start, sizeof start);
    const char *texts[LABELS] = {known->writing.label, known->state_label, known->label, known->present};
    for (size_t i = 0; i < LABELS; i++)
        ka_buffer_add(out, texts[i], strlen(texts[i]) + 1);
}

void ka_labels_restore(ka_labels *labels, const char *bytes, size_t size)
{
    if (size <= LABELS_AT || bytes[size - 1])
        return;
    ka_label_memory *known = &labels->known;
    known->writing =
        (ka_dastard_writing){.active = bytes[0], .paused = bytes[1], .label_ns = ka_get_i64(bytes, 2)};
    char *texts[LABELS] = {known->writing.label, known->state_label, known->label, known->present};
    for (size_t i = 0, at = LABELS_AT; i < LABELS && at < size; at += strlen(bytes + at) + 1)
        set(texts[i++], bytes + at);
}
