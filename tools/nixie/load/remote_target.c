/* The broker of the connection string, administered through its JSON API. */
#include <stdlib.h>

#include "tools/nixie/cli/client.h"
#include "tools/nixie/cli/connection.h"
#include "tools/nixie/load/driver.h"

struct remote {
    struct target target;
    const struct invocation *invocation;
    struct connection connection;
};

static struct remote *remote_of(struct target *target)
{
    return CONTAINER_OF(target, struct remote, target);
}

static struct json_object *ask(struct target *target, struct client_request call)
{
    return client_try(remote_of(target)->invocation, call, &target->error);
}

static bool tell(struct target *target, struct client_request call)
{
    OWNED_JSON reply = ask(target, call);
    return reply != NULL;
}

static struct json_object *object_of(const char *name, const char *text)
{
    struct json_object *object = json_object_new_object();
    json_put_text(object, name, text);
    return object;
}

static struct load_driver *connect_driver(struct target *target, struct traffic *traffic)
{
    return driver_open_amqp(&remote_of(target)->connection, traffic);
}

static bool put(struct target *target, const char *path, enum nixie_kind kind,
                struct json_object *settings)
{
    OWNED_JSON query = object_of("kind", nixie_kind_name(kind));
    OWNED_JSON body = json_object_new_object();
    json_put(body, "properties", json_object_get(settings));
    return tell(target, (struct client_request){"PUT", "entity", path, query, body});
}

static bool put_correlation_rule(struct target *target, const char *path, const char *name,
                                 const char *correlation_id)
{
    OWNED_JSON query = object_of("name", name);
    OWNED_JSON body = json_object_new_object();
    struct json_object *rule = object_of("FilterType", "Correlation");
    json_put(rule, "CorrelationFilter", object_of("CorrelationId", correlation_id));
    json_put(body, "properties", rule);
    return tell(target, (struct client_request){"PUT", "rule", path, query, body});
}

static bool remove_entity(struct target *target, const char *path)
{
    return tell(target, (struct client_request){"DELETE", "entity", path, NULL, NULL});
}

static bool count(struct target *target, const char *path, struct nixie_stats *stats)
{
    OWNED_JSON reply = ask(target, (struct client_request){"GET", "entity", path, NULL, NULL});
    struct json_object *counts = json_at(reply, "stats");
    *stats = (struct nixie_stats){
        .active = json_count_at(counts, "active"),
        .scheduled = json_count_at(counts, "scheduled"),
        .deferred = json_count_at(counts, "deferred"),
        .retrying = json_count_at(counts, "retrying"),
        .dead_letter = json_count_at(counts, "dead_letter"),
        .transfer_dead_letter = json_count_at(counts, "transfer_dead_letter"),
    };
    return reply != NULL;
}

static bool follow_job(struct target *target, const char *dlq, struct nixie_job *job)
{
    OWNED_JSON query = json_object_new_object();
    OWNED_JSON body = object_of("type", job->type == NIXIE_JOB_PURGE ? "purge" : "redrive");
    json_put_count(query, "id", job->id);
    json_put(body, "selection", object_of("reason", DEAD_LETTER_REASON));
    OWNED_JSON reply =
        ask(target, job->id == 0 ? (struct client_request){"POST", "jobs", dlq, NULL, body}
                                 : (struct client_request){"GET", "job", NULL, query, NULL});
    job->id = json_count_at(reply, "id");
    job->taken = json_count_at(reply, "taken");
    job->state =
        strcmp(json_text_at(reply, "state"), "running") == 0 ? NIXIE_JOB_RUNNING : NIXIE_JOB_DONE;
    return reply != NULL;
}

static bool search(struct target *target, const char *dlq, const char *where, const char *text,
                   uint64_t *found)
{
    OWNED_JSON query = where != NULL ? object_of("where", where) : object_of("text", text);
    for (uint64_t from = 1; from != 0;) {
        json_object_object_add(query, "from", json_object_new_uint64(from));
        OWNED_JSON reply =
            ask(target, (struct client_request){"GET", "messages", dlq, query, NULL});
        if (reply == NULL) {
            return false;
        }
        *found += json_length(json_at(reply, "messages"));
        from = json_count_at(reply, "next");
    }
    return true;
}

static void destroy(struct target *target)
{
    free(remote_of(target));
}

struct target *target_open_remote(const struct invocation *invocation)
{
    struct remote *remote = NEW(struct remote);
    remote->invocation = invocation;
    remote->target = (struct target){.connect = connect_driver,
                                     .put = put,
                                     .put_correlation_rule = put_correlation_rule,
                                     .remove = remove_entity,
                                     .count = count,
                                     .job = follow_job,
                                     .search = search,
                                     .destroy = destroy};
    if (connection_find(invocation, &remote->connection) != EXIT_OK) {
        free(remote);
        return NULL;
    }
    return &remote->target;
}
