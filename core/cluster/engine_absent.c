/* What a build without Rust links in the engine's place. It refuses to be a node of a cluster
 * before it would need any of these. */
#include "core/base/assert.h"
#include "core/cluster/engine.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

/* NOLINTBEGIN(misc-unused-parameters) */
bool engine_is_built(void)
{
    return false;
}
struct engine *engine_create(const struct engine_options *options)
{
    UNREACHABLE();
}
void engine_destroy(struct engine *engine)
{
    UNREACHABLE();
}
bool engine_tick(struct engine *engine, uint64_t timeout_ticks)
{
    UNREACHABLE();
}
void engine_step(struct engine *engine, const struct engine_header *header,
                 const struct engine_label *labels, size_t count,
                 const struct engine_members *members)
{
    UNREACHABLE();
}
void engine_synced(struct engine *engine, uint64_t number)
{
    UNREACHABLE();
}
void engine_drain(struct engine *engine)
{
    UNREACHABLE();
}
bool engine_propose(struct engine *engine, bool changes_members)
{
    UNREACHABLE();
}
void engine_confirm(struct engine *engine, uint64_t round)
{
    UNREACHABLE();
}
void engine_ping(struct engine *engine)
{
    UNREACHABLE();
}
void engine_transfer(struct engine *engine, uint64_t to)
{
    UNREACHABLE();
}
void engine_unreachable(struct engine *engine, uint64_t id)
{
    UNREACHABLE();
}
void engine_snapshot_sent(struct engine *engine, uint64_t id, bool arrived)
{
    UNREACHABLE();
}
struct engine_status engine_status(const struct engine *engine)
{
    UNREACHABLE();
}
struct engine_progress engine_progress(const struct engine *engine, uint64_t id)
{
    UNREACHABLE();
}
/* NOLINTEND(misc-unused-parameters) */
