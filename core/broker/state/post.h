/* The one thing that travels between threads: a call to be made at a mailbox.
 *
 * Posts from one thread to one mailbox arrive in order. Whoever carries a post owns it and all it
 * points to; the call may free it or send it on. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "storage/row.h"

struct shard;

/* Mailboxes from 0 are the shards, and the one after them is the controller. */
enum {
    MAILBOX_WORKER = 65,     /* Any thread that may block. The post is a struct worker_task. */
    MAILBOX_FIRST_PORT = 66, /* From here on, ports on threads that are not ours. */
};

struct post {
    struct post *next;
    /* `shard` is that of the mailbox, or NULL at a port that has none. */
    void (*run)(struct post *post, struct shard *shard);
    uint32_t mailbox;
};

/* Work that may block. A worker calls `work`, then sends the post to the mailbox `home`. */
struct worker_task {
    struct post post;
    /* Returns false if a read failed, which stops the broker. */
    bool (*work)(struct worker_task *task, const struct row_source *source);
    uint32_t home;
};

/* A FIFO of posts. A zeroed one is empty. */
struct posts {
    struct post *first, *last;
};

static inline void posts_push(struct posts *posts, struct post *post)
{
    post->next = NULL;
    *(posts->first != NULL ? &posts->last->next : &posts->first) = post;
    posts->last = post;
}

static inline struct post *posts_pop(struct posts *posts)
{
    struct post *post = posts->first;
    if (post != NULL) {
        posts->first = post->next;
    }
    return post;
}

/* Appends all of `from`, and leaves it empty. */
static inline void posts_move(struct posts *to, struct posts *from)
{
    if (from->first != NULL) {
        *(to->first != NULL ? &to->last->next : &to->first) = from->first;
        to->last = from->last;
        *from = (struct posts){0};
    }
}
