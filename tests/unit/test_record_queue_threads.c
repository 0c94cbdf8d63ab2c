/* The queue of whole records, behind a loop that is not turning. */
#include "unit.h"

#include "proto/base/json.h"
#include "source/record_queue.h"

#include <stdlib.h>

enum { SAMPLES = 1024, RECORDS = 40000, QUEUE_BYTES = 64 << 20 };

static double number_in_status(const ka_record_queue *queue, const char *key)
{
    ka_buffer text = {0};
    ka_json_open(&text, NULL, '{');
    ka_record_queue_write(queue, &text);
    ka_json_close(&text, '}');
    cJSON *json = cJSON_Parse(text.data);
    double number = ka_json_get_number(json, key);
    cJSON_Delete(json);
    ka_buffer_free(&text);
    return number;
}

TEST(a_full_queue_counts_what_it_loses_and_filters_the_rest)
{
    uv_loop_t loop;
    uv_loop_init(&loop);
    ka_settings settings;
    ka_settings_init(&settings);
    ka_binning binning = ka_binning_of(&settings);
    ka_array array;
    ka_array_init(&array, &binning, &(ka_array_limits){.max_channels = 10, .max_bytes = 9 << 20});
    const ka_source_host host = {
        .loop = &loop, .array = &array, .settings = &settings, .workers = ka_workers_new(&loop, 2)};
    static ka_source source;
    source.host = &host;
    ka_record_queue *queue = ka_record_queue_new(&source);

    static uint16_t samples[SAMPLES];
    for (uint32_t i = 0; i < RECORDS; i++) {
        ka_record_queue_add(queue, i % 4, &(ka_pulse_record){1 + i, {SAMPLES, 256, false, 4e-6F}, samples});
        ka_record_queue_send(queue);
    }
    assert_true(ka_record_queue_is_busy(queue));
    assert_between(number_in_status(queue, "queued_bytes"), 0.95 * QUEUE_BYTES, 1.01 * QUEUE_BYTES);
    double lost = number_in_status(queue, "records_lost");
    assert_between(lost, RECORDS - (double)QUEUE_BYTES / sizeof samples, RECORDS / 4.0);

    while (number_in_status(queue, "queued_bytes") > 0)
        uv_run(&loop, UV_RUN_ONCE);
    assert_false(ka_record_queue_is_busy(queue));
    assert_int_equal(array.count, 4); /* under 9 MiB, at their full size */
    double seen = 0;
    for (size_t i = 0; i < array.count; i++) {
        const ka_stream_state *filtered = &array.channels[i]->filtering->state;
        seen += (double)(filtered->kinds[KA_RECORD_EMPTY] + filtered->held);
    }
    assert_near(seen + lost, RECORDS, 0);
    for (uint32_t number = 4; number < 6; number++)
        ka_record_queue_add(queue, number, &(ka_pulse_record){1, {SAMPLES, 256, false, 4e-6F}, samples});
    assert_in_range(source.feed.fates[KA_FATE_OVER_LIMIT], 1, 2);

    ka_workers_destroy(host.workers);
    ka_record_queue_destroy(queue);
    ka_array_free(&array);
    uv_run(&loop, UV_RUN_DEFAULT);
    assert_int_equal(uv_loop_close(&loop), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_full_queue_counts_what_it_loses_and_filters_the_rest)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
