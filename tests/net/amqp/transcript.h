/* Checks for tests that read like a transcript. Each lets the stage settle before it listens. */
#pragma once

#include "net/amqp/bounds.h"
#include "tests/broker/rig.h"
#include "tests/net/amqp/say.h"

/* A rule of the rig, with an engine and the queues "q" and, with sessions, "s". */
#define TRANSCRIPT(suite, name)                                                                    \
    static void suite##_##name##_lines(void);                                                      \
    RULE(suite, name)                                                                              \
    {                                                                                              \
        transcript_run(suite##_##name##_lines);                                                    \
    }                                                                                              \
    static void suite##_##name##_lines(void)

/* The next frame must be this performative; FAULT also names the condition that it must carry. */
#define HEAR(client, performative) transcript_hear(__FILE__, __LINE__, client, performative, NULL)
#define FAULT(client, performative, condition)                                                     \
    transcript_hear(__FILE__, __LINE__, client, performative, condition)
#define SILENCE(client) EQ(transcript_skip(client, 0), 0)
#define SAME(bytes, expected) TEXT(rig_string(bytes), expected)

/* A null attach and then a detach, with nothing between them. */
#define REFUSAL(client, condition)                                                                 \
    (EQ(HEAR(client, AMQP_ATTACH)->attach.target.type, AMQP_TERMINUS_NONE),                        \
     FAULT(client, AMQP_DETACH, condition))

#define ACCEPTED ((struct amqp_state){.outcome = AMQP_ACCEPTED})
#define ON(link) ((struct amqp_transfer){.handle = (link)})

void transcript_run(void (*lines)(void));
struct heard *transcript_hear(const char *file, int line, struct client *client,
                              uint64_t performative, const char *condition);

/* Reads all that has come, and counts the frames of this performative, or with 0, of any. */
size_t transcript_skip(struct client *client, uint64_t performative);

/* These return with channel 0 begun and all answers read. */
struct client *connect_as_root(void);
struct client *connect_as_stranger(void); /* With $cbs on the handles 100 and 101. */

/* These read the answers too. The receiver gets the credit, but its deliveries are left unread. */
void open_sender(struct client *client, uint32_t handle, const char *address);
void open_receiver(struct client *client, uint32_t handle, const char *address, uint32_t credit);
void open_pair(struct client *client, uint32_t handle, const char *node);

/* A receiver whose session filter has this encoded value. */
struct amqp_attach session_receiver(uint32_t handle, struct nixie_bytes value);

/* The value of a section of a message, or null. */
struct amqp_item section_of(struct nixie_bytes message, enum amqp_section section);
struct amqp_item entry_of(struct nixie_bytes message, enum amqp_section section, const char *key);

/* The status in a reply, which must be an int under that key. */
uint64_t status_of(const struct heard *reply, const char *key);

/* Signs a token for `scope` that lasts `life_ms`, puts it, and returns the status. */
uint64_t put_token(struct client *client, const char *audience, const char *scope,
                   const char *key_name, const char *key, uint64_t life_ms);
