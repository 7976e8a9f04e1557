/* What nodes say to each other. A link carries frames, each a length of 4 bytes and then a body
 * that begins with its kind. A reader ignores what follows the fields that it knows, so a later
 * release can add some. docs/cluster.md has the protocol.
 *
 * Every reader here takes any bytes, and returns false or NULL for those that it cannot use. */
#pragma once

#include "core/cluster/members.h"

enum { PROTOCOL_VERSION = 1, FRAME_BYTES_MAX = 64 << 10 };

#define ENTRY_BYTES_MAX (UINT64_C(4) << 30)

/* All the numbers of these enumerations are part of the protocol. */
enum frame_kind { FRAME_GREETING, FRAME_ANSWER, FRAME_MESSAGE, FRAME_PROFILE, FRAME_FILE };

enum link_purpose {
    LINK_CONTROL, /* All messages but appends, so that no large entry delays a heartbeat. */
    LINK_LOG,
    LINK_SNAPSHOT,
    LINK_JOIN,
    LINK_RELAY,    /* One client's bytes. */
    LINK_FAREWELL, /* Only a greeting: the sender is stopping, so its clients are to be let go. */
};

struct greeting {
    uint64_t version, format;
    enum link_purpose purpose;
    uint64_t cluster, from, to;       /* To join, `to` is 0, and `cluster` may be. */
    char address[PEER_ADDRESS_BYTES]; /* Where the sender listens, or where its client is. */
};

enum admission {
    ADMISSION_ACCEPTED,
    ADMISSION_LATER,
    ADMISSION_ELSEWHERE, /* The text is the leader's address. */
    ADMISSION_REFUSED,
    ADMISSION_REMOVED,
};

struct answer {
    enum admission admission;
    uint64_t cluster;
    char text[PEER_ADDRESS_BYTES];
};

enum { PEER_SERVES = 1, PEER_LOW_ON_DISK = 2 };

/* One of the engine's messages, with news of its sender. The bytes of its entries follow its
 * frame. */
struct peer_message {
    struct peer_message *next;
    struct engine_header header;
    uint64_t flags, wall_ms;
    uint64_t steady_ms;   /* A serving leader's steady clock, or 0. */
    uint64_t needed_from; /* A leader's: some member lacks the entries after this one. */
    size_t entry_count;
    struct entry *entries[];
};

/* One file of a snapshot. Its bytes follow, and then their checksum. An empty name ends them. */
struct file_header {
    char name[64];
    uint64_t size;
};

struct peer_message *peer_message_create(const struct engine_header *header, size_t entry_count);
void peer_message_destroy(struct peer_message *message);

/* Whether its entries, once their bytes are in, can be stored and applied. */
bool peer_message_is_whole(const struct peer_message *message);

/* These append a body. */
void frame_put_greeting(struct buffer *out, const struct greeting *greeting);
void frame_put_answer(struct buffer *out, const struct answer *answer);
void frame_put_message(struct buffer *out, const struct peer_message *message);
void frame_put_file(struct buffer *out, const struct file_header *file);

bool frame_take_greeting(struct nixie_bytes body, struct greeting *greeting);
bool frame_take_answer(struct nixie_bytes body, struct answer *answer);
bool frame_take_file(struct nixie_bytes body, struct file_header *file);

/* Its entries have no bytes yet. Its sender and receiver are those that the link's greeting named.
 */
struct peer_message *frame_take_message(struct nixie_bytes body, const struct greeting *link);
