#include "core/broker/lifecycle/link.h"

#include "core/base/error.h"
#include "core/broker/lifecycle/attachment.h"
#include "core/broker/lifecycle/delivery.h"
#include "core/broker/state/directory.h"
#include "core/filter/filter.h"

enum { CREDIT_MAX = 1 << 30 }; /* Counts are compared modulo 2^32. */

static void advance(struct nixie_link *link);

/* ---- On the shards --------------------------------------------------------------------------- */

static void come_back(struct post *post, struct shard *shard)
{
    (void)shard;
    struct nixie_link *link = CONTAINER_OF(post, struct nixie_link, command);
    link->away = false;
    link->detached = link->step == LINK_DETACH || link->attached == 0;
    link->wants_close |= link->refusal.status != NIXIE_OK;
    link->draining |= link->step == LINK_DRAIN;
    advance(link);
}

static void plan_attach(struct shard *shard, struct nixie_link *link)
{
    const struct entity *entity = directory_find(shard, &link->address);
    if (entity == NULL) {
        directory_fail_missing(&link->refusal, link->address.path);
        return;
    }
    const struct nixie_link_options *options = &link->options;
    link->entity_id = entity->definition->id;
    link->message_bytes_max =
        nixie_tier_message_bytes_max(shard->broker->options.tier, &entity->definition->settings);
    if (options->role == NIXIE_SENDER) {
        link->stops = 1;
    } else if (options->session && options->session_id.data != NULL) {
        link->stops = 1U << entity_partition_of_key(entity, options->session_id);
    } else {
        link->stops = entity_all_partitions(entity);
    }
}

static void attach(struct shard *shard, struct nixie_link *link, uint32_t number)
{
    const struct entity *entity = directory_find_id(shard, link->entity_id);
    if (entity == NULL) {
        directory_fail_missing(&link->refusal, link->address.path);
    } else {
        link->attachments[number] =
            attachment_open(entity->partitions[number], link, &link->refusal);
    }
    if (link->refusal.status == NIXIE_OK) {
        link->attached |= 1U << number;
    } else {
        link->stops = 0;
    }
}

static void visit(struct shard *shard, struct nixie_link *link, uint32_t number)
{
    link->stops &= ~(1U << number);
    switch (link->step) {
    case LINK_ATTACH:
        attach(shard, link, number);
        break;
    case LINK_WAKE:
        attachment_ask(link->attachments[number]);
        break;
    case LINK_DRAIN:
        link->stops |= (uint32_t)!delivery_drain(link->attachments[number]) << number;
        break;
    case LINK_DETACH:
        attachment_close(link->attachments[number], link->lost);
        break;
    }
}

/* The stops, counted from the one whose turn it is to be first. */
static uint32_t turned_stops(const struct nixie_link *link)
{
    const uint32_t twice = link->stops | link->stops << PARTITION_COUNT;
    return (twice >> link->first_stop) % (1U << PARTITION_COUNT);
}

static uint32_t stop_at(const struct nixie_link *link, uint32_t turned)
{
    return (link->first_stop + (uint32_t)__builtin_ctz(turned)) % PARTITION_COUNT;
}

static uint32_t next_mailbox(const struct nixie_link *link)
{
    if (link->stops == 0) {
        return link->port->mailbox;
    }
    return broker_shard_of(link->port->broker, link->address.root_hash,
                           stop_at(link, turned_stops(link)));
}

static void travel(struct post *post, struct shard *shard)
{
    struct nixie_link *link = CONTAINER_OF(post, struct nixie_link, command);
    if (link->entity_id == 0) {
        plan_attach(shard, link);
    }
    bool unfinished = false;
    for (uint32_t turned = turned_stops(link); turned != 0 && link->stops != 0;
         turned &= turned - 1) {
        const uint32_t number = stop_at(link, turned);
        if (broker_shard_of(shard->broker, link->address.root_hash, number) == shard->mailbox) {
            visit(shard, link, number);
            unfinished |= (link->stops >> number & 1) != 0;
        }
    }
    /* Only leaving can change what is stored; messages wait for the disk by themselves. A drain
     * that has more to clear away keeps pace with the disk. */
    if (link->step == LINK_DETACH || unfinished) {
        shard_post_durable(shard, post, next_mailbox(link), link->stops ? travel : come_back);
    } else {
        port_post(&shard->port, post, next_mailbox(link), link->stops ? travel : come_back);
    }
}

