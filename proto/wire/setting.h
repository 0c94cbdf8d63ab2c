/* One row of a table of settings: all that kalphad, `kalpha` and the commands know of a setting. */
#ifndef KA_WIRE_SETTING_H
#define KA_WIRE_SETTING_H

#include "proto/base/buffer.h"
#include "proto/base/json.h"

typedef struct ka_setting ka_setting;

/* How a kind of value is read and written. `field` is where the row's offset points. */
typedef struct {
    /* From JSON, or from a string as a flag gives it. A list is added to. */
    bool (*read)(const ka_setting *setting, void *field, const cJSON *value, ka_error *error);
    /* As a member of an open object, in a form that `read` takes. */
    void (*write)(const ka_setting *setting, const void *field, ka_buffer *out);
    void (*clear)(void *field); /* lists only */
} ka_setting_type;

/* What a change of a setting invalidates. */
enum {
    KA_INVALIDATES_RESULTS = 1,      /* every channel is fitted again */
    KA_INVALIDATES_TRENDS = 2,       /* new fits cannot be compared with old ones */
    KA_INVALIDATES_CALIBRATIONS = 4, /* learned ones are learned again */
    KA_INVALIDATES_LINES = 8, /* the followed lines change: build their shapes, and drop the old results */
    KA_INVALIDATES_MODEL = KA_INVALIDATES_RESULTS | KA_INVALIDATES_TRENDS
};

struct ka_setting {
    const char *key;   /* in commands and replies; NULL ends a table */
    const char *flag;  /* without the dashes; also the key in the settings file */
    const char *value; /* its name in the help; NULL for a switch */
    const char *help;
    const char *usual; /* kalphad's default, for its help; may be NULL */
    const ka_setting_type *type;
    size_t offset;
    double low, high;      /* the limits of a number, both allowed */
    const char *also_sets; /* the key of a later row whose value this one changes too, or NULL */
    unsigned invalidates;
    bool belongs_to_line; /* it goes back to its default when the first line changes */
    bool not_in_kalphad;  /* kalphad has no flag for it */
};

extern const ka_setting_type ka_switch_type;  /* bool */
extern const ka_setting_type ka_seconds_type; /* double; a string may have a unit, as in "10m" */
extern const ka_setting_type ka_whole_type;   /* double */

/* Call `add` for each item of a list, or of a string with commas. "none" has no item. */
typedef bool ka_item_adder(void *field, const cJSON *value, ka_error *error);
bool ka_setting_read_list(void *field, const cJSON *value, ka_item_adder *add, ka_error *error);

/* The row of `table` with this key, in which '-' may stand for '_'. NULL if there is none. */
const ka_setting *ka_setting_find(const ka_setting *table, const char *key);

/* Set it in `values`, the struct that its table describes. Returns false, with a reason that does not name
 * the setting, if the value is wrong; `values` is then of no further use. */
bool ka_setting_set(const ka_setting *setting, void *values, const cJSON *value, ka_error *error);

/* The same, but a list is added to. */
bool ka_setting_add(const ka_setting *setting, void *values, const cJSON *value, ka_error *error);

/* Write it as a member of an open object. */
void ka_setting_write(const ka_setting *setting, const void *values, ka_buffer *out);

/* A flag's text as a value. It lasts as long as the text and the enclosing block. */
#define KA_TEXT_VALUE(text) (&(const cJSON){.type = cJSON_String, .valuestring = (char *)(text)})

#endif
