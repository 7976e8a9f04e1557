#include "tests/net/amqp/transcript.h"

#include "net/auth/token.h"

enum { CBS_HANDLE = 100 };

void transcript_run(void (*lines)(void))
{
    rig_queue("q", "");
    rig_queue("s", "RequiresSession=true");
    stage_start(&rig.host);
    lines();
    stage_stop();
}

struct heard *transcript_hear(const char *file, int line, struct client *client,
                              uint64_t performative, const char *condition)
{
    stage_settle();
    struct heard *heard = client_read(client);
    cr_assert_not_null(heard, "%s:%d: nothing came", file, line);
    cr_assert_eq(heard->performative, performative, "%s:%d: performative 0x%llx came: %s", file,
                 line, (unsigned long long)heard->performative,
                 rig_string(heard->error.description));
    rig_expect_text(file, line, rig_string(heard->error.description),
                    rig_string(heard->error.condition), condition != NULL ? condition : "", true);
    return heard;
}

size_t transcript_skip(struct client *client, uint64_t performative)
{
    stage_settle();
    size_t count = 0;
    for (const struct heard *heard; (heard = client_read(client)) != NULL;) {
        count += performative == 0 || heard->performative == performative;
    }
    return count;
}

struct client *connect_as_root(void)
{
    struct client *client = client_create();
    say_hello(client);
    EQ(transcript_skip(client, AMQP_BEGIN), 1);
    return client;
}

struct client *connect_as_stranger(void)
{
    struct client *client = client_create();
    say_open(client, 65536, 0);
    say_begin_channel(client, 0, UINT32_MAX);
    open_pair(client, CBS_HANDLE, "$cbs");
    return client;
}

void open_sender(struct client *client, uint32_t handle, const char *address)
{
    say_attach(client, say_sender(handle, address));
    HEAR(client, AMQP_ATTACH);
    cr_assert_gt(HEAR(client, AMQP_FLOW)->flow.link_credit, 0);
}

void open_receiver(struct client *client, uint32_t handle, const char *address, uint32_t credit)
{
    say_attach(client, say_receiver(handle, address));
    EQ(HEAR(client, AMQP_ATTACH)->attach.source.type, AMQP_TERMINUS_NODE);
    say_credit(client, handle, 0, credit, false);
}

void open_pair(struct client *client, uint32_t handle, const char *node)
{
    say_attach_pair(client, handle, node);
    EQ(transcript_skip(client, AMQP_FLOW), 1);
}

struct amqp_attach session_receiver(uint32_t handle, struct nixie_bytes value)
{
    struct amqp_attach attach = say_receiver(handle, "s");
    attach.source.filter = MAP(RAW("com.microsoft:session-filter", value));
    return attach;
}

struct amqp_item section_of(struct nixie_bytes message, enum amqp_section section)
{
    bool failed = false;
    for (struct amqp_reader sections = amqp_reader_of(message, &failed); amqp_more(&sections);) {
        const struct amqp_item item = amqp_read(&sections);
        cr_assert(amqp_check(&item));
        if (amqp_descriptor(&item) == section) {
            return amqp_undescribed(&item);
        }
    }
    return AMQP_ITEM_ABSENT;
}

struct amqp_item entry_of(struct nixie_bytes message, enum amqp_section section, const char *key)
{
    const struct amqp_item map = section_of(message, section);
    return amqp_find(&map, nixie_text(key));
}

uint64_t status_of(const struct heard *reply, const char *key)
{
    const struct amqp_item status = entry_of(reply->payload, AMQP_APPLICATION_PROPERTIES, key);
    EQ(status.type, AMQP_INT);
    cr_assert(reply->transfer.settled);
    return (uint64_t)amqp_integer(&status);
}

uint64_t put_token(struct client *client, const char *audience, const char *scope,
                   const char *key_name, const char *key, uint64_t life_ms)
{
    struct buffer token = {0};
    token_sign(nixie_text(scope), key_name, key, rig_now() + life_ms, &token);
    say_token(client, CBS_HANDLE, audience, buffer_bytes(&token));
    buffer_free(&token);
    return status_of(HEAR(client, AMQP_TRANSFER), "status-code");
}