static void keep_matches(const struct nixie_link *link, struct batch *batch)
{
    uint64_t random = link->messages_seen;
    size_t kept = 0;
    for (size_t i = 0; i < batch->public.count; i++) {
        struct nixie_error error;
        if (filter_test(link->filter, &batch->messages[i], &random, &error) == VERDICT_YES) {
            batch->messages[kept++] = batch->messages[i];
        }
    }
    batch->public.count = kept;
}

static void refund_credit(struct nixie_link *link, uint32_t credit);

static void receive_batch(struct post *post, struct shard *shard)
{
    (void)shard;
    struct batch *batch = CONTAINER_OF(post, struct batch, post);
    struct nixie_link *link = batch->link;
    link->messages_seen += (uint32_t)batch->public.credit_used;
    if (batch->damaged_credit > 0) {
        refund_credit(link, batch->damaged_credit);
    }
    const bool all_damaged = batch->public.count == 0;
    if (link->filter != NULL) {
        keep_matches(link, batch);
    }
    link->handlers_running++;
    if (!all_damaged) {
        link->options.handler->messages(link->options.context, &batch->public);
    } else {
        nixie_batch_release(link->port, &batch->public);
    }
    link->handlers_running--;
    advance(link);
}

void link_hand_over(struct shard *shard, struct nixie_link *link, struct batch *batch)
{
    batch->link = link;
    shard_post_durable(shard, &batch->post, link->port->mailbox, receive_batch);
}

static void receive_notice(struct post *post, struct shard *shard)
{
    (void)shard;
    struct link_notice *notice = CONTAINER_OF(post, struct link_notice, post);
    struct nixie_link *link = notice->link;
    link->notices_seen++;
    if (notice->error.status == NIXIE_OK) {
        link->grant = notice;
    } else if (link->wants_close) {
        free(notice);
    } else {
        link->farewell = notice;
        link->wants_close = true;
    }
    advance(link);
}

static struct link_notice *send_notice(struct shard *shard, struct nixie_link *link,
                                       size_t extra_bytes)
{
    struct link_notice *notice = memory_zeroed(1, sizeof *notice + extra_bytes);
    notice->link = link;
    link->notices_sent++;
    shard_post_durable(shard, &notice->post, link->port->mailbox, receive_notice);
    return notice;
}

void link_grant_session(struct shard *shard, struct nixie_link *link,
                        const struct nixie_link_info *info)
{
    struct link_notice *notice = send_notice(shard, link, info->session_id.size);
    memcpy(notice->session_id, info->session_id.data, info->session_id.size);
    notice->info = *info;
    notice->info.session_id.data = notice->session_id;
}

void link_dismiss(struct shard *shard, struct nixie_link *link, const struct nixie_error *error)
{
    send_notice(shard, link, 0)->error = *error;
}

/* ---- On the port's thread -------------------------------------------------------------------- */

static void set_limit(struct nixie_link *link, uint32_t limit)
{
    uint64_t credit = atomic_load_explicit(&link->credit, memory_order_relaxed);
    while (!atomic_compare_exchange_weak(&link->credit, &credit,
                                         (uint64_t)limit << 32 | (uint32_t)credit)) {
    }
}

static void grant_up_to(struct nixie_link *link, uint32_t limit)
{
    link->granted = limit;
    set_limit(link, limit);
}

/* For messages that were set aside on their way. */
static void refund_credit(struct nixie_link *link, uint32_t credit)
{
    link->messages_seen += credit;
    if (link->wants_close) {
        return;
    }
    grant_up_to(link, link->granted + credit);
    link->refunded_in_drain |= link->draining || (link->away && link->step == LINK_DRAIN);
    link->wants_wake = true;
}

static void send_command(struct nixie_link *link, enum link_step step)
{
    link->step = step;
    link->stops = link->attached;
    link->first_stop = (link->first_stop + 1) % PARTITION_COUNT;
    link->away = true;
    port_post(link->port, &link->command, next_mailbox(link), travel);
}

/* Calls no handler, so the handlers may call it. */
static void steer(struct nixie_link *link)
{
    if (link->away || link->detached) {
        return;
    }
    if (link->wants_close) {
        set_limit(link, link->messages_seen);
        link->lost = link->wants_lost;
        send_command(link, LINK_DETACH);
    } else if (link->opened && link->wants_drain && !link->draining) {
        link->wants_drain = link->wants_wake = false;
        send_command(link, LINK_DRAIN);
    } else if (link->opened && link->wants_wake) {
        link->wants_wake = false;
        send_command(link, LINK_WAKE);
    }
}

