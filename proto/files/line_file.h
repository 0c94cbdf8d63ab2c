/* The user's own line shapes, from files: a table of centre, full width and area for each Lorentzian, or
 * JSON as for ka_line_from_json. */
#ifndef KA_LINE_FILE_H
#define KA_LINE_FILE_H

#include "proto/files/text_file.h"
#include "proto/wire/line.h"
#include "proto/wire/settings.h"

enum { KA_MAX_LINE_FILE_SIZE = 1 << 20 };

/* Unless the JSON has a name, the line takes the file's, less its folder and extension.
 * Returns false, with the file and the cause, and `line` unchanged. */
bool ka_line_read(ka_line *line, const char *path, ka_error *error);

/* The same from an open file, which it destroys. */
bool ka_line_read_from(ka_line *line, ka_text_file *file, ka_error *error);

/* A line as a flag gives it: a name, "gaussian:EV", or failing those a file. For command lines and the
 * settings file only: no command may make the daemon read a path. */
bool ka_line_from_flag(ka_line *line, const char *text, ka_error *error);

/* A setting's value as a flag gives it, to be deleted. The files among what is expected are read into their
 * lines. Returns NULL with the error. */
cJSON *ka_setting_from_flag(const ka_setting *setting, const char *text, ka_error *error);

#endif
