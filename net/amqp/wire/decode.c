/* The decoders of performative.h. Where one passes over a field, it says why that is harmless. */
#include "net/amqp/wire/performative.h"

static void require(struct amqp_reader *fields, bool condition)
{
    if (!condition) {
        *fields->failed = true;
    }
}

AMQP_INLINE bool read_optional_uint(struct amqp_reader *fields, uint32_t *value)
{
    const uint64_t number = amqp_read_unsigned(fields, UINT32_MAX, UINT64_MAX);
    *value = number != UINT64_MAX ? (uint32_t)number : 0;
    return number != UINT64_MAX;
}

AMQP_INLINE uint32_t read_mandatory_uint(struct amqp_reader *fields)
{
    uint32_t value;
    require(fields, read_optional_uint(fields, &value));
    return value;
}

AMQP_INLINE enum amqp_role read_role(struct amqp_reader *fields)
{
    const struct amqp_item role = amqp_read(fields);
    require(fields, role.type == AMQP_BOOLEAN);
    return role.type == AMQP_BOOLEAN && amqp_integer(&role) ? AMQP_ROLE_RECEIVER : AMQP_ROLE_SENDER;
}

AMQP_INLINE struct nixie_bytes read_encoded(struct amqp_reader *fields)
{
    const struct amqp_item item = amqp_read(fields);
    return item.type != AMQP_NULL ? item.encoded : BYTES_ABSENT;
}

struct nixie_bytes amqp_read_encoded_map(struct amqp_reader *fields)
{
    const struct amqp_item item = amqp_read(fields);
    require(fields, item.type == AMQP_NULL || item.type == AMQP_MAP);
    return item.type == AMQP_MAP ? item.encoded : BYTES_ABSENT;
}

void amqp_read_error(struct amqp_reader *fields, struct amqp_error *error)
{
    struct amqp_reader parts = amqp_read_elements(fields);
    error->condition = amqp_read_bytes(&parts);
    error->description = amqp_read_bytes(&parts);
    error->info = amqp_read_encoded_map(&parts);
}

void amqp_decode_open(struct amqp_reader *fields, struct amqp_open *open)
{
    open->container_id = amqp_read_bytes(fields);
    open->hostname = amqp_read_bytes(fields);
    open->frame_bytes_max = amqp_read_uint(fields, UINT32_MAX);
    open->channel_max = (uint16_t)amqp_read_unsigned(fields, UINT16_MAX, UINT16_MAX);
    open->idle_timeout_ms = amqp_read_uint(fields, 0);
    /* Locales, for which en-US is always allowed. A peer may use a capability only if the other
     * side offers it, so those of a begin and an attach can be passed over. */
    amqp_skip(fields, 2);
    open->offered = read_encoded(fields);
    open->desired = read_encoded(fields);
    open->properties = amqp_read_encoded_map(fields);
}

void amqp_decode_begin(struct amqp_reader *fields, struct amqp_begin *begin)
{
    const uint64_t remote_channel = amqp_read_unsigned(fields, UINT16_MAX, UINT64_MAX);
    begin->is_answer = remote_channel != UINT64_MAX;
    begin->remote_channel = (uint16_t)remote_channel;
    begin->next_outgoing_id = read_mandatory_uint(fields);
    begin->incoming_window = read_mandatory_uint(fields);
    begin->outgoing_window = read_mandatory_uint(fields);
    begin->handle_max = amqp_read_uint(fields, UINT32_MAX);
    /* No property of a session has a defined meaning. */
}

static void read_terminus(struct amqp_reader *fields, uint64_t expected,
                          struct amqp_terminus *terminus)
{
    *terminus = (struct amqp_terminus){0};
    const struct amqp_item item = amqp_read(fields);
    if (item.type == AMQP_NULL) {
        return;
    }
    const uint64_t descriptor = amqp_descriptor(&item);
    if (descriptor == AMQP_COORDINATOR && expected == AMQP_TARGET) {
        /* Its capabilities are wishes, and the answer lists those that there are. */
        terminus->type = AMQP_TERMINUS_COORDINATOR;
        return;
    }
    require(fields, descriptor == expected);
    struct amqp_reader parts = amqp_enter(&item, fields->failed);
    terminus->type = AMQP_TERMINUS_NODE;
    terminus->address = amqp_read_bytes(&parts);
    const struct amqp_item durable = amqp_read(&parts);
    terminus->durable = amqp_is_integer(&durable) ? (uint32_t)amqp_integer(&durable) : 0;
    /* expiry-policy and timeout: the answer says how long the terminus lasts. An entity's messages
     * stay either way. */
    amqp_skip(&parts, 2);
    terminus->dynamic = amqp_read_boolean(&parts, false);
    amqp_read(&parts); /* dynamic-node-properties, which mean nothing without `dynamic` */
    if (expected == AMQP_SOURCE) {
        terminus->distribution_mode = amqp_read_bytes(&parts);
        terminus->filter = amqp_read_encoded_map(&parts);
        terminus->default_outcome = read_encoded(&parts);
        amqp_read(
            &parts); /* outcomes: a receiver may use any, and a sender must hear a rejection */
    }
    terminus->capabilities = read_encoded(&parts);
}

