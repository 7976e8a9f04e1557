/* Starting, listing and cancelling jobs. The controller numbers them; the partitions run them. */
#include <inttypes.h>

#include "core/base/error.h"
#include "core/broker/jobs/destination.h"
#include "core/broker/jobs/job.h"
#include "core/broker/requests/controller.h"
#include "core/broker/requests/operations.h"

enum { LISTED_MAX = 1000 };

static bool prepare_start(struct nixie_request *request)
{
    if (request->job.plan == NULL) {
        return FAIL(&request->error, NIXIE_INVALID, "The request has no plan.");
    }
    inflight_of(request)->work =
        job_plan_create(request->job.plan, request->address, &request->error);
    return inflight_of(request)->work != NULL;
}

static void set_out(struct post *post, struct shard *controller)
{
    request_dispatch(&controller->port, request_of(post));
}

static void take_number(struct post *post, struct shard *controller)
{
    struct job_plan *plan = inflight_of(request_of(post))->work;
    plan->id = ++controller->broker->last_job;
    plan->started_ms = shard_wall_now_ms(controller);
    controller_save(controller);
    shard_post_durable(controller, post, controller->mailbox, set_out);
}

static void start(struct nixie_port *port, struct nixie_request *request)
{
    port_post(port, &inflight_of(request)->post, broker_controller(port->broker), take_number);
}

static bool check_destination(const struct partition *partition, const struct job_plan *plan,
                              struct nixie_error *error)
{
    const struct definition *destination = partition->definition;
    if (plan->destination.path_size > 0) {
        const struct entity *entity = directory_find(partition->shard, &plan->destination);
        if (entity == NULL) {
            return directory_fail_missing(error, plan->destination.path);
        }
        destination = entity->definition;
    }
    const uint64_t bytes_max = destination_bytes_max(partition->shard, destination);
    return plan->repair.body.size <= bytes_max ||
           FAIL(error, NIXIE_TOO_LARGE,
                "The new body has %zu bytes, and '%s' takes at most %" PRIu64 ".",
                plan->repair.body.size, destination->address.path, bytes_max);
}

static enum visit visit_start(struct partition *partition, struct nixie_request *request)
{
    struct job_plan *plan = inflight_of(request)->work;
    if ((partition->number == 0 && !check_destination(partition, plan, &request->error)) ||
        !job_start(partition, plan, &request->error)) {
        return VISIT_DONE;
    }
    request->job.id = plan->id;
    return VISIT_NEXT;
}

static void finish_start(struct nixie_request *request)
{
    if (inflight_of(request)->work != NULL) {
        job_plan_release(inflight_of(request)->work);
    }
}

const struct operation start_job_operation = {
    .name = "purged or redriven",
    .kinds = KINDS_ALL,
    .places = PLACES_ALL,
    .in_order = true,
    .prepare = prepare_start,
    .start = start,
    .finish = finish_start,
    .visit = visit_start,
};

/* The report of a job, in a list that is kept in order; NULL if the list is full of newer ones. */
static struct nixie_job *report_of(struct nixie_job_request *list, uint64_t id)
{
    size_t at = list->count;
    while (at > 0 && list->jobs[at - 1].id > id) {
        at--;
    }
    if (at > 0 && list->jobs[at - 1].id == id) {
        return &list->jobs[at - 1];
    }
    if (list->count < LISTED_MAX) {
        list->jobs = memory_resize(list->jobs, ++list->count * sizeof *list->jobs);
        memmove(&list->jobs[at + 1], &list->jobs[at], (list->count - 1 - at) * sizeof *list->jobs);
    } else if (at == 0) {
        return NULL;
    } else {
        job_report_free(&list->jobs[0]);
        memmove(&list->jobs[0], &list->jobs[1], --at * sizeof *list->jobs);
    }
    list->jobs[at].id = 0;
    return &list->jobs[at];
}

static void visit_shard(struct post *post, struct shard *shard)
{
    struct nixie_request *request = request_of(post);
    const uint64_t wanted = request->job.id;
    const bool cancels = request->op == NIXIE_OP_CANCEL_JOB;

    /* The newest first, so that a full list is seldom shifted. */
    for (struct list *node = shard->jobs.previous; node != &shard->jobs; node = node->previous) {
        struct job *job = CONTAINER_OF(node, struct job, listed);
        if (job->plan->id != wanted && (wanted != 0 || cancels)) {
            continue;
        }
        if (cancels && job->state == NIXIE_JOB_RUNNING) {
            job_finish(job, NIXIE_JOB_CANCELLED);
        }
        struct nixie_job *report = report_of(&request->job, job->plan->id);
        if (report != NULL) {
            job_report(job, report);
        }
    }
    if (shard->mailbox + 1 < shard->broker->options.shard_count) {
        shard_post_durable(shard, post, shard->mailbox + 1, visit_shard);
        return;
    }
    if (request->job.count == 0 && (wanted != 0 || cancels)) {
        error_set(&request->error, NIXIE_NOT_FOUND, "There is no job %" PRIu64 ".", wanted);
    }
    request_finish(shard, request);
}

static void start_list(struct nixie_port *port, struct nixie_request *request)
{
    request->job.jobs = NULL;
    request->job.count = 0;
    port_post(port, &inflight_of(request)->post, 0, visit_shard);
}

static void release_list(struct nixie_port *port, struct nixie_request *request)
{
    (void)port;
    for (size_t i = 0; i < request->job.count; i++) {
        job_report_free(&request->job.jobs[i]);
    }
    free(request->job.jobs);
    request->job.jobs = NULL;
    request->job.count = 0;
}

const struct operation list_jobs_operation = {.start = start_list, .release = release_list};
