#include "core/broker/state/gate.h"

bool gate_pass(struct gate *gate, struct post *post,
               void (*run)(struct post *post, struct shard *shard))
{
    if (gate->holder == post) {
        gate->holder = NULL;
        gate->steps = 0;
    } else if (gate->holder != NULL) {
        post->run = run;
        posts_push(&gate->waiting, post);
    }
    return gate->holder == NULL;
}

void gate_hold(struct gate *gate, struct shard *shard, struct post *post,
               void (*run)(struct post *post, struct shard *shard))
{
    ASSERT(gate->holder == NULL);
    gate->holder = post;
    if (shard_is_congested(shard)) {
        shard_post_durable(shard, post, shard->mailbox, run);
    } else {
        port_post(&shard->port, post, shard->mailbox, run);
    }
}

void gate_open(struct gate *gate, struct shard *shard)
{
    if (gate->opening) {
        return;
    }
    gate->opening = true;
    for (struct post *post; gate->holder == NULL && (post = posts_pop(&gate->waiting)) != NULL;) {
        post->run(post, shard);
    }
    gate->opening = false;
}

void gate_abandon(struct gate *gate, struct shard *shard)
{
    for (struct post *post; (post = posts_pop(&gate->waiting)) != NULL;) {
        port_post(&shard->port, post, shard->mailbox, post->run);
    }
}
