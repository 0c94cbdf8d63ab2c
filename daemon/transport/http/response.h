/* Responses, each with the headers that keep a browser safe. Each function returns MHD_NO on failure. */
#ifndef KA_HTTP_RESPONSE_H
#define KA_HTTP_RESPONSE_H

#include "clients/web/assets.h"

#include <microhttpd.h>

/* Queue `response`, which may be NULL, and let go of it. */
enum MHD_Result ka_respond(struct MHD_Connection *connection, unsigned status, const char *type,
                           struct MHD_Response *response);

/* `text` is copied. */
enum MHD_Result ka_respond_text(struct MHD_Connection *connection, unsigned status, const char *type,
                                const char *text);

enum MHD_Result ka_respond_asset(struct MHD_Connection *connection, const ka_asset *asset);

typedef struct {
    unsigned status;
    const char *code, *message;
    const char *header, *value; /* a further header, or NULL */
} ka_refusal;

/* In the form of a refused command. */
enum MHD_Result ka_respond_refusal(struct MHD_Connection *connection, const ka_refusal *refusal);

/* A header of the request; NULL if it was not sent. */
const char *ka_request_header(struct MHD_Connection *connection, const char *name);

#endif
