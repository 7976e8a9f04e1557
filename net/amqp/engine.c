#include "net/amqp/engine.h"

#include "net/amqp/access.h"
#include "net/amqp/outbound.h"
#include "net/amqp/unsettled.h"

enum { SPARE_UNSETTLED_MAX = 1 << 15, SPARE_PENDING_MAX = 1 << 12 };

static void keys_changed(void *context)
{
    struct amqp_engine *engine = context;
    engine->keys_changed = true;
}

struct amqp_engine *amqp_engine_create(struct nixie_port *port, const char *host_names,
                                       struct amqp_time (*now)(void *context), void *context)
{
    struct amqp_engine *engine = NEW(struct amqp_engine);
    engine->port = port;
    engine->host_names = host_names;
    engine->clock = now;
    engine->clock_context = context;
    engine->now = now(context);
    list_init(&engine->connections);
    list_init(&engine->busy);
    amqp_blocks_init(&engine->blocks);
    engine->unsettled_pool = (struct pool){.block_bytes = sizeof(struct amqp_unsettled),
                                           .spare_max = SPARE_UNSETTLED_MAX};
    engine->pending_pool =
        (struct pool){.block_bytes = sizeof(struct amqp_pending), .spare_max = SPARE_PENDING_MAX};
    wheel_init(&engine->wheel, engine->now.monotonic_ms);
    nixie_port_watch_keys(port, keys_changed, engine);
    return engine;
}

uint64_t amqp_engine_flush(struct amqp_engine *engine)
{
    if (list_is_empty(&engine->connections)) {
        return NIXIE_NEVER;
    }
    engine->now = engine->clock(engine->clock_context);
    if (engine->keys_changed) {
        engine->keys_changed = false;
        LIST_EACH (node, &engine->connections) {
            amqp_access_review(CONTAINER_OF(node, struct amqp_connection, in_engine), true);
        }
    }
    wheel_advance(&engine->wheel, engine->now.monotonic_ms);
    for (struct timer *timer; (timer = wheel_take_due(&engine->wheel)) != NULL;) {
        timer->fire(timer);
    }
    for (struct list *node; (node = list_pop(&engine->busy)) != NULL;) {
        amqp_connection_flush(CONTAINER_OF(node, struct amqp_connection, in_busy));
    }
    return wheel_next_ms(&engine->wheel);
}

bool amqp_engine_is_idle(const struct amqp_engine *engine)
{
    return engine->connection_count == 0;
}

void amqp_engine_destroy(struct amqp_engine *engine)
{
    ASSERT(amqp_engine_is_idle(engine));
    for (size_t budget = 0; budget < AMQP_BUDGET_COUNT; budget++) {
        ASSERT(engine->used_bytes[budget] == 0);
    }
    nixie_port_watch_keys(engine->port, NULL, NULL);
    amqp_blocks_trim(&engine->blocks);
    pool_free(&engine->unsettled_pool);
    pool_free(&engine->pending_pool);
    buffer_free(&engine->scratch);
    free(engine);
}
