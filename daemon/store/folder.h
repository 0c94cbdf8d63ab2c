/* The state folder, and the store's files in it, which people and programs may delete, empty or replace. */
#ifndef KA_STORE_FOLDER_H
#define KA_STORE_FOLDER_H

#include "store/database.h"

/* Make the folder of `path` and lock it, unless `*fd`, which is -1 at first, still holds it. The kernel drops
 * the lock however the process ends. Returns false with the error. */
bool ka_folder_hold(const char *path, int *fd, ka_error *error);

/* If the files are not as the connection left them, go on in what is left of them, or in new ones, and count
 * that in `set_aside`. Returns whether it did; the connection's error sticks if that has failed. */
bool ka_folder_check(ka_db *db, int *fd);

/* SQLite maps one of the files, so emptying that raises SIGBUS in the thread that uses it. From now on the
 * calling thread survives that, and its next ka_folder_check notices. */
void ka_folder_catch_faults(void);

#endif
