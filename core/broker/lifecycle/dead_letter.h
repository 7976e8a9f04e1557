/* The way into a DLQ. These take a record that has been taken from its place. */
#pragma once

#include "core/broker/state/partition.h"

/* A reason and its description; either may be absent. With neither, a message keeps what it has. */
struct cause {
    struct nixie_bytes reason, description;
};

#define CAUSE_EXPIRED                                                                              \
    ((struct cause){BYTES("TTLExpiredException"),                                                  \
                    BYTES("The message expired and was dead lettered.")})
#define CAUSE_HEADER_SIZE                                                                          \
    ((struct cause){BYTES("HeaderSizeExceeded"),                                                   \
                    BYTES("The size quota for this stream has been exceeded.")})
#define CAUSE_NO_SESSION                                                                           \
    ((struct cause){BYTES("Session id is null."),                                                  \
                    BYTES("Session enabled entity doesn't allow a message whose session "          \
                          "identifier is null.")})
#define CAUSE_HOP_COUNT ((struct cause){BYTES("MaxTransferHopCountExceeded"), BYTES_ABSENT})

/* For the reason that its note already has. */
void dead_letter(struct partition *partition, enum store store, uint64_t sequence,
                 struct record record);

/* For `cause`, unless it was forwarded from a DLQ and has not been tried since. */
void dead_letter_for(struct partition *partition, enum store store, uint64_t sequence,
                     struct record record, struct cause cause);

void dead_letter_set_cause(struct partition *partition, struct record *record, struct cause cause);
bool dead_letter_check_cause(struct cause cause, struct nixie_error *error);
