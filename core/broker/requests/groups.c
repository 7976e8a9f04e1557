/* Listing groups. The request goes round the shards twice. The first round gathers every count and
 * picks the largest; the second fills those in from each partition that has a part of them. A
 * group's text is worked out from one of its messages the first time, and then kept with it. */
#include "core/base/error.h"
#include "core/broker/requests/operations.h"
#include "core/broker/state/batch.h"
#include "core/broker/state/causes.h"

/* More tallies than the first are ranked by a worker, which keeps no more than the second. */
enum { TALLIES_ON_SHARD_MAX = 2048, TALLIES_KEPT_MAX = 1 << 16 };

struct group_tally {
    uint64_t entity_id, group_id, count;
    enum nixie_place place;
};

struct partition_name {
    uint64_t entity_id;
    uint32_t number;
};

struct survey {
    struct worker_task task;
    struct nixie_request *request;
    uint64_t total; /* Of the dead letters that the first round saw. */
    struct group_tally *tallies;
    size_t tally_count, tally_capacity;

    /* The first round, on this shard: partitions may come and go between its slices. */
    struct partition_name *names;
    size_t name_count, name_capacity;

    /* The second. */
    size_t next_tally;
    uint32_t next_partition;
    struct group_text text;
};

static struct survey *survey_of(struct post *post)
{
    return CONTAINER_OF(post, struct survey, task.post);
}

static void go_on(struct survey *survey, struct shard *shard, uint32_t mailbox,
                  void (*run)(struct post *post, struct shard *shard))
{
    port_post(&shard->port, &survey->task.post, mailbox, run);
}

/* ---- Ranking: any thread --------------------------------------------------------------------- */

