#include "core/broker/jobs/second_death.h"

#include "core/broker/jobs/job.h"

struct job_deaths {
    uint64_t job_id, count;
};

struct report {
    struct post post;
    struct buffer tallies;
};

void second_death_count(struct shard *shard, uint64_t job_id)
{
    struct buffer *tallies = &shard->second_deaths;
    struct job_deaths *last =
        tallies->size > 0 ? (struct job_deaths *)(tallies->data + tallies->size) - 1 : NULL;
    if (last != NULL && last->job_id == job_id) {
        last->count++;
    } else {
        buffer_append(tallies, &(struct job_deaths){job_id, 1}, sizeof(struct job_deaths));
    }
}

static int by_job(const void *left, const void *right)
{
    const uint64_t a = ((const struct job_deaths *)left)->job_id;
    const uint64_t b = ((const struct job_deaths *)right)->job_id;
    return (a > b) - (a < b);
}

static void visit_shard(struct post *post, struct shard *shard)
{
    struct report *report = CONTAINER_OF(post, struct report, post);
    LIST_EACH (node, &shard->jobs) {
        struct job *job = CONTAINER_OF(node, struct job, listed);
        struct job_deaths *tally =
            bsearch(&(struct job_deaths){.job_id = job->plan->id}, report->tallies.data,
                    report->tallies.size / sizeof *tally, sizeof *tally, by_job);
        if (tally != NULL && tally->count > 0) {
            job_count_deaths(job, tally->count);
            tally->count = 0;
        }
    }
    if (shard->mailbox + 1 < shard->broker->options.shard_count) {
        port_post(&shard->port, post, shard->mailbox + 1, visit_shard);
    } else {
        buffer_free(&report->tallies);
        free(report);
    }
}

void second_deaths_report(struct shard *shard)
{
    struct job_deaths *tallies = (struct job_deaths *)shard->second_deaths.data;
    const size_t count = shard->second_deaths.size / sizeof *tallies;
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
    report->tallies = shard->second_deaths;
    report->tallies.size = kept * sizeof *tallies;
    shard->second_deaths = (struct buffer){0};
    shard_post_durable(shard, &report->post, 0, visit_shard);
}
