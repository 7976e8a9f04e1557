/* One HTTP request, as its handlers see it. It passes through two functions:
 *
 *   admit    sees the head only. It authorises, and then either replies or calls http_accept.
 *   handler  sees the body too, and replies.
 *
 * So a client that has no key makes us hold nothing but its head.
 *
 * Threads: both run on the connection's own thread, and may block.
 * Memory:  all that these functions return lasts until the request has been answered. */
#pragma once

#include "core/base/assert.h"
#include "core/base/buffer.h"
#include "net/auth/grant.h"

struct http_request;

typedef void http_handler(struct http_request *request);

struct http_request {
    struct nixie *nixie;
    const char *method;
    const char *path;        /* Begins with '/'. Percent-escapes are undone. */
    const char *raw_path;    /* As it was sent, without the query. */
    bool secure;             /* It came over TLS. */
    struct nixie_bytes body; /* Never absent in a handler, and has a NUL after it. */
    struct grant grant;      /* Set by http_authorize. */
    void *state;             /* From admit to the handler. The server calls free on it. */

    /* The reply. */
    unsigned status;
    struct buffer out;
};

/* NULL if absent. Names match in any letter case. A query parameter with no value gives "". */
const char *http_header(const struct http_request *request, const char *name);
const char *http_query(const struct http_request *request, const char *name);

/* These stop, and return false, when `visit` does. */
typedef bool http_visitor(void *context, const char *name, const char *value);
bool http_each_header(const struct http_request *request, http_visitor *visit, void *context);
bool http_each_query(const struct http_request *request, http_visitor *visit, void *context);

/* Fails on a header that would make a change conditional or another, but for `honoured`, which may
 * be NULL. Other headers only describe the client, or ask for a form of reply that it can do
 * without. */
bool http_check_headers(const struct http_request *request, const char *honoured,
                        struct nixie_error *error);

/* Fails on "orders/": what a shell leaves of "orders/$DeadLetterQueue", which names another place.
 */
bool http_check_path_is_whole(struct nixie_bytes path, struct nixie_error *error);

/* Reads the body and then calls the handler. A larger body, or too many requests at once, gets
 * `refuse` instead, with NIXIE_TOO_LARGE or NIXIE_BUSY. */
typedef void http_refuser(struct http_request *request, const struct nixie_error *error);
void http_accept(struct http_request *request, size_t body_bytes_max, http_handler *handler,
                 http_refuser *refuse);

/* Counts what a handler needs beyond the body against the bound on all requests' bodies. */
bool http_claim_memory(struct http_request *request, size_t bytes, struct nixie_error *error);

/* The port of this request, for a handler. Leave nothing under way on it. */
struct nixie_port *http_port(struct http_request *request);

/* Whether the client has gone or the server is stopping. Long waits ask a few times a second. */
bool http_is_abandoned(const struct http_request *request);

/* Replies with what is in `request->out`. `content_type` may be NULL. */
void http_reply(struct http_request *request, unsigned status, const char *content_type);

/* Adds a header to the reply. Returns false, and adds none, if HTTP cannot carry it. */
bool http_reply_header(struct http_request *request, const char *name, const char *value);

/* ---- Authorisation. Failures are NIXIE_UNAUTHORIZED. ---- */

/* Verifies the Authorization header, a SAS token or else Basic with a namespace key's name and
 * value, and sets `request->grant`. A NULL address stands for the namespace. */
bool http_authenticate(struct http_request *request, const struct nixie_address *address,
                       struct nixie_error *error);

/* Whether that grant has all of these nixie_right values there. */
bool http_permits(const struct http_request *request, const struct nixie_address *address,
                  unsigned rights, struct nixie_error *error);

/* Both of the above. */
bool http_authorize(struct http_request *request, const struct nixie_address *address,
                    unsigned rights, struct nixie_error *error);

/* The keys of the broker, for verifying a token that came some other way. */
struct key_source http_keys(struct http_request *request);
