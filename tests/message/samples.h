/* Seeded AMQP values and messages, and a stored message to try things on. For tests and fuzzers. */
#pragma once

#include "core/message/message.h"
#include "core/message/writer.h"

void sample_value(struct amqp_writer *writer, uint64_t *random, int depth);
void sample_properties(struct amqp_writer *writer, uint64_t *random);
void sample_message(struct buffer *out, uint64_t *random);

/* Reads every list and map element by element, and writes it anew. False if that failed. */
bool sample_rewrite(struct amqp_writer *writer, const struct amqp_item *item, int depth);

#define SAMPLE_ENQUEUED_MS UINT64_C(1900000000000)

/* `message` points to `note`, so a sample must stay in place. */
struct sample {
    struct message_facts facts;
    struct nixie_message message;
    struct nixie_note note;
    struct buffer stored, delivered;
};

/* Stores it as message number 7. After a failure there is nothing to free. */
bool sample_store(struct sample *sample, struct nixie_bytes sent, struct nixie_error *error);

/* The same, for content that must be accepted; `facts` points nowhere afterwards. */
void sample_store_content(struct sample *sample, const struct nixie_content *content);

/* Valid until the next call. */
struct nixie_bytes sample_deliver(struct sample *sample, const struct nixie_message *message);

void sample_free(struct sample *sample);
