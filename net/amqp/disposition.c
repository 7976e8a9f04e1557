/* Writing dispositions, of which neighbours with one outcome share a frame. */
#include "net/amqp/channel.h"
#include "net/amqp/output.h"

enum { STATE_BYTES_MAX = 1024 };

static void write_disposition(struct amqp_channel *channel, enum amqp_role role, uint32_t first,
                              uint32_t last, const struct amqp_state *state, bool settled)
{
    uint8_t memory[STATE_BYTES_MAX];
    struct buffer encoded = {memory, 0, sizeof memory};
    struct amqp_writer writer = amqp_writer_fixed(&encoded);
    amqp_write_state(&writer, state);
    ASSERT(encoded.size <= sizeof memory);

    writer = amqp_output_begin(channel->connection);
    amqp_encode_disposition(&writer, channel->number,
                            &(struct amqp_disposition){.role = role,
                                                       .first = first,
                                                       .last = last,
                                                       .settled = settled,
                                                       .state = buffer_bytes(&encoded)});
    amqp_output_end(channel->connection);
}

static void write_range(struct amqp_channel *channel, enum amqp_role role)
{
    const struct amqp_answers range = channel->answers[role];
    if (range.count > 0) {
        channel->answers[role].count = 0;
        write_disposition(channel, role, range.first, range.first + range.count - 1,
                          &(struct amqp_state){.outcome = range.outcome}, true);
    }
}

void amqp_channel_write_answers(struct amqp_channel *channel)
{
    write_range(channel, AMQP_ROLE_SENDER);
    write_range(channel, AMQP_ROLE_RECEIVER);
}

void amqp_channel_answer(struct amqp_channel *channel, enum amqp_role role, uint32_t delivery_id,
                         enum amqp_outcome outcome)
{
    struct amqp_answers *range = &channel->answers[role];
    /* A range stops where the ids wrap, since not every SDK can follow it there. */
    if (range->count > 0 && range->outcome == outcome &&
        (uint64_t)range->first + range->count == delivery_id) {
        range->count++;
        return;
    }
    write_range(channel, role);
    *range = (struct amqp_answers){.first = delivery_id, .count = 1, .outcome = outcome};
    list_append_once(&channel->connection->busy_channels, &channel->in_busy);
    amqp_connection_touch(channel->connection);
}

void amqp_channel_answer_state(struct amqp_channel *channel, enum amqp_role role,
                               uint32_t delivery_id, const struct amqp_state *state, bool settled)
{
    write_disposition(channel, role, delivery_id, delivery_id, state, settled);
}

void amqp_channel_reject(struct amqp_channel *channel, enum amqp_role role, uint32_t delivery_id,
                         const struct amqp_fault *fault)
{
    const struct amqp_state state = {
        .outcome = AMQP_REJECTED,
        .error = amqp_fault_error(fault, channel->connection->frame_bytes_max),
    };
    write_disposition(channel, role, delivery_id, delivery_id, &state, true);
}
