/* One request to Azure's APIs: what its URL names, who may ask for it, and how it is refused. */
#pragma once

#include "net/http/azure/atom.h"
#include "net/http/request.h"

/* In the order in which they are tried. */
enum target {
    TARGET_NAMESPACE,     /* $namespaceinfo */
    TARGET_QUEUES,        /* $Resources/Queues */
    TARGET_TOPICS,        /* $Resources/Topics */
    TARGET_MESSAGES,      /* q/messages */
    TARGET_HEAD,          /* q/messages/head */
    TARGET_LOCK,          /* q/messages/7/LOCK-TOKEN */
    TARGET_RULES,         /* t/Subscriptions/s/Rules */
    TARGET_RULE,          /* t/Subscriptions/s/Rules/r */
    TARGET_SUBSCRIPTIONS, /* t/Subscriptions */
    TARGET_ENTITY,        /* q, t, t/Subscriptions/s */
};

/* The `state` of a request. Its bytes point into the request's path. */
struct azure_call {
    enum target target;
    struct nixie_bytes path;      /* Without slashes at its ends. */
    struct nixie_bytes entity;    /* Its entity's part, as it was written. */
    struct nixie_address address; /* The entity in it; its path is empty if there is none. */
    struct nixie_bytes item;      /* A rule's name, or a lock token. */
    enum api_version version;
    char origin[300];
};

static inline struct azure_call *call_of(const struct http_request *request)
{
    return request->state;
}

static inline bool call_is_for_messages(const struct azure_call *call)
{
    return call->target >= TARGET_MESSAGES && call->target <= TARGET_LOCK;
}

static inline bool call_method_is(const struct http_request *request, const char *method)
{
    return strcmp(request->method, method) == 0;
}

/* Fills in the target, and fails if its entity's name is not valid. */
bool call_parse_path(const struct http_request *request, struct azure_call *call,
                     struct nixie_error *error);

/* Fails on what could be taken for another request than was meant, whoever asks. */
bool call_check_form(const struct http_request *request, struct nixie_error *error);

bool call_authorize(struct http_request *request, enum nixie_right right,
                    struct nixie_error *error);

/* Whether the caller may send to a forward's target, by the request's own token or by the one in
 * the header `supplement`. */
bool call_may_forward_to(struct http_request *request, const struct nixie_address *target,
                         const char *supplement);

/* A query parameter of 0 to `max`. If it is absent, `number` stays as it is. */
bool call_query_number(const struct http_request *request, const char *name, uint64_t max,
                       uint64_t *number, struct nixie_error *error);

/* These reply with Azure's <Error>; the first with the HTTP status that suits the error. */
void call_refuse(struct http_request *request, const struct nixie_error *error);
void call_refuse_as(struct http_request *request, unsigned status, const char *text);
