#include "core/shard/courier.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/shard/host.h"

static struct posts *chain_for(struct courier *courier, uint32_t mailbox)
{
    const size_t known = courier->chain_count;
    if (mailbox >= known) {
        ARRAY_RESERVE(courier->chains, courier->chain_count, (size_t)mailbox + 1);
        memset(courier->chains + known, 0, (courier->chain_count - known) * sizeof(struct posts));
    }
    if (courier->chains[mailbox].first == NULL) {
        ARRAY_RESERVE(courier->addressed, courier->addressed_capacity,
                      courier->addressed_count + 1);
        courier->addressed[courier->addressed_count++] = mailbox;
    }
    return &courier->chains[mailbox];
}

void courier_sort(struct courier *courier, struct posts *outbox)
{
    for (struct post *post; (post = posts_pop(outbox)) != NULL;) {
        const bool local = post->mailbox == courier->home;
        posts_push(local ? &courier->arrived : chain_for(courier, post->mailbox), post);
    }
}

bool courier_carry(struct courier *courier)
{
    size_t parked = 0;
    for (size_t i = 0; i < courier->addressed_count; i++) {
        const uint32_t mailbox = courier->addressed[i];
        if (!inbox_send(host_inbox(courier->host, mailbox), &courier->chains[mailbox])) {
            courier->addressed[parked++] = mailbox;
        }
    }
    courier->addressed_count = parked;
    return parked == 0;
}

size_t courier_run(struct courier *courier, struct broker *broker)
{
    size_t count = 0;
    for (struct post *post; (post = posts_pop(&courier->arrived)) != NULL; count++) {
        post->run(post, broker);
    }
    return count;
}

void courier_free(struct courier *courier)
{
    free(courier->chains);
    free(courier->addressed);
}

void courier_deliver(struct nixie *host, struct posts *posts)
{
    struct inbox *inbox = host_inbox(host, posts->first->mailbox);
    while (!inbox_send(inbox, posts) && !inbox_is_interrupted(inbox)) {
        usleep(COURIER_RETRY_MS * 1000);
    }
    *posts = (struct posts){0};
}
