/* Calls to the JSON API, for the client commands. A process has one connection, which the first
 * call opens. Not for more than one thread. */
#pragma once

#include "net/json/fields.h"
#include "tools/nixie/cli/command.h"

static inline void json_release(struct json_object **value)
{
    json_object_put(*value);
}

/* Declares a variable whose value is released at the end of its block. */
#define OWNED_JSON __attribute__((cleanup(json_release))) struct json_object *

struct client_request {
    const char *method;
    const char *route;         /* After "/$api/". */
    const char *entity;        /* These may be NULL, and stay the caller's. */
    struct json_object *query; /* Further parameters. */
    struct json_object *body;
};

/* Returns the reply, which the caller owns, or prints the cause and returns NULL. */
struct json_object *client_call(const struct invocation *invocation, struct client_request call);

/* The same, but a failure's cause goes into `error`; it is NIXIE_OK if it was printed after all. */
struct json_object *client_try(const struct invocation *invocation, struct client_request call,
                               struct nixie_error *error);

/* The text of the array that ends a reply, unparsed and valid until the next call; or absent. The
 * caller owns `rest`, which has the other members. */
struct nixie_bytes client_array_text(const struct invocation *invocation,
                                     struct client_request call, struct json_object **rest);

/* Gathers the array `name` from all pages of a listing. Changes `call.query`, which must be set. */
struct json_object *client_list(const struct invocation *invocation, struct client_request call,
                                const char *name);