static bool has_seen_all(const struct nixie_link *link)
{
    return link->messages_seen == (uint32_t)link->credit;
}

static void finish(struct nixie_link *link)
{
    if (link->options.handler->closed != NULL) {
        link->options.handler->closed(link->options.context, link->farewell != NULL
                                                                 ? &link->farewell->error
                                                                 : &link->refusal);
    }
    free((void *)link->options.session_id.data);
    filter_destroy(link->filter);
    free((void *)link->options.client);
    free(link->grant);
    free(link->farewell);
    free(link);
}

static void open_up(struct nixie_link *link)
{
    struct nixie_link_info info =
        link->grant != NULL ? link->grant->info : (struct nixie_link_info){0};
    info.message_bytes_max = link->message_bytes_max;
    link->opened = true;
    grant_up_to(link, link->early_credit);
    if (link->options.handler->opened != NULL) {
        link->options.handler->opened(link->options.context, &info);
    }
}

static void finish_drain(struct nixie_link *link)
{
    const bool voids_credit = !link->credited_since_drain && !link->wants_drain;
    if (voids_credit) {
        set_limit(link, link->messages_seen);
    }
    if (!has_seen_all(link)) {
        return;
    }
    /* Damaged messages took credit for which the drain could have found others. */
    const bool goes_again = link->refunded_in_drain && !link->wants_drain;
    link->draining = link->refunded_in_drain = false;
    if (goes_again) {
        set_limit(link, link->granted);
        link->wants_drain = true;
        return;
    }
    if (voids_credit) {
        link->granted = link->messages_seen;
    }
    if (link->options.handler->drained != NULL) {
        link->options.handler->drained(link->options.context);
    }
}

static void advance(struct nixie_link *link)
{
    if (!link->detached) {
        link->handlers_running++;
        if (!link->opened && !link->away && !link->wants_close &&
            (!link->options.session || link->grant != NULL)) {
            open_up(link);
        }
        if (link->draining && !link->wants_close) {
            finish_drain(link);
        }
        link->handlers_running--;
        steer(link);
    }
    if (link->detached && link->handlers_running == 0 && has_seen_all(link) &&
        link->notices_seen == link->notices_sent) {
        finish(link);
    }
}

static bool compile_where(struct nixie_link *link)
{
    const struct nixie_bytes where = nixie_text(link->options.where);
    link->options.where = NULL;
    if (where.data == NULL) {
        return true;
    }
    if (link->options.role != NIXIE_BROWSE) {
        return FAIL(&link->refusal, NIXIE_NOT_ALLOWED, "Only a browser can choose its messages.");
    }
    link->filter = filter_compile_selection(where, &link->refusal);
    return link->filter != NULL;
}

struct nixie_link *nixie_link_open(struct nixie_port *port,
                                   const struct nixie_link_options *options)
{
    struct nixie_link *link = NEW(struct nixie_link);
    link->port = port;
    link->options = *options;
    link->address = *options->address;
    link->options.address = &link->address;
    link->options.session_id = bytes_copy(options->session_id);
    link->options.client =
        options->client != NULL ? memory_copy(options->client, strlen(options->client)) : NULL;
    link->options.session &= options->role != NIXIE_SENDER;
    link->step = LINK_ATTACH;
    link->away = true;
    link->first_stop = port->links_opened++ % PARTITION_COUNT;
    if (!compile_where(link)) {
        port_post(port, &link->command, port->mailbox, come_back);
        return link;
    }
    port_post(port, &link->command, broker_shard_of(port->broker, link->address.root_hash, 0),
              travel);
    return link;
}

void nixie_link_credit(struct nixie_link *link, uint32_t count)
{
    if (link->wants_close || link->options.role == NIXIE_SENDER) {
        return;
    }
    count = (uint32_t)min_u64(count, CREDIT_MAX);
    if (link->opened) {
        grant_up_to(link, link->messages_seen + count);
    } else {
        link->early_credit = count;
    }
    link->credited_since_drain = true;
    link->wants_wake |= count > 0;
    steer(link);
}

void nixie_link_drain(struct nixie_link *link)
{
    link->credited_since_drain = false;
    link->wants_drain = true;
    steer(link);
}

void nixie_link_close(struct nixie_link *link, bool lost)
{
    if (!link->wants_close) {
        link->wants_close = true;
        link->wants_lost = lost;
        set_limit(link, link->messages_seen);
        steer(link);
    }
}
