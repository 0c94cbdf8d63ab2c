/* A progress bar on standard error, if that is a terminal. */
#ifndef KA_PROGRESS_H
#define KA_PROGRESS_H

/* `share` runs from 0 to 1. A note that is printed meanwhile takes the bar's line. */
void ka_progress_show(const char *title, double share);

/* Erase it. */
void ka_progress_end(void);

#endif
