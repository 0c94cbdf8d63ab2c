#include "clients/cli/output/order.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const char *const names[KA_ORDERS] = {"worst", "channel", "rate", "counts",
                                             "drift", "column",  "name", "best"};

typedef struct {
    double key; /* the lowest comes first */
    int name_sign;
    size_t place;
    ka_sortable sortable;
} entry;

const char *ka_order_name(ka_order_kind kind)
{
    return names[kind];
}

bool ka_read_order(const ka_flag *flag, const char *text, ka_error *error)
{
    const char *name = strcasecmp(text, "fwhm") == 0 ? names[KA_WORST_FIRST] : text;
    for (ka_order_kind kind = 0; kind < KA_ORDERS; kind++) {
        if (strcasecmp(name, names[kind]) == 0) {
            *(ka_order_kind *)flag->target = kind;
            return true;
        }
    }
    return ka_fail(error, "\"%.60s\" is none of worst, best, channel, name, column, rate, counts, drift",
                   text);
}

static double key_of(const ka_sortable *one, ka_order order)
{
    double width = one->disabled ? NAN : isnan(one->fwhm_ev) ? INFINITY : one->fwhm_ev;
    const double keys[KA_ORDERS] = {-width,
                                    one->channel,
                                    -one->rate_hz,
                                    -one->counts,
                                    -one->drift_ev,
                                    one->column,
                                    one->name && *one->name ? 0 : NAN,
                                    width};
    return order.reversed ? -keys[order.kind] : keys[order.kind];
}

static int by_key(const void *a, const void *b)
{
    const entry *first = a, *second = b;
    int unknown = !!isnan(first->key) - !!isnan(second->key);
    int sign = unknown ? unknown : (first->key > second->key) - (first->key < second->key);
    if (!sign && first->name_sign && !isnan(first->key))
        sign = first->name_sign * strverscmp(first->sortable.name, second->sortable.name);
    return sign ? sign : (first->place > second->place) - (first->place < second->place);
}

void ka_sort(ka_sortable *items, size_t count, ka_order order)
{
    entry *entries = ka_allocate(count + 1, sizeof *entries);
    int name_sign = order.kind != KA_IN_NAME_ORDER ? 0 : order.reversed ? -1 : 1;
    for (size_t i = 0; i < count; i++)
        entries[i] = (entry){key_of(&items[i], order), name_sign, i, items[i]};
    qsort(entries, count, sizeof *entries, by_key);
    for (size_t i = 0; i < count; i++)
        items[i] = entries[i].sortable;
    free(entries);
}

void ka_sort_results(cJSON *results, ka_order order)
{
    ka_sortable *items = ka_allocate((size_t)cJSON_GetArraySize(results) + 1, sizeof *items);
    size_t count = 0;
    for (const cJSON *result; (result = cJSON_DetachItemViaPointer(results, results->child));)
        items[count++] = (ka_sortable){.item = result,
                                       .channel = ka_json_get_number(result, "channel"),
                                       .fwhm_ev = ka_json_get_number(result, "fwhm_ev"),
                                       .rate_hz = ka_json_get_number(result, "rate_hz"),
                                       .counts = ka_json_get_number(result, "counts"),
                                       .drift_ev = ka_json_get_number(result, "drift_ev"),
                                       .column = ka_json_get_number(result, "column"),
                                       .name = ka_json_get_string(result, "name")};
    ka_sort(items, count, order);
    for (size_t i = 0; i < count; i++)
        cJSON_AddItemToArray(results, (cJSON *)items[i].item);
    free(items);
}
