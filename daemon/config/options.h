/* Reading kalphad's flags and its settings file. */
#ifndef KA_OPTIONS_H
#define KA_OPTIONS_H

#include "config/values.h"

#include <stdio.h>

/* Read the file that --config names, then the flags, which win. Returns NULL, with one line that names the
 * flag, or the file and line. */
ka_options *ka_options_read(int argc, char **argv, ka_error *error);

/* The same for a reload. */
ka_options *ka_options_read_again(int argc, char **argv, ka_error *error);

void ka_options_help(FILE *out);

/* The first flag that differs and takes a restart to change, or NULL. */
const char *ka_options_fixed_change(const ka_options *running, const ka_options *read);

#endif
