/* `report`: the run written up. It asks other commands in turn, as a client would, and a worker makes the
 * page from their replies. */
#include "proto/report/report.h"
#include "commands/dispatcher.h"

#include <stdlib.h>

enum {
    TREND_ROWS = 600,
    RESULTS_PER_CHANNEL = 8, /* the memory that a channel's replies take once parsed */
    LEAST_RESULTS = 20000,   /* so that few reports are under way at once */
    MOST_SCAN_BYTES = 32 << 20
};

typedef struct {
    ka_job job;
    ka_call *call;
    int64_t start_ns, end_ns;
    ka_report_part next;
    ka_buffer replies[KA_REPORT_PARTS], out;
} reporting;

static void write_page(ka_job *job, ka_worker *worker)
{
    (void)worker;
    reporting *self = (reporting *)job;
    ka_report report = {.start_s = 1e-9 * (double)self->start_ns, .end_s = 1e-9 * (double)self->end_ns};
    ka_error error;
    for (int part = 0; part < KA_REPORT_PARTS; part++) {
        if (self->replies[part].size)
            report.replies[part] = ka_json_parse(self->replies[part].data, self->replies[part].size, &error);
    }
    ka_buffer page = {0};
    ka_report_write(&page, &report);
    ka_json_string(&self->out, "html", page.data);
    ka_buffer_free(&page);
    for (int part = 0; part < KA_REPORT_PARTS; part++)
        cJSON_Delete(report.replies[part]);
}

static void written(ka_job *job, bool ran)
{
    reporting *self = (reporting *)job;
    ka_call_reply_from_worker(self->call, &self->out, ran);
    for (int part = 0; part < KA_REPORT_PARTS; part++)
        ka_buffer_free(&self->replies[part]);
    free(self);
}

static void write_request(const reporting *self, ka_buffer *request)
{
    static const char *const names[KA_REPORT_PARTS] = {
        [KA_REPORT_STATUS] = "status",  [KA_REPORT_OVERVIEW] = "overview", [KA_REPORT_ALERTS] = "alerts",
        [KA_REPORT_FITS] = "refit",     [KA_REPORT_SUM] = "histogram",     [KA_REPORT_TREND] = "history",
        [KA_REPORT_STORED] = "history", [KA_REPORT_SCAN] = "scan"};
    ka_json_open(request, NULL, '{');
    ka_json_string(request, "cmd", names[self->next]);
    if (self->next >= KA_REPORT_FITS) {
        ka_json_time(request, "start_time", self->start_ns);
        ka_json_time(request, "end_time", self->end_ns);
    }
    ka_numbers enabled = ka_engine_enabled(self->call->services->engine);
    if (self->next == KA_REPORT_SUM || self->next == KA_REPORT_STORED) {
        ka_json_open(request, "channels", '[');
        for (size_t i = 0; i < enabled.count; i++)
            ka_json_integer(request, NULL, enabled.numbers[i]);
        ka_json_close(request, ']');
    }
    if (self->next == KA_REPORT_TREND)
        ka_buffer_printf(request, ",\"channels\":[],\"limit\":%d", TREND_ROWS);
    if (self->next == KA_REPORT_SCAN)
        ka_json_bool(request, "results", false);
    if (self->next == KA_REPORT_STORED)
        ka_json_integer(request, "limit", (int64_t)enabled.count);
    ka_numbers_free(&enabled);
    ka_json_close(request, '}');
}

static void ask_next(reporting *self);

static void answered(void *route, ka_buffer *reply)
{
    reporting *self = route;
    ka_buffer *kept = &self->replies[self->next];
    if (self->next++ == KA_REPORT_SCAN && reply->size > MOST_SCAN_BYTES) {
        ka_error error;
        ka_fail_as(&error, "too_large", "the steps are too many for one report; give a shorter span");
        ka_reply_refuse(kept, &(ka_request){0}, &error);
    } else {
        *kept = *reply;
        *reply = (ka_buffer){0};
    }
    ask_next(self);
}

static void ask_next(reporting *self)
{
    const ka_services *services = self->call->services;
    if (self->next == KA_REPORT_STORED && !self->start_ns && !self->end_ns)
        self->next++;
    if (ka_engine_is_stopping(services->engine)) {
        written(&self->job, false);
    } else if (self->next == KA_REPORT_PARTS) {
        ka_workers_submit(services->workers, &self->job, KA_FOR_REQUEST);
    } else {
        ka_buffer request = {0};
        write_request(self, &request);
        ka_dispatcher_take(services->dispatcher, request.data, request.size, false,
                           (ka_reply_path){answered, self});
        ka_buffer_free(&request);
    }
}

static int64_t event_clock_ns(const ka_array *array)
{
    int64_t latest_ns = 0;
    for (size_t i = 0; i < array->count; i++)
        latest_ns = array->channels[i]->last_ns > latest_ns ? array->channels[i]->last_ns : latest_ns;
    return latest_ns;
}

static bool handle(ka_call *call, ka_error *error)
{
    const ka_request *request = &call->request;
    const ka_array *array = ka_engine_array(call->services->engine);
    size_t results = RESULTS_PER_CHANNEL * array->count;
    if (!ka_call_reserve(call, results > LEAST_RESULTS ? results : LEAST_RESULTS, error))
        return false;
    int64_t start_ns = request->window_ns ? event_clock_ns(array) - request->window_ns : request->start_ns;
    reporting *self = ka_allocate(1, sizeof *self);
    *self = (reporting){.job = {.run = write_page, .done = written},
                        .call = call,
                        .start_ns = start_ns > 0 ? start_ns : 0,
                        .end_ns = request->end_ns};
    ka_reply_open(&self->out, request, true);
    ask_next(self);
    return true;
}

const ka_command_type ka_report_command = {
    .form = {"report", "window_s start_time end_time", KA_TAKES_NO_OPTIONS},
    .only_reads = ka_always,
    .handle = handle,
};
