/* The list of receivers. It visits every shard, and reports each attachment; those of one link to a
 * partitioned entity are joined at the end, on the caller's thread. */
#include <stdlib.h>

#include "core/broker/lifecycle/link.h"
#include "core/broker/requests/operations.h"
#include "core/broker/state/attachment.h"

struct listed_receiver {
    struct nixie_receiver shown;
    uintptr_t link; /* Only to compare: the link may be gone by then. */
};

static struct listed_receiver *listed_of(struct nixie_receiver *receiver)
{
    return CONTAINER_OF(receiver, struct listed_receiver, shown);
}

static const char *copy_text(const char *text)
{
    return text != NULL ? memory_copy(text, strlen(text)) : NULL;
}

static void free_receiver(struct nixie_receiver *receiver)
{
    free((void *)receiver->path);
    free((void *)receiver->client);
    free((void *)receiver->session_id.data);
    free(listed_of(receiver));
}

static struct nixie_receiver *describe(const struct attachment *attachment)
{
    const uint64_t credit = atomic_load(&attachment->link->credit);
    struct listed_receiver *listed = NEW(struct listed_receiver);
    listed->link = (uintptr_t)attachment->link;
    listed->shown = (struct nixie_receiver){
        .path = copy_text(partition_path(attachment->partition)),
        .client = copy_text(attachment->link->options.client),
        .place = attachment->place,
        .role = attachment->role,
        .session_id = attachment->session != NULL ? bytes_copy(session_id(attachment->session))
                                                  : BYTES_ABSENT,
        .credit = credit_is_left(credit) ? (uint32_t)((credit >> 32) - credit) : 0,
        .locked = attachment->lock_count,
    };
    size_t count = 0;
    LIST_EACH (node, &attachment->locks) {
        if (count == NIXIE_RECEIVER_LOCKS_SHOWN) {
            break;
        }
        listed->shown.locked_sequence_numbers[count++] =
            CONTAINER_OF(node, struct lock, member)->sequence;
    }
    return &listed->shown;
}

/* Half of the room is kept for those that hold something, which are what an operator looks for. */
static void add_partition(const struct partition *partition, struct nixie_request *request)
{
    struct nixie_receivers *list = &request->receivers;
    LIST_EACH (node, &partition->attachments) {
        const struct attachment *attachment = CONTAINER_OF(node, struct attachment, member);
        const bool holds = attachment->lock_count > 0 || attachment->session != NULL;
        if (attachment->role == NIXIE_SENDER || (!holds && partition->number > 0)) {
            continue;
        }
        if (list->count == NIXIE_BATCH_MAX ||
            (!holds && inflight_of(request)->tally++ >= NIXIE_BATCH_MAX / 2)) {
            list->more = true;
        } else {
            list->receivers[list->count++] = describe(attachment);
        }
    }
}

static void add_entity(const struct entity *entity, struct nixie_request *request)
{
    for (uint32_t local = entity->local; local != 0; local &= local - 1) {
        const struct partition *partition = entity->partitions[__builtin_ctz(local)];
        add_partition(partition, request);
        if (entity->definition->kind == NIXIE_TOPIC) {
            LIST_EACH (node, &partition->subscriptions) {
                add_partition(CONTAINER_OF(node, struct partition, sibling), request);
            }
        }
    }
}

static void travel(struct post *post, struct shard *shard)
{
    struct nixie_request *request = request_of(post);
    const struct entity *entity =
        request->address != NULL ? directory_find(shard, request->address) : NULL;
    if (entity != NULL) {
        add_entity(entity, request);
    } else if (request->address != NULL) {
        directory_fail_missing(&request->error, request->address->path);
    } else {
        LIST_EACH (node, &shard->partitions) {
            add_partition(CONTAINER_OF(node, struct partition, member), request);
        }
    }
    if (shard->mailbox + 1 < broker_controller(shard->broker) &&
        request->error.status == NIXIE_OK) {
        port_post(&shard->port, post, shard->mailbox + 1, travel);
    } else {
        request_finish(shard, request);
    }
}

static void start(struct nixie_port *port, struct nixie_request *request)
{
    request->receivers = (struct nixie_receivers){
        .receivers = memory_zeroed(NIXIE_BATCH_MAX, sizeof(struct nixie_receiver *))};
    port_post(port, &inflight_of(request)->post, 0, travel);
}

static int by_link(const void *first, const void *second)
{
    const uintptr_t a = listed_of(*(struct nixie_receiver *const *)first)->link;
    const uintptr_t b = listed_of(*(struct nixie_receiver *const *)second)->link;
    return (a > b) - (a < b);
}

static int by_locked(const void *first, const void *second)
{
    const struct nixie_receiver *a = *(struct nixie_receiver *const *)first;
    const struct nixie_receiver *b = *(struct nixie_receiver *const *)second;
    return a->locked != b->locked ? (a->locked < b->locked) - (a->locked > b->locked)
                                  : strcmp(a->path, b->path);
}

static void join(struct nixie_receiver *whole, struct nixie_receiver *part)
{
    for (uint64_t i = 0; i < part->locked && whole->locked + i < NIXIE_RECEIVER_LOCKS_SHOWN; i++) {
        whole->locked_sequence_numbers[whole->locked + i] = part->locked_sequence_numbers[i];
    }
    whole->locked += part->locked;
    if (whole->session_id.data == NULL) {
        whole->session_id = part->session_id;
        part->session_id = BYTES_ABSENT;
    }
    free_receiver(part);
}

static void finish(struct nixie_request *request)
{
    struct nixie_receivers *list = &request->receivers;
    if (list->receivers == NULL) {
        return;
    }
    struct nixie_receiver **all = list->receivers;
    qsort(all, list->count, sizeof(struct nixie_receiver *), by_link);
    size_t kept = 0;
    for (size_t i = 0; i < list->count; i++) {
        if (kept > 0 && by_link(&all[kept - 1], &all[i]) == 0) {
            join(all[kept - 1], all[i]);
        } else {
            all[kept++] = all[i];
        }
    }
    list->count = kept;
    qsort(all, kept, sizeof(struct nixie_receiver *), by_locked);
}

static void release(struct nixie_port *port, struct nixie_request *request)
{
    (void)port;
    for (size_t i = 0; i < request->receivers.count; i++) {
        free_receiver(request->receivers.receivers[i]);
    }
    free(request->receivers.receivers);
    request->receivers = (struct nixie_receivers){0};
}

const struct operation list_receivers_operation = {
    .start = start, .finish = finish, .release = release};