bool amqp_has_capability(struct nixie_bytes capabilities, struct nixie_bytes name)
{
    const struct amqp_item item = amqp_item_of(capabilities);
    if (item.type != AMQP_ARRAY && item.type != AMQP_LIST) {
        return amqp_text_is(&item, name);
    }
    bool failed = false;
    for (struct amqp_reader symbols = amqp_enter(&item, &failed); amqp_more(&symbols);) {
        if (bytes_equal(amqp_read_bytes(&symbols), name)) {
            return true;
        }
    }
    return false;
}

void amqp_decode_attach(struct amqp_reader *fields, struct amqp_attach *attach)
{
    attach->name = amqp_read_bytes(fields);
    require(fields, attach->name.data != NULL);
    attach->handle = read_mandatory_uint(fields);
    attach->role = read_role(fields);
    attach->send_mode =
        (enum amqp_send_mode)amqp_read_unsigned(fields, AMQP_SEND_MIXED, AMQP_SEND_MIXED);
    attach->receive_mode =
        (enum amqp_receive_mode)amqp_read_unsigned(fields, AMQP_RECEIVE_SECOND, AMQP_RECEIVE_FIRST);
    read_terminus(fields, AMQP_SOURCE, &attach->source);
    read_terminus(fields, AMQP_TARGET, &attach->target);
    /* unsettled and incomplete-unsettled: an answer with no such map says that nothing is resumed.
     */
    amqp_skip(fields, 2);
    attach->initial_delivery_count = amqp_read_uint(fields, 0);
    attach->message_bytes_max = amqp_read_unsigned(fields, UINT64_MAX, 0);
    amqp_skip(fields, 2); /* capabilities */
    attach->properties = amqp_read_encoded_map(fields);
}

void amqp_decode_flow(struct amqp_reader *fields, struct amqp_flow *flow)
{
    flow->next_incoming_id = amqp_read_uint(fields, 0);
    flow->incoming_window = read_mandatory_uint(fields);
    flow->next_outgoing_id = amqp_read_uint(fields, 0);
    flow->outgoing_window = amqp_read_uint(fields, 0);
    flow->has_link = read_optional_uint(fields, &flow->handle);
    flow->delivery_count = amqp_read_uint(fields, 0);
    flow->has_credit = read_optional_uint(fields, &flow->link_credit);
    amqp_read(fields); /* available, which is a hint */
    flow->drain = amqp_read_boolean(fields, false);
    flow->echo = amqp_read_boolean(fields, false);
    flow->properties = amqp_read_encoded_map(fields);
}

void amqp_decode_transfer(struct amqp_reader *fields, struct amqp_transfer *transfer)
{
    transfer->handle = read_mandatory_uint(fields);
    transfer->has_delivery_id = read_optional_uint(fields, &transfer->delivery_id);
    transfer->tag = amqp_read_bytes(fields);
    transfer->format = amqp_read_uint(fields, 0);
    transfer->settled = amqp_read_boolean(fields, false);
    transfer->more = amqp_read_boolean(fields, false);
    amqp_read(fields); /* rcv-settle-mode, which cannot be "second" on a link that has "first" */
    transfer->state = read_encoded(fields);
    transfer->resume = amqp_read_boolean(fields, false);
    transfer->aborted = amqp_read_boolean(fields, false);
    /* batchable, here and in a disposition, only allows an answer to wait. */
}

void amqp_decode_disposition(struct amqp_reader *fields, struct amqp_disposition *disposition)
{
    disposition->role = read_role(fields);
    disposition->first = read_mandatory_uint(fields);
    disposition->last = amqp_read_uint(fields, disposition->first);
    disposition->settled = amqp_read_boolean(fields, false);
    disposition->state = read_encoded(fields);
}

void amqp_decode_detach(struct amqp_reader *fields, struct amqp_detach *detach)
{
    detach->handle = read_mandatory_uint(fields);
    detach->closed = amqp_read_boolean(fields, false);
    amqp_read_error(fields, &detach->error);
}
