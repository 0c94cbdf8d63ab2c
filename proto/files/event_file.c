#include "proto/files/event_file.h"

#include "proto/base/text.h"
#include "proto/files/npy.h"
#include "proto/files/off.h"
#include "proto/files/signature.h"
#include "proto/wire/settings.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

struct ka_event_file {
    char *name;
    FILE *binary; /* NULL for a table */
    ka_off off;
    ka_ljh_events *ljh;    /* NULL unless it is LJH */
    ka_event_table events; /* for a binary file, only its `info` */
    ka_error npy_problem;  /* its code is NULL if there is none */
    size_t valueless, first_valueless;
};

bool ka_event_file_knows_height(const char *name)
{
    return strcmp(name, "auto") == 0 || ka_text_same_key(name, KA_OWN_FILTER) ||
           ka_event_table_height(name) >= 0;
}

static bool open_off(ka_event_file *file, const char *height, ka_error *error)
{
    int wanted = height ? ka_event_table_height(height) : -1;
    if (!ka_off_open(&file->off, file->binary, error))
        return false;
    if (wanted >= 0 && wanted != KA_COLUMN_FILT_VALUE)
        return ka_fail(error, "OFF files hold filt_value, and no %s", height);
    if (!file->off.has_channel)
        ka_channel_in_name(file->name, &file->off.channel);
    file->events.info = (ka_event_file_info){
        .kind = KA_PULSE_HEIGHTS, .height = "filt_value", .has_times = true, .channel = file->off.channel};
    return true;
}

static bool open_ljh(ka_event_file *file, const ka_event_file_options *options, ka_error *error)
{
    file->ljh = ka_allocate(1, sizeof *file->ljh);
    if (!ka_ljh_events_open(file->ljh, file->binary, options, error))
        return false;
    if (!file->ljh->ljh.has_channel)
        ka_channel_in_name(file->name, &file->ljh->info.channel);
    file->events.info = file->ljh->info;
    return true;
}

/* The table's reader knows only that an array's text has failed. */
static bool explain_failure(const ka_event_file *file, ka_error *error)
{
    return file->npy_problem.code && ka_fail(error, "%s: %s", file->name, file->npy_problem.message);
}

static bool open_table(ka_event_file *file, FILE *stream, const ka_event_file_options *options,
                       ka_error *error)
{
    if (ka_stream_begins_with(stream, KA_NPY_MAGIC) &&
        !(stream = ka_npy_open(stream, &file->npy_problem, error)))
        return ka_fail_within(error, "%s", file->name);
    uint32_t channel = 0;
    ka_channel_in_name(file->name, &channel);
    ka_text_file *text = ka_text_file_new(stream, file->name);
    if (options->follow)
        ka_text_file_follow(text);
    return ka_event_table_open(&file->events, text, options, channel, error) || explain_failure(file, error);
}

ka_event_file *ka_event_file_new(FILE *stream, const char *name, const ka_event_file_options *options,
                                 ka_error *error)
{
    ka_event_file *file = ka_allocate(1, sizeof *file);
    file->name = ka_copy_text(name);
    const char *extension = strrchr(name, '.');
    int first = getc(stream);
    if (first != EOF)
        ungetc(first, stream);
    bool opened;
    if (ka_is_ljh_name(name) || ka_stream_begins_with(stream, KA_LJH_MAGIC)) {
        file->binary = stream;
        opened = open_ljh(file, options, error) || ka_fail_within(error, "%s", name);
    } else if (options->height && ka_text_same_key(options->height, KA_OWN_FILTER)) {
        file->binary = stream;
        opened = ka_fail(error, "%s: only LJH files hold the records that " KA_OWN_FILTER " needs", name);
    } else if (first == '{' || (extension && strcasecmp(extension, ".off") == 0)) {
        file->binary = stream;
        opened = open_off(file, options->height, error) || ka_fail_within(error, "%s", name);
    } else {
        opened = open_table(file, stream, options, error);
    }
    if (opened)
        return file;
    ka_event_file_destroy(file);
    return NULL;
}

