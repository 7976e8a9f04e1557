#include "core/runtime/router.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/runtime/host.h"

static struct posts *chain_for(struct router *router, uint32_t mailbox)
{
    const size_t known = router->chain_count;
    if (mailbox >= known) {
        ARRAY_RESERVE(router->chains, router->chain_count, (size_t)mailbox + 1);
        memset(router->chains + known, 0, (router->chain_count - known) * sizeof(struct posts));
    }
    if (router->chains[mailbox].first == NULL) {
        ARRAY_RESERVE(router->addressed, router->addressed_capacity, router->addressed_count + 1);
        router->addressed[router->addressed_count++] = mailbox;
    }
    return &router->chains[mailbox];
}

void router_sort(struct router *router, struct posts *outbox)
{
    for (struct post *post; (post = posts_pop(outbox)) != NULL;) {
        const bool local = post->mailbox == router->home;
        posts_push(local ? &router->arrived : chain_for(router, post->mailbox), post);
    }
}

bool router_carry(struct router *router)
{
    size_t parked = 0;
    for (size_t i = 0; i < router->addressed_count; i++) {
        const uint32_t mailbox = router->addressed[i];
        if (!inbox_send(host_inbox(router->host, mailbox), &router->chains[mailbox])) {
            router->addressed[parked++] = mailbox;
        }
    }
    router->addressed_count = parked;
    return parked == 0;
}

size_t router_run(struct router *router, struct shard *shard)
{
    size_t count = 0;
    for (struct post *post; (post = posts_pop(&router->arrived)) != NULL; count++) {
        post->run(post, shard);
    }
    return count;
}

void router_free(struct router *router)
{
    free(router->chains);
    free(router->addressed);
}

void router_deliver(struct nixie *host, struct posts *posts)
{
    struct inbox *inbox = host_inbox(host, posts->first->mailbox);
    while (!inbox_send(inbox, posts) && !inbox_is_interrupted(inbox)) {
        usleep(ROUTER_RETRY_MS * 1000);
    }
    *posts = (struct posts){0};
}
