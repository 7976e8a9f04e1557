/* Entities' paths hold slashes, so they stand in the query and never in a route. */
#include "net/http/api/call.h"

#define LISTEN NIXIE_RIGHT_LISTEN
#define SEND NIXIE_RIGHT_SEND
#define MANAGE NIXIE_RIGHT_MANAGE

enum {
    SMALL = 2 << 20,
    LARGE = 160 << 20, /* The largest message, in base64. */
};

/* clang-format off */
const struct api_route api_routes[] = {
    {"GET",    "/metrics",           api_get_metrics,     API_NAMESPACE, LISTEN, NULL, 0},
    {"GET",    "/$api/openapi.json", api_get_openapi,     API_NAMESPACE, 0,      NULL, 0},
    {"GET",    "/$api/info",         api_get_info,        API_NAMESPACE, 0,      NULL, 0},
    {"GET",    "/$api/settings",     api_list_settings,   API_NAMESPACE, 0,      NULL, 0},
    {"GET",    "/$api/stats",        api_get_stats,       API_EITHER,    LISTEN, JSON_NAMES("brief"), 0},
    {"POST",   "/$api/backup",       api_back_up,         API_NAMESPACE, MANAGE, NULL, SMALL},

    {"GET",    "/$api/history",      api_get_history,     API_EITHER,    LISTEN, JSON_NAMES("span_s"), 0},
    {"GET",    "/$api/receivers",    api_list_receivers,  API_EITHER,    MANAGE, NULL, 0},
    {"GET",    "/$api/connections",  api_list_connections, API_NAMESPACE, MANAGE, JSON_NAMES("skip"), 0},
    {"GET",    "/$api/cluster",      api_get_cluster,     API_NAMESPACE, LISTEN, NULL, 0},
    {"POST",   "/$api/cluster/handover", api_hand_over,   API_NAMESPACE, MANAGE, NULL, SMALL},
    {"POST",   "/$api/cluster/remove", api_remove_member, API_NAMESPACE, MANAGE, NULL, SMALL},

    {"GET",    "/$api/clock",        api_get_clock,       API_NAMESPACE, 0,      NULL, 0},
    {"POST",   "/$api/clock",        api_settle_clock,    API_NAMESPACE, MANAGE, NULL, SMALL},
    {"GET",    "/$api/entities",     api_list_entities,   API_EITHER,    LISTEN, JSON_NAMES("kind", "skip", "limit"), 0},
    {"GET",    "/$api/entity",       api_get_entity,      API_ENTITY,    LISTEN, JSON_NAMES("kind"), 0},
    {"POST",   "/$api/entity",       api_put_entity,      API_ENTITY,    MANAGE, JSON_NAMES("kind"), SMALL},
    {"PUT",    "/$api/entity",       api_put_entity,      API_ENTITY,    MANAGE, JSON_NAMES("kind"), SMALL},
    {"PATCH",  "/$api/entity",       api_put_entity,      API_ENTITY,    MANAGE, JSON_NAMES("kind"), SMALL},
    {"DELETE", "/$api/entity",       api_delete_entity,   API_ENTITY,    MANAGE, JSON_NAMES("kind"), 0},

    {"GET",    "/$api/rules",        api_list_rules,      API_ENTITY,    LISTEN, JSON_NAMES("skip", "limit"), 0},
    {"GET",    "/$api/rule",         api_get_rule,        API_ENTITY,    LISTEN, JSON_NAMES("name"), 0},
    {"POST",   "/$api/rule",         api_put_rule,        API_ENTITY,    MANAGE, JSON_NAMES("name"), SMALL},
    {"PUT",    "/$api/rule",         api_put_rule,        API_ENTITY,    MANAGE, JSON_NAMES("name"), SMALL},
    {"DELETE", "/$api/rule",         api_delete_rule,     API_ENTITY,    MANAGE, JSON_NAMES("name"), 0},

    {"GET",    "/$api/keys",         api_list_keys,       API_EITHER,    MANAGE, NULL, 0},
    {"POST",   "/$api/key",          api_put_key,         API_EITHER,    MANAGE, JSON_NAMES("name"), SMALL},
    {"PATCH",  "/$api/key",          api_put_key,         API_EITHER,    MANAGE, JSON_NAMES("name"), SMALL},
    {"DELETE", "/$api/key",          api_delete_key,      API_EITHER,    MANAGE, JSON_NAMES("name"), 0},

    {"POST",   "/$api/send",         api_send,            API_PLACE,     SEND,   NULL, LARGE},
    {"POST",   "/$api/receive",      api_receive,         API_PLACE,     LISTEN, NULL, SMALL},
    {"POST",   "/$api/settle",       api_settle,          API_PLACE,     LISTEN, NULL, SMALL},
    {"DELETE", "/$api/session",      api_release_session, API_PLACE,     LISTEN, JSON_NAMES("session_lock"), 0},
    {"GET",    "/$api/sessions",     api_list_sessions,   API_ENTITY,    LISTEN, JSON_NAMES("skip", "limit"), 0},
    {"GET",    "/$api/session_state", api_get_session_state, API_ENTITY, LISTEN, JSON_NAMES("session_id"), 0},
    {"GET",    "/$api/messages",     api_list_messages,   API_PLACE,     LISTEN, JSON_NAMES("from", "limit", "body_bytes_max", "session_id", "order", "cursor", "decode", SELECTION_NAMES), 0},
    {"GET",    "/$api/search",       api_search,          API_ANY,       LISTEN, JSON_NAMES("limit", "body_bytes_max", "order", "cursor", "decode", SELECTION_NAMES), 0},
    {"GET",    "/$api/count",        api_count,           API_ANY,       LISTEN, JSON_NAMES("session_id", "cursor", SELECTION_NAMES), 0},
    {"GET",    "/$api/groups",       api_list_groups,     API_ANY,       LISTEN, JSON_NAMES("limit", "per_entity", "examples", "forwarded"), 0},
    {"GET",    "/$api/message",      api_get_message,     API_PLACE,     LISTEN, JSON_NAMES("sequence_number", "decode"), 0},
    {"POST",   "/$api/import",       api_import,          API_PLACE,     MANAGE, NULL, LARGE},
    {"POST",   "/$api/remove",       api_remove,          API_PLACE,     MANAGE, NULL, SMALL},

    {"POST",   "/$api/jobs",         api_start_job,       API_PLACE,     MANAGE, NULL, LARGE},
    {"GET",    "/$api/jobs",         api_list_jobs,       API_ANY,       LISTEN, NULL, 0},
    {"GET",    "/$api/job",          api_get_job,         API_ANY,       LISTEN, JSON_NAMES("id"), 0},
    {"DELETE", "/$api/job",          api_cancel_job,      API_ANY,       MANAGE, JSON_NAMES("id"), 0},
    {0},
};
/* clang-format on */
