/* A broker in this process, on a folder of its own that is deleted afterwards. */
#include <errno.h>
#include <ftw.h>
#include <limits.h>
#include <stdlib.h>

#include "net/json/settings.h"
#include "tools/nixie/load/driver.h"

struct local {
    struct target target;
    struct nixie *nixie;
    struct nixie_port *port;
    struct nixie_request asked; /* Holds its results until the next. */
    char folder[PATH_MAX];
};

static struct local *local_of(struct target *target)
{
    return CONTAINER_OF(target, struct local, target);
}

/* Returns the request with its results, or NULL. */
static const struct nixie_request *ask(struct target *target, const char *path,
                                       struct nixie_request request)
{
    struct local *local = local_of(target);
    struct nixie_address address;
    if (path != NULL && !nixie_address_parse(nixie_text(path), &address, &target->error)) {
        return NULL;
    }
    nixie_request_release(local->port, &local->asked);
    local->asked = request;
    local->asked.address = path != NULL ? &address : NULL;
    const bool done = nixie_call(local->port, &local->asked) == NIXIE_OK;
    local->asked.address = NULL;
    if (!done) {
        target->error = local->asked.error;
    }
    return done ? &local->asked : NULL;
}

static struct load_driver *connect_driver(struct target *target, struct traffic *traffic)
{
    return driver_open_embedded(local_of(target)->nixie, traffic);
}

static bool put(struct target *target, const char *path, enum nixie_kind kind,
                struct json_object *object)
{
    struct nixie_settings *settings = nixie_settings_create();
    const struct nixie_request request = {
        .op = NIXIE_OP_PUT_ENTITY,
        .entity = {.kinds = kind, .mode = NIXIE_CREATE_OR_UPDATE, .settings = settings}};
    const bool done =
        settings_from_json(settings, object, NULL, &target->error) && ask(target, path, request);
    nixie_settings_destroy(settings);
    return done;
}

static bool put_correlation_rule(struct target *target, const char *path, const char *name,
                                 const char *correlation_id)
{
    const struct nixie_rule rule = {.name = name,
                                    .type = NIXIE_FILTER_CORRELATION,
                                    .fields[NIXIE_CORRELATION_ID] = nixie_text(correlation_id)};
    return ask(target, path,
               (struct nixie_request){.op = NIXIE_OP_PUT_RULE,
                                      .rule = {.mode = NIXIE_CREATE_OR_UPDATE, .rule = &rule}});
}

static bool remove_entity(struct target *target, const char *path)
{
    return ask(target, path, (struct nixie_request){.op = NIXIE_OP_DELETE_ENTITY});
}

static bool count(struct target *target, const char *path, struct nixie_stats *stats)
{
    const struct nixie_request *answer =
        ask(target, path, (struct nixie_request){.op = NIXIE_OP_GET_ENTITY});
    if (answer != NULL) {
        *stats = answer->entity.entities->stats;
    }
    return answer != NULL;
}

static bool follow_job(struct target *target, const char *dlq, struct nixie_job *job)
{
    const struct nixie_job_plan plan = {.type = job->type,
                                        .selection.reason = BYTES(DEAD_LETTER_REASON)};
    const struct nixie_request *answer =
        job->id == 0
            ? ask(target, dlq, (struct nixie_request){.op = NIXIE_OP_START_JOB, .job.plan = &plan})
            : ask(target, NULL,
                  (struct nixie_request){.op = NIXIE_OP_LIST_JOBS, .job.id = job->id});
    if (answer != NULL && job->id == 0) {
        job->id = answer->job.id;
    } else if (answer != NULL) {
        *job = *answer->job.jobs;
    }
    return answer != NULL;
}

static bool search(struct target *target, const char *dlq, const char *where, const char *text,
                   uint64_t *found)
{
    const struct nixie_selection selection = {.where = nixie_text(where), .text = nixie_text(text)};
    struct nixie_peek peek = {.count_max = NIXIE_BATCH_MAX, .selection = &selection};
    do {
        const struct nixie_request *answer =
            ask(target, dlq, (struct nixie_request){.op = NIXIE_OP_PEEK, .peek = peek});
        if (answer == NULL) {
            return false;
        }
        *found += answer->peek.batch != NULL ? answer->peek.batch->count : 0;
        peek.from_sequence_number = answer->peek.next_sequence_number;
    } while (peek.from_sequence_number != 0);
    return true;
}

static int remove_file(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

static void destroy(struct target *target)
{
    struct local *local = local_of(target);
    if (local->nixie != NULL) {
        nixie_request_release(local->port, &local->asked);
        nixie_port_close(local->port);
        nixie_close(local->nixie);
    }
    nftw(local->folder, remove_file, 8, FTW_DEPTH | FTW_PHYS);
    free(local);
}

struct target *target_open_embedded(const struct invocation *invocation)
{
    struct local *local = NEW(struct local);
    local->target = (struct target){.connect = connect_driver,
                                    .put = put,
                                    .put_correlation_rule = put_correlation_rule,
                                    .remove = remove_entity,
                                    .count = count,
                                    .job = follow_job,
                                    .search = search,
                                    .destroy = destroy};
    const char *parent = option_text(invocation, "folder", ".");
    snprintf(local->folder, sizeof local->folder, "%s/nixie-bench-XXXXXX", parent);
    if (mkdtemp(local->folder) == NULL) {
        command_fail("cannot make a folder in %s: %s", parent, strerror(errno));
        free(local);
        return NULL;
    }
    const struct nixie_options options = {.data_path = local->folder,
                                          .shard_count =
                                              (uint32_t)option_number(invocation, "shards", 0)};
    local->nixie = nixie_open(&options, &local->target.error);
    if (local->nixie == NULL) {
        command_fail("%s", local->target.error.text);
        destroy(&local->target);
        return NULL;
    }
    local->port = nixie_port_open(local->nixie);
    return &local->target;
}
