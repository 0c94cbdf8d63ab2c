/* Batches of changes to the checkpoint's records. */
#ifndef KA_STORE_RECORDS_H
#define KA_STORE_RECORDS_H

#include "store/types.h"

ka_store_batch *ka_store_batch_new(void);
void ka_store_batch_destroy(ka_store_batch *batch);
void ka_store_batch_put(ka_store_batch *batch, const char *kind, int64_t key, const void *bytes, size_t size);
void ka_store_batch_delete(ka_store_batch *batch, const char *kind, int64_t key);
void ka_store_batch_delete_kind(ka_store_batch *batch, const char *kind);

#endif
