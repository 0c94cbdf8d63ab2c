#include "transport/http/response.h"

#include "proto/base/buffer.h"

#include <string.h>

static const char *const safety_headers[][2] = {
    {"Content-Security-Policy", "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
                                "connect-src 'self'; base-uri 'none'; form-action 'none'; "
                                "frame-ancestors 'none'"},
    {"Cross-Origin-Resource-Policy", "same-origin"},
    {"Referrer-Policy", "same-origin"},
    {"X-Content-Type-Options", "nosniff"},
    {"X-Frame-Options", "DENY"},
};

static struct MHD_Response *with_header(struct MHD_Response *response, const char *name, const char *value)
{
    if (response && MHD_add_response_header(response, name, value) != MHD_YES) {
        MHD_destroy_response(response);
        return NULL;
    }
    return response;
}

const char *ka_request_header(struct MHD_Connection *connection, const char *name)
{
    return MHD_lookup_connection_value(connection, MHD_HEADER_KIND, name);
}

enum MHD_Result ka_respond(struct MHD_Connection *connection, unsigned status, const char *type,
                           struct MHD_Response *response)
{
    bool tagged = response && MHD_get_response_header(response, "ETag");
    response = with_header(response, "Cache-Control", tagged ? "no-cache" : "no-store");
    response = with_header(response, "Content-Type", type);
    for (size_t i = 0; i < sizeof safety_headers / sizeof *safety_headers; i++)
        response = with_header(response, safety_headers[i][0], safety_headers[i][1]);
    if (!response)
        return MHD_NO;
    enum MHD_Result result = MHD_queue_response(connection, status, response);
    MHD_destroy_response(response);
    return result;
}

static struct MHD_Response *copy_of(const char *text)
{
    return MHD_create_response_from_buffer(strlen(text), (void *)text, MHD_RESPMEM_MUST_COPY);
}

enum MHD_Result ka_respond_text(struct MHD_Connection *connection, unsigned status, const char *type,
                                const char *text)
{
    return ka_respond(connection, status, type, copy_of(text));
}

enum MHD_Result ka_respond_asset(struct MHD_Connection *connection, const ka_asset *asset)
{
    const char *cached = ka_request_header(connection, "If-None-Match");
    unsigned status = cached && strstr(cached, asset->etag) ? MHD_HTTP_NOT_MODIFIED : MHD_HTTP_OK;
    struct MHD_Response *response =
        MHD_create_response_from_buffer(asset->size, (void *)asset->bytes, MHD_RESPMEM_PERSISTENT);
    return ka_respond(connection, status, asset->type, with_header(response, "ETag", asset->etag));
}

enum MHD_Result ka_respond_refusal(struct MHD_Connection *connection, const ka_refusal *refusal)
{
    ka_buffer body = {0};
    ka_json_open(&body, NULL, '{');
    ka_json_bool(&body, "ok", false);
    ka_json_open(&body, "error", '{');
    ka_json_string(&body, "code", refusal->code);
    ka_json_string(&body, "message", refusal->message);
    ka_buffer_text(&body, "}}\n");
    struct MHD_Response *response = copy_of(body.data);
    ka_buffer_free(&body);
    if (refusal->header)
        response = with_header(response, refusal->header, refusal->value);
    return ka_respond(connection, refusal->status, "application/json", response);
}