void ka_event_file_destroy(ka_event_file *file)
{
    if (!file)
        return;
    if (file->binary)
        fclose(file->binary);
    ka_off_close(&file->off);
    if (file->ljh)
        ka_ljh_events_close(file->ljh);
    free(file->ljh);
    ka_table_file_destroy(file->events.table);
    free(file->name);
    free(file);
}

const ka_event_file_info *ka_event_file_about(const ka_event_file *file)
{
    return &file->events.info;
}

ka_ljh_events *ka_event_file_ljh(ka_event_file *file)
{
    return file->ljh;
}

static size_t place(const ka_event_file *file)
{
    return file->ljh      ? file->ljh->ljh.records
           : file->binary ? file->off.records
                          : ka_table_file_line(file->events.table);
}

ka_read_status ka_event_file_next(ka_event_file *file, ka_file_event *event, ka_error *error)
{
    for (;;) {
        ka_read_status status = file->ljh      ? ka_ljh_events_next(file->ljh, file->binary, event, error)
                                : file->binary ? ka_off_next(&file->off, file->binary, event, error)
                                               : ka_event_table_next(&file->events, event, error);
        if (status == KA_READ_FAILED && file->binary)
            ka_fail_within(error, "%s", file->name);
        if (status == KA_READ_FAILED)
            explain_failure(file, error);
        if (status != KA_READ_OK || !isnan(event->event.value))
            return status;
        if (file->valueless++ == 0)
            file->first_valueless = place(file);
    }
}

bool ka_event_file_histograms(ka_event_file *file, ka_histograms *histograms, ka_error *error)
{
    return ka_histograms_read(histograms, &file->events, error) || explain_failure(file, error);
}

bool ka_event_file_blame(const ka_event_file *file, ka_error *error)
{
    return ka_fail_within(error, "%s:%s%zu", file->name, file->binary ? " record " : "", place(file));
}

static void add_note(ka_buffer *notes, const ka_error *note)
{
    ka_buffer_printf(notes, "%s\n", note->message);
}

/* Each note goes through a ka_error, which makes it one safe line. */
void ka_event_file_notes(const ka_event_file *file, ka_buffer *notes)
{
    ka_error note;
    size_t line = 0;
    const char *title = file->binary ? "" : ka_table_file_title(file->events.table, &line);
    if (*title) {
        size_t first_size = strcspn(title, "\n");
        ka_fail(&note, "%s:%zu: taken as a title, up to this line: \"%.*s\"%s", file->name, line,
                first_size < 60 ? (int)first_size : 60, title, title[first_size + 1] ? " ..." : "");
        add_note(notes, &note);
    }
    size_t totals = file->binary ? 0 : ka_table_file_totals(file->events.table, &line);
    if (totals) {
        ka_fail(&note, "%s:%zu: a row of totals or averages; %zu such row%s left out", file->name, line,
                totals, totals == 1 ? " is" : "s are");
        add_note(notes, &note);
    }
    if (file->events.info.is_histogram && !ka_table_file_has_names(file->events.table)) {
        ka_fail(&note,
                "%s: with no header, the first column is taken as the bins' centres in eV; if it holds their "
                "lower edges, give --columns bin_low,counts",
                file->name);
        add_note(notes, &note);
    }
    if (file->events.time_problem.code) {
        ka_fail(&note, "%s (energies are fitted without their times)", file->events.time_problem.message);
        add_note(notes, &note);
    }
    if (file->valueless) {
        ka_fail(&note, "%s:%s%zu: no %s; %zu such %s%s left out", file->name, file->binary ? " record " : "",
                file->first_valueless, file->events.info.height, file->valueless,
                file->binary ? "record" : "row", file->valueless == 1 ? " is" : "s are");
        add_note(notes, &note);
    }
    const ka_ljh *ljh = file->ljh ? &file->ljh->ljh : NULL;
    size_t held = ljh ? (ljh->end - ljh->next) % ljh->record_size : file->off.held;
    if (held) {
        ka_fail(&note, "%s: record %zu is cut off after %zu of %zu bytes, and is left out", file->name,
                place(file) + 1, held, ljh ? ljh->record_size : file->off.record_size);
        add_note(notes, &note);
    }
}
