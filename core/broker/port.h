/* The caller's end of the broker. Submitting a request or steering a link only adds posts to the
 * outbox; the host carries them, and runs those that come back to the port's mailbox. */
#pragma once

#include "core/broker/post.h"
#include "core/include/nixie.h"

struct realm;

struct nixie_port {
    struct posts outbox;
    struct realm *realm;
    struct broker *broker; /* NULL unless this is a shard's port. */
    uint32_t mailbox;
    uint32_t links_opened;
    void *host; /* The host's to use. */
    void (*keys_changed)(void *context);
    void *keys_context;
};

/* For a thread that is not a shard. `mailbox` is MAILBOX_FIRST_PORT or above. */
void port_init(struct nixie_port *port, struct realm *realm, uint32_t mailbox);

static inline void port_post(struct nixie_port *port, struct post *post, uint32_t mailbox,
                             void (*run)(struct post *post, struct broker *broker))
{
    post->run = run;
    post->mailbox = mailbox;
    posts_push(&port->outbox, post);
}
