#include <inttypes.h>
#include <stdlib.h>

#include "net/http/api/call.h"
#include "net/json/message.h"
#include "net/log.h"

static const char *const type_names[] = {"purge", "redrive", NULL};

static struct json_object *put_job(struct json_object *object, const struct nixie_job *job)
{
    static const char *const states[] = {"running", "done", "cancelled", "failed"};
    static const char *const places[] = {"main", "dlq", "transfer_dlq", "retry"};
    const char *destination = job->destination[0] != '\0' ? job->destination : job->path;
    json_put_count(object, "id", job->id);
    json_put_text(object, "type", type_names[job->type]);
    json_put_text(object, "state", states[job->state]);
    json_put_text(object, "entity", job->path);
    json_put_text(object, "place", places[job->place]);
    json_put_text(object, "destination", job->type == NIXIE_JOB_REDRIVE ? destination : NULL);
    json_put_flag(object, "dry_run", job->dry_run);
    json_put_count(object, "total", job->total);
    json_put_count(object, "examined", job->examined);
    json_put_count(object, "taken", job->taken);
    json_put_count(object, "skipped_locked", job->skipped_locked);
    json_put_count(object, "filter_failures", job->filter_failures);
    json_put_text(object, "filter_error", job->filter_error);
    json_put_count(object, "died_again", job->died_again);
    json_put(object, "started_time", json_of_time(job->started_ms));
    json_put(object, "finished_time", json_of_time(job->finished_ms));
    const bool failed = job->state == NIXIE_JOB_FAILED;
    json_put_text(object, "error", failed ? nixie_status_name(job->error.status) : NULL);
    json_put_text(object, "message", failed ? job->error.text : NULL);
    return object;
}

/* A caller who was authorised for one entity, or one subqueue, sees no other's jobs. */
static bool is_in_scope(const struct api_call *call, const struct nixie_job *job)
{
    struct nixie_address address;
    struct nixie_error ignored;
    return call->address == NULL ||
           (nixie_address_parse(nixie_text(job->path), &address, &ignored) &&
            (call->address->place == NIXIE_MAIN || call->address->place == job->place) &&
            (bytes_equal_folded(nixie_text(job->path), nixie_text(call->address->path)) ||
             bytes_equal_folded(address_root(&address), nixie_text(call->address->path))));
}

static bool ask_about(struct api_call *call, enum nixie_op op, uint64_t id)
{
    return api_ask(call, (struct nixie_request){.op = op, .job.id = id}) &&
           ((call->asked.job.count == 1 && is_in_scope(call, call->asked.job.jobs)) ||
            FAIL(&call->error, NIXIE_NOT_FOUND, "There is no job %" PRIu64 ".", id));
}

static bool reply_with_job(struct api_call *call, enum nixie_op op, uint64_t id)
{
    return ask_about(call, op, id) && put_job(call->reply, call->asked.job.jobs) != NULL;
}

static bool read_id(struct api_call *call, uint64_t *id)
{
    return json_to_count(json_at(call->query, "id"), "id", 1, INT64_MAX, id, &call->error);
}

bool api_list_jobs(struct api_call *call)
{
    if (!api_ask(call, (struct nixie_request){.op = NIXIE_OP_LIST_JOBS})) {
        return false;
    }
    struct json_object *jobs = json_put_array(call->reply, "jobs");
    for (size_t i = 0; i < call->asked.job.count; i++) {
        if (is_in_scope(call, &call->asked.job.jobs[i])) {
            json_object_array_add(jobs,
                                  put_job(json_object_new_object(), &call->asked.job.jobs[i]));
        }
    }
    return true;
}

bool api_get_job(struct api_call *call)
{
    uint64_t id = 0;
    return read_id(call, &id) && reply_with_job(call, NIXIE_OP_LIST_JOBS, id);
}

bool api_cancel_job(struct api_call *call)
{
    uint64_t id = 0;
    return read_id(call, &id) && ask_about(call, NIXIE_OP_LIST_JOBS, id) &&
           reply_with_job(call, NIXIE_OP_CANCEL_JOB, id);
}

/* ---- Starting ---- */

static bool read_destination(struct api_call *call, struct nixie_address *destination,
                             struct nixie_job_plan *plan)
{
    struct nixie_bytes text = BYTES_ABSENT;
    if (!json_read_bytes(call->body, "destination", &text, &call->error)) {
        return false;
    }
    if (text.data == NULL) {
        return plan->type != NIXIE_JOB_REDRIVE || api_may_put_into(call, call->address);
    }
    plan->destination = destination;
    return nixie_address_parse(text, destination, &call->error) &&
           api_may_put_into(call, destination);
}

static bool read_plan(struct json_object *body, struct nixie_job_plan *plan,
                      struct buffer *new_body, struct nixie_error *error)
{
    unsigned type = 0;
    bool replaces_body = false;
    struct json_object *selection = json_at(body, "selection");
    const bool read =
        json_expect(body, "The body",
                    JSON_NAMES("type", "dry_run", "selection", "limit", "rate_per_second",
                               "destination", "action", "body", "body_base64"),
                    error) &&
        (json_at(body, "type") != NULL ||
         FAIL(error, NIXIE_INVALID, "The body must give a type.")) &&
        json_read_choice(body, "type", type_names, &type, error) &&
        json_read_flag(body, "dry_run", &plan->dry_run, error) &&
        json_expect(selection, "selection", JSON_NAMES(SELECTION_NAMES), error) &&
        api_read_selection(selection, &plan->selection, error) &&
        json_read_count(body, "limit", 1, INT64_MAX, &plan->limit, error) &&
        json_read_count(body, "rate_per_second", 1, INT32_MAX, &plan->rate_per_second, error) &&
        json_read_bytes(body, "action", &plan->action, error) &&
        body_from_json(body, new_body, &replaces_body, error);
    plan->type = (enum nixie_job_type)type;
    plan->body = replaces_body ? buffer_bytes(new_body) : BYTES_ABSENT;
    return read && (type == NIXIE_JOB_REDRIVE ||
                    (!replaces_body && !plan->action.data && !json_at(body, "destination")) ||
                    FAIL(error, NIXIE_INVALID, "A purge takes no destination, action or body."));
}

bool api_start_job(struct api_call *call)
{
    struct nixie_job_plan plan = {0};
    struct nixie_address destination;
    struct buffer new_body = {0};
    const bool started =
        read_plan(call->body, &plan, &new_body, &call->error) &&
        read_destination(call, &destination, &plan) &&
        api_ask(call, (struct nixie_request){
                          .op = NIXIE_OP_START_JOB, .address = call->address, .job.plan = &plan});
    free((void *)plan.selection.sequence_numbers);
    buffer_free(&new_body);
    if (started && !plan.dry_run) {
        log_event(NIXIE_LOG_INFO, "job_started", "The key '%s' started job %" PRIu64 ": %s %s.",
                  call->request->grant.key_name, call->asked.job.id, type_names[plan.type],
                  json_text_at(call->query, "entity"));
    }
    return started && reply_with_job(call, NIXIE_OP_LIST_JOBS, call->asked.job.id);
}
