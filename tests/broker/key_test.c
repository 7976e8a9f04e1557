#include "tests/broker/rig.h"

static void count_change(void *count)
{
    ++*(int *)count;
}

static void put_key(const char *path)
{
    const struct nixie_key key = {.name = "reader",
                                  .primary = "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=",
                                  .rights = NIXIE_RIGHT_LISTEN};
    OK(STATUS(path, .op = NIXIE_OP_PUT_KEY, .key.key = &key));
}

static bool every_shard_finds(const char *root)
{
    uint32_t found = 0;
    for (uint32_t shard = 0; shard < rig.host.options.shard_count; shard++) {
        struct nixie_port *port = shard_port(broker_shard(rig.host.broker, shard));
        found += nixie_port_find_key(port, nixie_text(root), BYTES("Reader")) != NULL;
    }
    cr_assert(found == 0 || found == rig.host.options.shard_count);
    return found > 0;
}

RULE(key, every_shard_knows_a_key_in_its_own_scope_once_it_is_acknowledged)
{
    rig_queue("q", "");
    put_key("q");
    cr_assert(every_shard_finds("Q"));
    cr_assert_not(every_shard_finds("") || every_shard_finds("missing"));
    put_key(NULL);
    rig_crash();
    cr_assert(every_shard_finds("") && every_shard_finds("q"));
}

RULE(key, a_front_end_hears_when_a_key_or_its_entity_goes)
{
    static int changes;
    rig_queue("q", "");
    rig_queue("doomed", "");
    put_key("q");
    put_key("doomed");
    changes = 0;
    nixie_port_watch_keys(shard_port(broker_shard(rig.host.broker, 0)), count_change, &changes);
    OK(STATUS("q", .op = NIXIE_OP_DELETE_KEY, .key.name = "reader"));
    EQ(changes, 1);
    rig_delete("doomed");
    EQ(changes, 2);
    cr_assert_not(every_shard_finds("q") || every_shard_finds("doomed"));
}
