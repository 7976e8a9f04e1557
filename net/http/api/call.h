/* What the handlers of the JSON API share. A handler runs once its caller has the route's right on
 * the entity in the query, or with none there, on the namespace. */
#pragma once

#include "core/base/error.h"
#include "net/http/request.h"
#include "net/json/fields.h"

struct api_call {
    struct http_request *request;
    const struct api_route *route;
    const struct nixie_address *address; /* NULL if the query names no entity. */
    struct json_object *query;           /* Its parameters, as strings. */
    struct json_object *body;            /* An object, or NULL if there was none. */
    struct json_object *reply;           /* An empty object to fill, unless you call http_reply. */
    struct nixie_request asked;          /* The last api_ask, with its results. */
    struct nixie_error error;            /* Set it and return false to fail. */
    struct nixie_address parsed_address;
};

typedef bool api_handler(struct api_call *call);

enum api_scope {
    API_NAMESPACE,
    API_ENTITY, /* A whole entity, so the right is needed on that, whichever subqueue is named. */
    API_EITHER, /* That, or with none, the namespace. */
    API_PLACE,  /* An entity or one of its subqueues. */
    API_ANY,    /* That, or with none, the namespace. */
};

struct api_route {
    const char *method;
    const char *path;
    api_handler *handler;
    enum api_scope scope;
    unsigned rights;               /* 0 takes any key. */
    const char *const *parameters; /* Beside "entity". Ends with NULL; may be NULL. */
    size_t body_bytes_max;
};

extern const struct api_route api_routes[]; /* Ends with {0}. */

void api_reply_json(struct http_request *request, unsigned status, struct json_object *value);

/* Runs a request in `call->asked`, whose results last until the next or the end of the call. */
bool api_ask(struct api_call *call, struct nixie_request request);

/* POST creates, PATCH updates, and PUT does whichever is needed. */
enum nixie_put_mode api_put_mode(const struct api_call *call);

/* Whether the caller may put messages into a queue, topic or subscription. */
bool api_may_put_into(struct api_call *call, const struct nixie_address *entity);

/* A query parameter that must be there. */
bool api_require(struct api_call *call, const char *name, const char **value);

/* Replies with the members of `call->reply` and one more, an array, whose elements are made and
 * freed one by one: a tree of them all would cost ten times the memory. */
typedef struct json_object *api_element_maker(const struct api_call *call, size_t index);
void api_reply_list(struct api_call *call, const char *name, size_t count, api_element_maker *make);

struct api_selection {
    struct nixie_selection selection;
    struct nixie_conditions conditions;
};

/* Reads the members of `object` that make a selection. Free it afterwards, even after a failure. */
#define SELECTION_NAMES                                                                            \
    "reason", "sequence_numbers", "since", "before", "where", "text", "group", "forwarded",        \
        "description", "message_id"
bool api_read_selection(struct json_object *object, struct api_selection *read,
                        struct nixie_error *error);

/* For members whose default removes more than a value would: a script's unset variable is null. */
bool api_refuse_nulls(struct json_object *object, const char *const *names,
                      struct nixie_error *error);
void api_selection_free(struct api_selection *read);

extern const char *const api_place_names[];

/* Reads an array, or a list with commas, into memory that the caller frees even after a failure. */
bool api_read_sequence_numbers(struct json_object *object, const uint64_t **numbers, size_t *count,
                               struct nixie_error *error);

/* Stands for the reasons that are not counted one by one. */
#define OTHER_REASONS "(other)"

struct json_object *api_rights_to_json(unsigned rights);
struct json_object *api_stats_to_json(const struct nixie_entity *entity, bool brief);

/* Reads a rule with the name given. Call rule_from_json_free afterwards, even after a failure. */
bool api_read_rule(struct json_object *object, const char *name, struct nixie_rule *rule,
                   struct nixie_error *error);

api_handler api_get_info, api_get_openapi, api_back_up, api_get_stats, api_get_metrics;
api_handler api_get_cluster, api_hand_over, api_remove_member;
api_handler api_get_clock, api_settle_clock;
api_handler api_get_history, api_list_receivers, api_list_connections;
api_handler api_list_sessions, api_get_session_state;
api_handler api_list_settings, api_list_entities, api_get_entity, api_put_entity, api_delete_entity;
api_handler api_list_rules, api_get_rule, api_put_rule, api_delete_rule;
api_handler api_list_keys, api_put_key, api_delete_key;
api_handler api_send, api_import, api_receive, api_release_session, api_settle;
api_handler api_list_messages, api_get_message, api_remove;
api_handler api_search, api_count, api_list_groups;
api_handler api_start_job, api_list_jobs, api_get_job, api_cancel_job;
