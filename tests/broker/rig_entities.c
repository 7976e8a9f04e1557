/* The rig's helpers for entities, rules and jobs. */
#include <inttypes.h>

#include "tests/broker/rig.h"

static bool parse_settings(const char *text, struct nixie_settings *settings)
{
    char *rest = rig_string(nixie_text(text));
    for (char *name; (name = strsep(&rest, " ")) != NULL && *name != '\0';) {
        char *value = strchr(name, '=');
        cr_assert_not_null(value, "%s has no value", name);
        *value++ = '\0';
        if (!nixie_settings_set(settings, name, value, &rig.error)) {
            return false;
        }
    }
    return true;
}

enum nixie_status rig_try_put(const char *path, unsigned kind, enum nixie_put_mode mode,
                              const char *settings)
{
    struct nixie_settings *parsed = nixie_settings_create();
    if (parse_settings(settings, parsed)) {
        CALL(path, .op = NIXIE_OP_PUT_ENTITY,
             .entity = {.kinds = kind, .mode = mode, .settings = parsed});
    }
    nixie_settings_destroy(parsed);
    return rig.error.status;
}

void rig_queue(const char *path, const char *settings)
{
    OK(rig_try_put(path, NIXIE_QUEUE, NIXIE_CREATE, settings));
}

void rig_topic(const char *path, const char *settings)
{
    OK(rig_try_put(path, NIXIE_TOPIC, NIXIE_CREATE, settings));
}

void rig_subscription(const char *path, const char *settings)
{
    OK(rig_try_put(path, NIXIE_SUBSCRIPTION, NIXIE_CREATE, settings));
}

void rig_update(const char *path, const char *settings)
{
    OK(rig_try_put(path, 0, NIXIE_UPDATE, settings));
}

void rig_delete(const char *path)
{
    OK(STATUS(path, .op = NIXIE_OP_DELETE_ENTITY));
}

bool rig_exists(const char *path)
{
    return STATUS(path, .op = NIXIE_OP_GET_ENTITY) != NIXIE_NOT_FOUND;
}

struct nixie_stats rig_stats(const char *path)
{
    const struct nixie_request *request = CALL(path, .op = NIXIE_OP_GET_ENTITY);
    OK(request->error.status);
    return request->entity.entities[0].stats;
}

const char *rig_reasons(const char *path)
{
    const struct nixie_stats stats = rig_stats(path);
    const char *text = "";
    for (size_t index = 0; index < stats.reason_count; index++) {
        const struct nixie_reason_count *count = &stats.reasons[index];
        text =
            rig_format("%s%s%.*s=%" PRIu64, text, index > 0 ? " " : "", BYTES_FORMAT(count->reason),
                       count->dead_letter + count->transfer_dead_letter);
    }
    return text;
}

enum nixie_status rig_try_rule(const char *path, const char *name, const char *filter,
                               const char *action)
{
    const struct nixie_rule rule = {.name = name,
                                    .type = NIXIE_FILTER_SQL,
                                    .filter.text = nixie_text(filter),
                                    .action.text = nixie_text(action)};
    return STATUS(path, .op = NIXIE_OP_PUT_RULE,
                  .rule = {.mode = NIXIE_CREATE_OR_UPDATE, .rule = &rule});
}

struct nixie_request rig_job_request(struct nixie_job_plan plan)
{
    struct nixie_job_plan *kept = rig_allocate(sizeof *kept);
    *kept = plan;
    return (struct nixie_request){.op = NIXIE_OP_START_JOB, .job.plan = kept};
}

struct nixie_job rig_job(uint64_t id)
{
    const struct nixie_request *request = CALL(NULL, .op = NIXIE_OP_LIST_JOBS, .job.id = id);
    OK(request->error.status);
    EQ(request->job.count, 1);
    return request->job.jobs[0];
}

struct nixie_job rig_start_job(const char *path, struct nixie_job_plan plan)
{
    const struct nixie_request *request = rig_call(path, rig_job_request(plan));
    OK(request->error.status);
    return rig_job(request->job.id);
}
