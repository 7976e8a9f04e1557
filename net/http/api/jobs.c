#include <inttypes.h>
#include <stdlib.h>

#include "net/http/api/call.h"
#include "net/json/message.h"
#include "net/log.h"

static const char *const type_names[] = {"purge", "redrive", NULL};

static void put_details(struct json_object *object, const struct nixie_job_details *details)
{
    const uint64_t bound = details->stop_after_failures;
    json_put_flag(object, "to_sources", details->to_sources);
    json_put(object, "stop_after_failures", bound != 0 ? json_object_new_uint64(bound) : NULL);
    json_put_count(object, "skipped_unfit", details->skipped_unfit);
    json_put_text(object, "unfit_error", details->unfit_error);
    json_put_count(object, "skipped_source", details->skipped_source);
    json_put_text(object, "source_error", details->source_error);
    json_put_count(object, "broken_json", details->broken_json);
    struct json_object *previews = json_put_array(object, "previews");
    for (size_t i = 0; i < details->preview_count; i++) {
        struct json_object *preview = json_object_new_object();
        json_put_count(preview, "sequence_number", details->previews[i].sequence_number);
        json_put(preview, "before", json_of_bytes(details->previews[i].before));
        json_put(preview, "after", json_of_bytes(details->previews[i].after));
        json_object_array_add(previews, preview);
    }
}

