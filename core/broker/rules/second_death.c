#include "core/broker/rules/second_death.h"

#include "core/broker/rules/job.h"

struct tally {
    uint64_t job_id, count;
};

struct report {
    struct post post;
    struct buffer tallies;
};

void second_death_count(struct broker *broker, uint64_t job_id)
{
    struct buffer *tallies = &broker->second_deaths;
    struct tally *last =
        tallies->size > 0 ? (struct tally *)(tallies->data + tallies->size) - 1 : NULL;
    if (last != NULL && last->job_id == job_id) {
        last->count++;
    } else {
        buffer_append(tallies, &(struct tally){job_id, 1}, sizeof(struct tally));
    }
}

static int by_job(const void *left, const void *right)
{
    const uint64_t a = ((const struct tally *)left)->job_id;
    const uint64_t b = ((const struct tally *)right)->job_id;
    return (a > b) - (a < b);
}

static void visit_shard(struct post *post, struct broker *broker)
{
    struct report *report = CONTAINER_OF(post, struct report, post);
    LIST_EACH (node, &broker->jobs) {
        struct job *job = CONTAINER_OF(node, struct job, listed);
        struct tally *tally =
            bsearch(&(struct tally){.job_id = job->plan->id}, report->tallies.data,
                    report->tallies.size / sizeof *tally, sizeof *tally, by_job);
        if (tally != NULL && tally->count > 0) {
            job->died_again += tally->count;
            tally->count = 0;
            job_stage(job);
        }
    }
    if (broker->mailbox + 1 < broker->realm->options.shard_count) {
        port_post(&broker->port, post, broker->mailbox + 1, visit_shard);
    } else {
        buffer_free(&report->tallies);
        free(report);
    }
}

void second_deaths_report(struct broker *broker)
{
    struct tally *tallies = (struct tally *)broker->second_deaths.data;
    const size_t count = broker->second_deaths.size / sizeof *tallies;
    if (count == 0) {
        return;
    }
    qsort(tallies, count, sizeof *tallies, by_job);
    size_t kept = 1;
    for (size_t i = 1; i < count; i++) {
        if (tallies[i].job_id == tallies[kept - 1].job_id) {
            tallies[kept - 1].count += tallies[i].count;
        } else {
            tallies[kept++] = tallies[i];
        }
    }
    struct report *report = NEW(struct report);
    report->tallies = broker->second_deaths;
    report->tallies.size = kept * sizeof *tallies;
    broker->second_deaths = (struct buffer){0};
    broker_post_durable(broker, &report->post, 0, visit_shard);
}
