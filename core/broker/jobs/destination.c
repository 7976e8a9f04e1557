#include "core/broker/jobs/destination.h"

#include "core/broker/state/directory.h"

enum { DESTINATIONS_MAX = 256 };

uint64_t destination_bytes_max(const struct shard *shard, const struct definition *definition)
{
    const struct entity *topic = directory_find_id(shard, definition->topic_id);
    return nixie_tier_message_bytes_max(
        shard->broker->options.tier, &(topic != NULL ? topic->definition : definition)->settings);
}

/* An imported dead letter may name anything as its source. */
static void aim_at_source(struct destination *destination, const struct job *job,
                          struct nixie_bytes source)
{
    const struct shard *shard = job->partition->shard;
    struct nixie_error ignored;
    const bool is_name = nixie_address_parse(source, &destination->address, &ignored) &&
                         destination->address.place == NIXIE_MAIN;
    const struct entity *entity = is_name ? directory_find(shard, &destination->address) : NULL;
    if (is_name && !job_plan_allows_source(job->plan, &destination->address)) {
        destination->objection = "is not one that the job's caller may put messages into";
    } else if (entity == NULL || entity->definition->kind == NIXIE_TOPIC) {
        destination->objection = "is no queue or subscription that exists";
    } else if (entity->definition->kind == NIXIE_QUEUE &&
               !settings_allow_sending(&entity->definition->settings)) {
        destination->objection = "is disabled";
    } else {
        destination->bytes_max = destination_bytes_max(shard, entity->definition);
    }
}

static void aim_as_planned(struct destination *destination, const struct job *job)
{
    const struct shard *shard = job->partition->shard;
    const struct definition *definition = job->partition->definition;
    if (job->plan->destination.path_size > 0) {
        destination->address = job->plan->destination;
        const struct entity *entity = directory_find(shard, &destination->address);
        definition = entity != NULL ? entity->definition : definition;
    } else if (job->plan->action != NULL && definition->partition_count > 1 &&
               definition->settings.requires_session) {
        /* An action may give a message the session id of another partition. */
        destination->address = definition->address;
    }
    destination->bytes_max = destination_bytes_max(shard, definition);
}

struct destination *destination_of(struct destinations *destinations, const struct job *job,
                                   const struct record_ref *ref)
{
    const struct nixie_bytes source = job_plan_returns_to_sources(job->plan)
                                          ? partition_note(job->partition, ref->record)->source
                                          : BYTES_ABSENT;
    const uint64_t hash =
        source.data != NULL ? bytes_hash(source, job->partition->shard->broker->secret) : 0;
    for (size_t i = destinations->count; i-- > 0;) {
        struct destination *known = &destinations->all[i];
        if (known->source_hash == hash && known->store == ref_store(ref)) {
            return known;
        }
    }
    if (destinations->count == DESTINATIONS_MAX) {
        return NULL;
    }
    ARRAY_RESERVE(destinations->all, destinations->capacity, destinations->count + 1);
    struct destination *destination = &destinations->all[destinations->count++];
    *destination = (struct destination){.source_hash = hash, .store = ref_store(ref)};
    if (source.data != NULL) {
        aim_at_source(destination, job, source);
    } else {
        aim_as_planned(destination, job);
    }
    return destination;
}