static struct json_object *put_job(struct json_object *object, const struct nixie_job *job)
{
    static const char *const states[] = {"running", "done", "cancelled", "failed"};
    const bool has_destination = job->type == NIXIE_JOB_REDRIVE && !job->details->to_sources;
    const char *destination = job->destination[0] != '\0' ? job->destination : job->path;
    json_put_count(object, "id", job->id);
    json_put_text(object, "type", type_names[job->type]);
    json_put_text(object, "state", states[job->state]);
    json_put_text(object, "entity", job->path);
    json_put_text(object, "place", api_place_names[job->place]);
    json_put_text(object, "destination", has_destination ? destination : NULL);
    json_put_flag(object, "dry_run", job->dry_run);
    json_put_count(object, "total", job->total);
    json_put_count(object, "examined", job->examined);
    json_put_count(object, "taken", job->taken);
    json_put_count(object, "skipped_locked", job->skipped_locked);
    json_put_count(object, "filter_failures", job->filter_failures);
    json_put_text(object, "filter_error", job->filter_error);
    json_put_count(object, "died_again", job->died_again);
    put_details(object, job->details);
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

/* A plan, and what it points to. */
struct order {
    struct nixie_job_plan plan;
    struct nixie_redrive redrive;
    struct nixie_address destination;
    struct api_selection selection;
    struct buffer new_body, sources;
};

/* The job outlasts the call, so it is told now where its caller may put messages. */
static bool confine_to_allowed(struct api_call *call, struct order *order)
{
    struct nixie_error ignored;
    if (http_permits(call->request, NULL, NIXIE_RIGHT_MANAGE, &ignored)) {
        return true;
    }
    if (!api_ask(call, (struct nixie_request){.op = NIXIE_OP_LIST_ENTITIES,
                                              .entity.kinds = NIXIE_QUEUE | NIXIE_SUBSCRIPTION})) {
        return false;
    }
    buffer_reserve(&order->sources, 0);
    for (size_t i = 0; i < call->asked.entity.count; i++) {
        struct nixie_address address;
        if (nixie_address_parse(nixie_text(call->asked.entity.entities[i].path), &address,
                                &ignored) &&
            api_may_put_into(call, &address)) {
            buffer_append(&order->sources, &address, sizeof address);
            order->redrive.source_count++;
        }
    }
    order->redrive.sources = (const struct nixie_address *)order->sources.data;
    return true;
}

static bool read_destination(struct api_call *call, struct order *order)
{
    struct nixie_bytes text = BYTES_ABSENT;
    if (!json_read_bytes(call->body, "destination", &text, &call->error)) {
        return false;
    }
    if (text.data == NULL) {
        return order->plan.type != NIXIE_JOB_REDRIVE ||
               (order->plan.selection.forwarded ? confine_to_allowed(call, order)
                                                : api_may_put_into(call, call->address));
    }
    order->plan.destination = &order->destination;
    return nixie_address_parse(text, &order->destination, &call->error) &&
           api_may_put_into(call, &order->destination);
}

#define REDRIVE_NAMES                                                                              \
    "destination", "action", "body", "body_base64", "replace", "with", "merge_patch",              \
        "stop_after_failures"

static bool read_redrive(struct json_object *body, struct order *order, struct nixie_error *error)
{
    struct nixie_redrive *redrive = &order->redrive;
    struct json_object *patch = json_at(body, "merge_patch");
    if (patch != NULL) {
        redrive->merge_patch =
            json_bytes(patch).data != NULL ? json_bytes(patch) : json_compact(patch);
    }
    bool replaces_body = false;
    const bool read = json_read_bytes(body, "action", &order->plan.action, error) &&
                      body_from_json(body, &order->new_body, &replaces_body, error) &&
                      json_read_bytes(body, "replace", &redrive->replace, error) &&
                      json_read_bytes(body, "with", &redrive->with, error) &&
                      json_read_count(body, "stop_after_failures", 1, INT64_MAX,
                                      &redrive->stop_after_failures, error);
    order->plan.body = replaces_body ? buffer_bytes(&order->new_body) : BYTES_ABSENT;
    order->plan.redrive = redrive;
    return read;
}

static bool check_purge(struct json_object *body, struct nixie_error *error)
{
    for (const char *const *name = JSON_NAMES(REDRIVE_NAMES); *name != NULL; name++) {
        if (json_at(body, *name) != NULL) {
            return FAIL(error, NIXIE_INVALID, "A purge takes no %s.", *name);
        }
    }
    return true;
}

static bool read_plan(struct json_object *body, struct order *order, struct nixie_error *error)
{
    struct nixie_job_plan *plan = &order->plan;
    unsigned type = 0;
    struct json_object *selection = json_at(body, "selection");
    const bool read =
        json_expect(
            body, "The body",
            JSON_NAMES("type", "dry_run", "selection", "limit", "rate_per_second", REDRIVE_NAMES),
            error) &&
        (json_at(body, "type") != NULL ||
         FAIL(error, NIXIE_INVALID, "The body must give a type.")) &&
        api_refuse_nulls(body, JSON_NAMES("dry_run", "selection", "limit"), error) &&
        json_read_choice(body, "type", type_names, &type, error) &&
        json_read_flag(body, "dry_run", &plan->dry_run, error) &&
        json_expect(selection, "selection", JSON_NAMES(SELECTION_NAMES), error) &&
        api_read_selection(selection, &order->selection, error) &&
        json_read_count(body, "limit", 1, INT64_MAX, &plan->limit, error) &&
        json_read_count(body, "rate_per_second", 1, INT32_MAX, &plan->rate_per_second, error);
    plan->type = (enum nixie_job_type)type;
    plan->selection = order->selection.selection;
    return read && (type == NIXIE_JOB_REDRIVE ? read_redrive(body, order, error)
                                              : check_purge(body, error));
}

bool api_start_job(struct api_call *call)
{
    struct order order = {0};
    const bool started = read_plan(call->body, &order, &call->error) &&
                         read_destination(call, &order) &&
                         api_ask(call, (struct nixie_request){.op = NIXIE_OP_START_JOB,
                                                              .address = call->address,
                                                              .job.plan = &order.plan});
    api_selection_free(&order.selection);
    buffer_free(&order.new_body);
    buffer_free(&order.sources);
    if (started && !order.plan.dry_run) {
        log_event(NIXIE_LOG_INFO, "job_started", "The key '%s' started job %" PRIu64 ": %s %s.",
                  call->request->grant.key_name, call->asked.job.id, type_names[order.plan.type],
                  json_text_at(call->query, "entity"));
    }
    return started && reply_with_job(call, NIXIE_OP_LIST_JOBS, call->asked.job.id);
}
