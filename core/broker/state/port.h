/* The caller's end of the broker. Submitting a request or steering a link only adds posts to the
 * outbox; the host carries them, and runs those that come back to the port's mailbox. */
#pragma once

#include "core/broker/state/post.h"
#include "core/include/nixie.h"

struct broker;

struct nixie_port {
    struct posts outbox;
    struct broker *broker;
    struct shard *shard; /* NULL unless this is a shard's port. */
    uint32_t mailbox;
    uint32_t links_opened;
    void *host; /* The host's to use. */
    void (*keys_changed)(void *context);
    void *keys_context;
};

static inline void port_post(struct nixie_port *port, struct post *post, uint32_t mailbox,
                             void (*run)(struct post *post, struct shard *shard))
{
    post->run = run;
    post->mailbox = mailbox;
    posts_push(&port->outbox, post);
}

/* For a thread that is not a shard. `mailbox` is MAILBOX_FIRST_PORT or above. */
static inline void port_init(struct nixie_port *port, struct broker *broker, uint32_t mailbox)
{
    *port = (struct nixie_port){.broker = broker, .mailbox = mailbox};
}