static int compare(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static int by_key(const void *left, const void *right)
{
    const struct group_tally *a = left;
    const struct group_tally *b = right;
    if (a->entity_id != b->entity_id) {
        return compare(a->entity_id, b->entity_id);
    }
    return a->place != b->place ? compare(a->place, b->place) : compare(a->group_id, b->group_id);
}

static int by_count(const void *left, const void *right)
{
    const int order = compare(((const struct group_tally *)right)->count,
                              ((const struct group_tally *)left)->count);
    return order != 0 ? order : by_key(left, right);
}

/* Adds up the parts of each group, and keeps the largest, in order. */
static void rank(struct survey *survey, size_t per_entity_max, size_t count_max)
{
    struct group_tally *all = survey->tallies;
    if (survey->tally_count == 0) {
        return;
    }
    qsort(all, survey->tally_count, sizeof *all, by_key);
    size_t kept = 0;
    for (size_t at = 0; at < survey->tally_count;) {
        const size_t first = kept;
        all[kept++] = all[at++];
        for (; at < survey->tally_count && all[at].entity_id == all[first].entity_id; at++) {
            if (by_key(&all[at], &all[kept - 1]) == 0) {
                all[kept - 1].count += all[at].count;
            } else {
                all[kept++] = all[at];
            }
        }
        if (per_entity_max != 0 && kept - first > per_entity_max) {
            qsort(all + first, kept - first, sizeof *all, by_count);
            kept = first + per_entity_max;
        }
    }
    qsort(all, kept, sizeof *all, by_count);
    survey->tally_count = min_u64(kept, count_max);
}

static bool thin_out(struct worker_task *task, const struct row_source *source)
{
    (void)source;
    rank(survey_of(&task->post), 0, TALLIES_KEPT_MAX);
    return true;
}

static bool pick(struct worker_task *task, const struct row_source *source)
{
    (void)source;
    struct survey *survey = survey_of(&task->post);
    struct nixie_groups *wanted = &survey->request->groups;
    rank(survey, wanted->per_entity_max,
         wanted->count_max != 0 ? min_u64(wanted->count_max, NIXIE_GROUPS_MAX) : NIXIE_GROUPS_MAX);
    wanted->count = survey->tally_count;
    wanted->groups = memory_zeroed(wanted->count, sizeof *wanted->groups);
    return true;
}

/* ---- The second round ------------------------------------------------------------------------ */

static void describe(struct post *post, struct shard *shard);

static void keep_text(struct nixie_bytes *reason, struct nixie_bytes *description,
                      struct nixie_bytes masked_reason, struct nixie_bytes masked_description)
{
    if (reason->data == NULL) {
        *reason = bytes_copy(masked_reason);
        *description = bytes_copy(masked_description);
    }
}

static void was_loaded(struct batch *batch)
{
    struct survey *survey = batch->owner;
    struct partition *partition = batch->partition;
    struct shard *shard = partition->shard;
    const struct group_tally *tally = &survey->tallies[survey->next_tally];
    struct group_text *text = &survey->text;
    const struct nixie_note *note = batch->public.count > 0 ? batch->messages[0].note : &note_empty;
    const bool is_its_text = detail_group_of(note, text) == tally->group_id;

    struct nixie_group *listed = &survey->request->groups.groups[survey->next_tally];
    struct group *group = groups_find(partition->groups[tally->place], tally->group_id);
    keep_text(&listed->reason, &listed->description, group_text_reason(text),
              group_text_description(text));
    if (group != NULL && is_its_text) {
        keep_text(&group->reason, &group->description, listed->reason, listed->description);
    }
    batch_destroy(batch);
    go_on(survey, shard, shard->mailbox, describe);
}

/* Returns false if the slice is used up first. `lowest` moves on, so no search is made twice. */
static bool find_example(struct partition *partition, enum nixie_place place, struct group *group,
                         struct record_ref *ref)
{
    while (shard_spend(partition->shard)) {
        const bool exists =
            partition_next(partition, stores_of_place(place),
                           group->example != 0 ? group->example : group->lowest, ref);
        ASSERT(exists);
        if (causes_group_of(partition, ref_store(ref), ref->record) == group->id) {
            group->example = ref->sequence;
            return true;
        }
        ASSERT(group->example == 0);
        group->lowest = ref->sequence + 1;
    }
    return false;
}

static void add_part(struct nixie_group *listed, const struct partition *partition,
                     const struct group *group)
{
    const struct shard *shard = partition->shard;
    const uint64_t first_ms = shard_wall_ms(shard, group->first_ms);
    const uint64_t last_ms = shard_wall_ms(shard, group->last_ms);
    if (listed->count == 0) {
        listed->path = (const char *)bytes_copy(nixie_text(partition_path(partition))).data;
        listed->first_ms = first_ms;
    }
    if (last_ms >= listed->last_ms) {
        listed->last_ms = last_ms;
        listed->example_sequence_number = group->example;
    }
    listed->first_ms = min_u64(listed->first_ms, first_ms);
    listed->count += group->count;
    group_add_trend(group, shard->now_ms, listed->trend);
    keep_text(&listed->reason, &listed->description, group->reason, group->description);
}

/* Returns false if the survey has been sent off, to come back here. */
static bool describe_one(struct survey *survey, struct shard *shard)
{
    const struct group_tally *tally = &survey->tallies[survey->next_tally];
    struct nixie_group *listed = &survey->request->groups.groups[survey->next_tally];
    const struct entity *entity = directory_find_id(shard, tally->entity_id);
    listed->id = tally->group_id;
    listed->place = tally->place;
    while (entity != NULL && survey->next_partition < entity->definition->partition_count) {
        struct partition *partition = entity->partitions[survey->next_partition];
        if (partition == NULL) {
            survey->next_partition++;
            continue;
        }
        const struct groups *groups = partition->groups[tally->place];
        struct group *group = groups_find(groups, tally->group_id);
        struct record_ref ref;
        if (group != NULL && !find_example(partition, tally->place, group, &ref)) {
            go_on(survey, shard, shard->mailbox, describe);
            return false;
        }
        survey->next_partition++;
        if (group == NULL) {
            listed->partial |= groups != NULL && groups->table.other_count > 0;
            continue;
        }
        add_part(listed, partition, group);
        if (listed->reason.data == NULL) {
            struct batch *batch = batch_create(partition);
            batch_add(batch, &ref);
            batch_load(batch, was_loaded, survey);
            return false;
        }
    }
    return true;
}

static void describe(struct post *post, struct shard *shard)
{
    struct survey *survey = survey_of(post);
    shard->budget = SLICE_RECORDS; /* It stages nothing. */
    for (; survey->next_tally < survey->tally_count; survey->next_tally++) {
        if (!describe_one(survey, shard)) {
            return;
        }
        survey->next_partition = 0;
    }
    survey->next_tally = 0;
    if (shard->mailbox + 1 < shard->broker->options.shard_count) {
        shard_post_durable(shard, post, shard->mailbox + 1, describe);
    } else {
        request_finish(shard, survey->request);
    }
}

/* ---- The first round ------------------------------------------------------------------------- */

static void begin_shard(struct post *post, struct shard *shard);

static void count_partition(struct survey *survey, const struct partition *partition)
{
    const struct nixie_address *address = survey->request->address;
    for (size_t place = 0; place < SUBQUEUE_COUNT; place++) {
        const struct groups *groups = partition->groups[place];
        if (groups == NULL || (survey->request->groups.forwarded && place != NIXIE_MAIN) ||
            (address != NULL && address->place != NIXIE_MAIN && address->place != place)) {
            continue;
        }
        survey->total += groups->count;
        for (const struct group *group = NULL; (group = groups_next(groups, group)) != NULL;) {
            ARRAY_RESERVE(survey->tallies, survey->tally_capacity, survey->tally_count + 1);
            survey->tallies[survey->tally_count++] = (struct group_tally){
                partition->definition->id, group->id, group->count, (enum nixie_place)place};
        }
    }
}

static void count_slice(struct post *post, struct shard *shard)
{
    struct survey *survey = survey_of(post);
    const size_t slice_end = survey->tally_count + SLICE_RECORDS;
    while (survey->name_count > 0 && survey->tally_count < slice_end) {
        const struct partition_name name = survey->names[--survey->name_count];
        const struct partition *partition = directory_partition(shard, name.entity_id, name.number);
        if (partition != NULL) {
            count_partition(survey, partition);
        }
    }
    if (survey->tally_count > (size_t)2 * TALLIES_KEPT_MAX) {
        survey->task.work = thin_out;
        survey->task.home = shard->mailbox;
        go_on(survey, shard, MAILBOX_WORKER, count_slice);
    } else if (survey->name_count > 0) {
        go_on(survey, shard, shard->mailbox, count_slice);
    } else if (shard->mailbox + 1 < shard->broker->options.shard_count) {
        go_on(survey, shard, shard->mailbox + 1, begin_shard);
    } else if (survey->tally_count > TALLIES_ON_SHARD_MAX) {
        survey->task.work = pick;
        survey->task.home = 0;
        go_on(survey, shard, MAILBOX_WORKER, describe);
    } else {
        pick(&survey->task, NULL);
        go_on(survey, shard, 0, describe);
    }
}

static void note_partition(struct survey *survey, const struct partition *partition)
{
    if (partition->groups[NIXIE_MAIN] != NULL || partition->groups[NIXIE_DLQ] != NULL ||
        partition->groups[NIXIE_TRANSFER_DLQ] != NULL) {
        ARRAY_RESERVE(survey->names, survey->name_capacity, survey->name_count + 1);
        survey->names[survey->name_count++] =
            (struct partition_name){partition->definition->id, partition->number};
    }
}

static void begin_shard(struct post *post, struct shard *shard)
{
    struct survey *survey = survey_of(post);
    struct nixie_request *request = survey->request;
    if (request->address == NULL) {
        LIST_EACH (node, &shard->partitions) {
            note_partition(survey, CONTAINER_OF(node, struct partition, member));
        }
        count_slice(post, shard);
        return;
    }
    const struct entity *entity = directory_find(shard, request->address);
    if (entity == NULL) {
        directory_fail_missing(&request->error, request->address->path);
        request_finish(shard, request);
        return;
    }
    for (uint32_t local = entity->local; local != 0; local &= local - 1) {
        struct partition *partition = entity->partitions[__builtin_ctz(local)];
        note_partition(survey, partition);
        LIST_EACH (node, &partition->subscriptions) {
            note_partition(survey, CONTAINER_OF(node, struct partition, sibling));
        }
    }
    count_slice(post, shard);
}

/* ---- On the port's thread -------------------------------------------------------------------- */

static bool prepare(struct nixie_request *request)
{
    request->groups.groups = NULL;
    request->groups.count = request->groups.other_count = 0;
    return request->address == NULL || (unsigned)request->address->place < SUBQUEUE_COUNT ||
           FAIL(&request->error, NIXIE_NOT_ALLOWED, "The retry subqueue of '%s' has no groups.",
                request->address->path);
}

static void start(struct nixie_port *port, struct nixie_request *request)
{
    struct survey *survey = inflight_of(request)->work = NEW(struct survey);
    survey->request = request;
    port_post(port, &survey->task.post, 0, begin_shard);
}

static int by_size(const void *left, const void *right)
{
    const struct nixie_group *a = left;
    const struct nixie_group *b = right;
    if (a->count != b->count || a->count == 0) {
        return compare(b->count, a->count);
    }
    const int order = strcmp(a->path, b->path);
    return order != 0       ? order
           : a->id != b->id ? compare(a->id, b->id)
                            : compare(a->place, b->place);
}

/* The counts may have moved between the rounds, even to nothing. */
static void finish(struct nixie_request *request)
{
    struct survey *survey = inflight_of(request)->work;
    struct nixie_groups *list = &request->groups;
    if (survey == NULL) {
        return;
    }
    list->other_count = survey->total;
    for (size_t i = 0; i < list->count; i++) {
        list->other_count -= survey->tallies[i].count;
    }
    if (list->count > 0) {
        qsort(list->groups, list->count, sizeof *list->groups, by_size);
    }
    while (list->count > 0 && list->groups[list->count - 1].count == 0) {
        list->count--;
    }
    free(survey->tallies);
    free(survey->names);
    free(survey);
}

static void release(struct nixie_port *port, struct nixie_request *request)
{
    (void)port;
    struct nixie_groups *list = &request->groups;
    for (size_t i = 0; i < list->count; i++) {
        free((void *)list->groups[i].path);
        free((void *)list->groups[i].reason.data);
        free((void *)list->groups[i].description.data);
    }
    free(list->groups);
    list->groups = NULL;
    list->count = 0;
}

const struct operation list_groups_operation = {
    .prepare = prepare, .start = start, .finish = finish, .release = release};
