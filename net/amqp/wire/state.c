#include "net/amqp/wire/state.h"

enum { RECEIVED = 0x23 }; /* How much of a delivery has come, which matters only in resuming it. */

bool amqp_state_decode(struct nixie_bytes encoded, struct amqp_state *state)
{
    *state = (struct amqp_state){0};
    bool failed = false;
    struct amqp_reader reader = amqp_reader_of(encoded, &failed);
    struct amqp_item item = amqp_read(&reader);
    if (item.type == AMQP_NULL) {
        return !failed;
    }
    struct amqp_reader fields = amqp_enter(&item, &failed);
    if (amqp_descriptor(&item) == AMQP_TRANSACTIONAL_STATE) {
        state->transaction_id = amqp_read_bytes(&fields);
        failed |= state->transaction_id.data == NULL;
        item = amqp_read(&fields);
        fields = amqp_enter(&item, &failed);
    }
    const uint64_t descriptor = amqp_descriptor(&item);
    switch (descriptor) {
    case AMQP_ACCEPTED:
    case AMQP_RELEASED:
        break;
    case AMQP_REJECTED:
        amqp_read_error(&fields, &state->error);
        break;
    case AMQP_MODIFIED:
        state->delivery_failed = amqp_read_boolean(&fields, false);
        state->undeliverable_here = amqp_read_boolean(&fields, false);
        state->annotations = amqp_read_encoded_map(&fields);
        break;
    case AMQP_DECLARED:
        state->transaction_id = amqp_read_bytes(&fields);
        break;
    default:
        state->is_unknown = item.type != AMQP_NULL && descriptor != RECEIVED;
        return !failed;
    }
    state->outcome = (enum amqp_outcome)descriptor;
    return !failed;
}

static void write_outcome(struct amqp_writer *writer, const struct amqp_state *state)
{
    if (state->outcome == AMQP_NO_OUTCOME) {
        amqp_write_null(writer);
        return;
    }
    const struct amqp_mark fields = amqp_begin_composite(writer, state->outcome);
    if (state->outcome == AMQP_REJECTED) {
        amqp_write_error(writer, &state->error);
    } else if (state->outcome == AMQP_MODIFIED) {
        amqp_write_boolean(writer, true);
        amqp_write_boolean(writer, state->undeliverable_here);
        amqp_write_encoded_or_null(writer, state->annotations);
    } else if (state->outcome == AMQP_DECLARED) {
        amqp_write_binary(writer, state->transaction_id);
    }
    amqp_end(writer, fields);
}

void amqp_write_state(struct amqp_writer *writer, const struct amqp_state *state)
{
    if (state->transaction_id.data == NULL || state->outcome == AMQP_DECLARED) {
        write_outcome(writer, state);
        return;
    }
    const struct amqp_mark fields = amqp_begin_composite(writer, AMQP_TRANSACTIONAL_STATE);
    amqp_write_binary(writer, state->transaction_id);
    write_outcome(writer, state);
    amqp_end(writer, fields);
}
