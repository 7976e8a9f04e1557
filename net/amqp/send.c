#include "net/amqp/send.h"

#include "net/amqp/access.h"
#include "net/amqp/work.h"

/* A payload that came in one frame follows the messages in the block. */
struct sending {
    struct amqp_work work;
    struct amqp_receipt receipt;
    struct nixie_outgoing messages[];
};

static void on_sent(struct nixie_request *request)
{
    struct sending *sending = amqp_work_of(request);
    if (request->error.status == NIXIE_OK) {
        amqp_inbound_accept(sending->work.link, &sending->receipt);
    } else {
        amqp_inbound_reject(sending->work.link, &sending->receipt,
                            amqp_fault_of(&request->error, request->address->path));
    }
    amqp_work_destroy(&sending->work);
}

/* Each data section is a message; the other sections only repeat parts of the first. Returns their
 * count, or 0 if the batch is malformed or has another kind of body. `messages` may be NULL. */
static size_t read_batch(struct nixie_bytes payload, struct nixie_outgoing *messages)
{
    bool failed = false;
    size_t count = 0;
    for (struct amqp_reader sections = amqp_reader_of(payload, &failed); amqp_more(&sections);) {
        const struct amqp_item section = amqp_read(&sections);
        const uint64_t descriptor = amqp_descriptor(&section);
        if (descriptor == AMQP_DATA && section.type == AMQP_BINARY) {
            if (messages != NULL) {
                messages[count].encoded = section.bytes;
            }
            count++;
        } else if (descriptor < AMQP_HEADER || descriptor > AMQP_FOOTER ||
                   descriptor == AMQP_DATA || descriptor == AMQP_SEQUENCE ||
                   (descriptor == AMQP_VALUE && section.type != AMQP_NULL)) {
            return 0;
        }
    }
    return failed ? 0 : count;
}

static void submit(struct amqp_link *link, const struct amqp_delivery *delivery, size_t count)
{
    struct nixie_bytes payload = delivery->payload;
    const size_t messages_bytes = count * sizeof(struct nixie_outgoing);
    const size_t copied_bytes = delivery->block == NULL ? payload.size : 0;
    struct sending *sending = amqp_work_create(
        link, sizeof *sending + messages_bytes + copied_bytes, NIXIE_OP_SEND, on_sent);
    sending->receipt = delivery->receipt;
    if (delivery->block != NULL) {
        amqp_work_keep(&sending->work, delivery->block);
    } else {
        payload.data = memcpy(sending->messages + count, payload.data, payload.size);
    }
    memset(sending->messages, 0, messages_bytes);
    if (delivery->format == AMQP_FORMAT_BATCH) {
        read_batch(payload, sending->messages);
    } else {
        sending->messages[0].encoded = payload;
    }

    struct nixie_request *request = &sending->work.request;
    request->transaction = delivery->transaction;
    request->send.messages = sending->messages;
    request->send.count = count;
    request->send.may_send_to = amqp_access_may_send_to;
    if (link->destination != NULL) {
        request->address = &link->destination->address;
        request->send.via = &link->node.address;
    }
    amqp_work_submit(&sending->work);
}

void amqp_send_take(struct amqp_link *link, const struct amqp_delivery *delivery)
{
    if (delivery->format == 0) {
        submit(link, delivery, 1);
        return;
    }
    const struct amqp_receipt *receipt = &delivery->receipt;
    if (delivery->format != AMQP_FORMAT_BATCH) {
        amqp_inbound_reject(link, receipt,
                            amqp_fault(AMQP_NOT_IMPLEMENTED,
                                       "The message-format 0x%x is not supported.",
                                       delivery->format));
        return;
    }
    const size_t count = read_batch(delivery->payload, NULL);
    if (count == 0) {
        amqp_inbound_reject(link, receipt,
                            amqp_fault_with(NIXIE_INVALID, "The batch is malformed or empty."));
    } else if (count > AMQP_BATCH_MESSAGES_MAX) {
        amqp_inbound_reject(link, receipt,
                            amqp_fault_with(NIXIE_TOO_LARGE,
                                            "The batch has %zu messages, and the limit is %d.",
                                            count, AMQP_BATCH_MESSAGES_MAX));
    } else {
        submit(link, delivery, count);
    }
}
