#include "net/amqp/attach.h"

#include "core/base/error.h"
#include "net/amqp/access.h"
#include "net/amqp/credit.h"
#include "net/amqp/jms/nodes.h"
#include "net/amqp/jms/selector.h"
#include "net/amqp/outbound.h"

#define SESSION_FILTER BYTES("com.microsoft:session-filter")
#define DESTINATION BYTES("com.microsoft:transfer-destination-address")

/* .NET counts ticks of 100 ns from the year 1. */
#define TICKS_PER_MS 10000
#define TICKS_AT_1970 INT64_C(621355968000000000)

static struct amqp_item find_in(struct nixie_bytes encoded_map, struct nixie_bytes key)
{
    const struct amqp_item map = amqp_item_of(encoded_map);
    return amqp_find(&map, key);
}

/* ---- Our answer ---- */

/* Go sends a described value and needs one back; the other SDKs need a bare string. */
static void write_session_filter(struct amqp_writer *writer, const struct amqp_link *link)
{
    const struct amqp_item asked = find_in(link->attach.source.filter, SESSION_FILTER);
    const struct amqp_mark map = amqp_begin_map(writer);
    amqp_write_symbol(writer, SESSION_FILTER);
    if (asked.descriptor.size > 0) {
        amqp_write_encoded(writer, BYTES("\0"), 0);
        amqp_write_encoded(writer, asked.descriptor, 0);
    }
    amqp_write_string(writer, link->session_id);
    amqp_end(writer, map);
}

static void write_properties(struct amqp_writer *writer, const struct amqp_link *link,
                             uint64_t locked_until_ms)
{
    const struct amqp_mark map = amqp_begin_map(writer);
    if (link->has_session) {
        amqp_write_symbol(writer, BYTES("com.microsoft:locked-until-utc"));
        amqp_write_long(writer, (int64_t)locked_until_ms * TICKS_PER_MS + TICKS_AT_1970);
    }
    if (link->destination != NULL) {
        amqp_write_symbol(writer, DESTINATION);
        amqp_write_string(writer, find_in(link->attach.properties, DESTINATION).bytes);
    }
    amqp_end(writer, map);
}

static void accept_link(struct amqp_link *link, uint64_t message_bytes_max,
                        uint64_t locked_until_ms)
{
    struct buffer filter = {0};
    struct buffer properties = {0};
    struct amqp_writer writer = amqp_writer_of(&properties);
    write_properties(&writer, link, locked_until_ms);
    if (link->has_session) {
        writer = amqp_writer_of(&filter);
        write_session_filter(&writer, link);
    }
    link->message_bytes_max = link->role == AMQP_ROLE_RECEIVER ? message_bytes_max : 0;
    struct amqp_attach answer = {.source = link->attach.source,
                                 .target = link->attach.target,
                                 .message_bytes_max = link->message_bytes_max,
                                 .properties = buffer_bytes(&properties)};
    answer.source.filter = buffer_bytes(&filter);
    answer.source.capabilities = answer.target.capabilities = BYTES_ABSENT;
    answer.source.dynamic = answer.target.dynamic = false;
    answer.source.durable = answer.target.durable = 0;
    amqp_jms_complete_answer(link, &answer);
    /* A terminus that is missing reads as a refusal. */
    answer.source.type = AMQP_TERMINUS_NODE;
    if (answer.target.type == AMQP_TERMINUS_NONE) {
        answer.target.type = AMQP_TERMINUS_NODE;
    }
    amqp_link_write_attach(link, &answer);
    buffer_free(&filter);
    buffer_free(&properties);

    link->phase = AMQP_LINK_OPEN;
    if (link->role == AMQP_ROLE_RECEIVER) {
        amqp_credit_grant(link);
    }
    amqp_link_touch(link);
}

/* ---- The broker's side of a link to an entity ---- */

static void on_opened(void *context, const struct nixie_link_info *info)
{
    struct amqp_link *link = context;
    if (link->phase == AMQP_LINK_ENDED) {
        return;
    }
    if (link->has_session) {
        link->session_id = info->session_id;
        link->session_lock = info->session_lock;
        list_append(&link->connection->session_links, &link->in_role);
        table_insert(&link->connection->links_by_name, &link->by_name,
                     bytes_hash_folded(link->session_id));
    }
    accept_link(link, info->message_bytes_max, info->session_locked_until_ms);
}

static void on_messages(void *link, struct nixie_batch *batch)
{
    amqp_outbound_add_batch(link, batch);
}

static void on_drained(void *link)
{
    amqp_credit_drained(link);
}

static void on_closed(void *context, const struct nixie_error *error)
{
    struct amqp_link *link = context;
    link->broker_link = NULL;
    if (link->phase == AMQP_LINK_OPEN && link->role == AMQP_ROLE_SENDER) {
        amqp_outbound_write(link); /* What came before the end is still the client's. */
    }
    if (link->phase != AMQP_LINK_ENDED) {
        const struct amqp_fault fault = amqp_fault_of(error, link->node.address.path);
        amqp_link_detach(link, &fault);
    }
    amqp_link_release(link);
}

static const struct nixie_link_handler handler = {on_opened, on_messages, on_drained, on_closed};

static enum nixie_role role_in_broker(const struct amqp_link *link)
{
    if (link->role == AMQP_ROLE_RECEIVER) {
        return NIXIE_SENDER;
    }
    /* A JMS subscriber says "copy" too, and means the copy that its subscription holds. */
    const struct amqp_terminus *source = &link->attach.source;
    const struct nixie_address *address = &link->node.address;
    const bool subscribes = address->root_size < address->path_size &&
                            address->place == NIXIE_MAIN &&
                            amqp_has_capability(source->capabilities, BYTES("topic"));
    if (bytes_equal(source->distribution_mode, BYTES("copy")) && !subscribes) {
        return NIXIE_BROWSE;
    }
    return link->attach.send_mode == AMQP_SEND_SETTLED ? NIXIE_RECEIVE_AND_DELETE : NIXIE_PEEK_LOCK;
}

/* Of the link's properties, the SDKs' others only describe the entity or the client. */
static void open_in_broker(struct amqp_link *link)
{
    struct amqp_fault fault;
    if (!amqp_jms_check_selector(link, role_in_broker(link), &fault)) {
        amqp_link_detach(link, &fault);
        return;
    }
    link->broker_role = role_in_broker(link);
    link->channel->receiver_count += link->broker_role != NIXIE_SENDER;
    struct nixie_link_options options = {
        .address = &link->node.address,
        .role = link->broker_role,
        .session = link->has_session,
        .handler = &handler,
        .context = amqp_link_retain(link),
        .client = link->broker_role != NIXIE_SENDER ? link->connection->client.address : NULL,
    };
    if (link->broker_role != NIXIE_SENDER) {
        options.message_bytes_max = amqp_outbound_bytes_max(link);
    }
    /* The window counts frames, and what is deleted must not be left waiting for it. */
    if (link->broker_role == NIXIE_RECEIVE_AND_DELETE) {
        options.credit_bytes = amqp_outbound_frame_payload_bytes(link->connection);
    }
    if (link->has_session) {
        const struct amqp_item id = find_in(link->attach.source.filter, SESSION_FILTER);
        const struct amqp_item wait =
            find_in(link->attach.properties, BYTES("com.microsoft:timeout"));
        options.session_id = amqp_is_text(&id) ? id.bytes : BYTES_ABSENT;
        options.session_wait_ms = amqp_is_integer(&wait) && amqp_integer(&wait) > 0
                                      ? (uint64_t)amqp_integer(&wait)
                                      : AMQP_SESSION_WAIT_MS;
    }
    struct buffer where = {0};
    amqp_jms_write_search(link, &where);
    link->jms.searches = where.size > 0;
    options.where = (const char *)where.data;
    link->broker_link = nixie_link_open(link->connection->engine->port, &options);
    buffer_free(&where);
}

/* ---- What the client asks for ---- */

static bool read_node(struct amqp_link *link, struct nixie_error *error)
{
    const struct amqp_terminus *terminus =
        link->role == AMQP_ROLE_RECEIVER ? &link->attach.target : &link->attach.source;
    if (terminus->type == AMQP_TERMINUS_COORDINATOR) {
        link->node.type = AMQP_NODE_COORDINATOR;
        return true;
    }
    if (amqp_jms_needs_no_address(link)) {
        return true;
    }
    if (terminus->dynamic) {
        return FAIL(error, NIXIE_NOT_ALLOWED, "A link cannot have its node made for it.");
    }
    if (terminus->address.size == 0) {
        return FAIL(error, NIXIE_INVALID, "The link has no address.");
    }
    return amqp_node_parse(terminus->address, &link->node, error);
}

static bool read_destination(struct amqp_link *link, struct nixie_error *error)
{
    const struct amqp_item address = find_in(link->attach.properties, DESTINATION);
    if (link->role != AMQP_ROLE_RECEIVER || link->node.type != AMQP_NODE_ENTITY ||
        address.type == AMQP_NULL) {
        return true;
    }
    link->destination = NEW(struct amqp_node);
    if (amqp_is_text(&address) && !amqp_node_parse(address.bytes, link->destination, error)) {
        return false;
    }
    return (amqp_is_text(&address) && link->destination->type == AMQP_NODE_ENTITY) ||
           FAIL(error, NIXIE_INVALID, "The transfer destination is not a queue or topic.");
}

/* To pass over a filter would hand the client messages that it did not ask for. */
static bool read_filters(struct amqp_link *link, struct amqp_fault *fault)
{
    if (link->role != AMQP_ROLE_SENDER || link->node.type != AMQP_NODE_ENTITY) {
        return true;
    }
    bool failed = false;
    const struct amqp_item filters = amqp_item_of(link->attach.source.filter);
    for (struct amqp_reader entries = amqp_enter(&filters, &failed); amqp_more(&entries);) {
        const struct nixie_bytes name = amqp_read_bytes(&entries);
        const struct amqp_item value = amqp_read(&entries);
        if (amqp_jms_is_selector(name, &value)) {
            if (!amqp_jms_read_selector(link, &value, fault)) {
                return false;
            }
            continue;
        }
        if (!bytes_equal(name, SESSION_FILTER)) {
            *fault = amqp_fault(AMQP_NOT_IMPLEMENTED, "The filter '%.*s' is not supported.",
                                BYTES_FORMAT(name));
            return false;
        }
        failed |= value.type != AMQP_NULL && !(amqp_is_text(&value) && amqp_check(&value));
        link->has_session = true;
    }
    if (failed) {
        *fault = amqp_fault_with(NIXIE_INVALID, "The session filter is not a string or null.");
    }
    return !failed;
}

static bool read_source(struct amqp_link *link, struct amqp_fault *fault)
{
    const struct amqp_terminus *source = &link->attach.source;
    const struct nixie_bytes mode = source->distribution_mode;
    if (link->role != AMQP_ROLE_SENDER) {
        return true; /* It is the client's own. */
    }
    if (mode.data != NULL && !bytes_equal(mode, BYTES("move")) &&
        !bytes_equal(mode, BYTES("copy"))) {
        *fault = amqp_fault(AMQP_NOT_IMPLEMENTED, "The distribution-mode '%.*s' is not supported.",
                            BYTES_FORMAT(mode));
        return false;
    }
    struct amqp_state *outcome = &link->default_outcome;
    if (!amqp_state_decode(source->default_outcome, outcome) || outcome->is_unknown ||
        outcome->transaction_id.data != NULL) {
        *fault = amqp_fault(AMQP_NOT_IMPLEMENTED, "The default-outcome is none that is supported.");
        return false;
    }
    if (outcome->outcome == AMQP_MODIFIED && !outcome->delivery_failed &&
        !outcome->undeliverable_here && outcome->annotations.data == NULL) {
        outcome->outcome = AMQP_RELEASED;
    }
    return true;
}

static bool admit(struct amqp_link *link, struct amqp_fault *fault)
{
    const uint32_t max = link->connection->stranger ? AMQP_STRANGER_LINKS_MAX : AMQP_LINKS_MAX;
    if (link->connection->link_count > max) {
        *fault = amqp_fault(AMQP_LIMIT_EXCEEDED, "This connection may have %u links.", max);
        return false;
    }
    struct nixie_error error;
    if (!read_node(link, &error) || !read_destination(link, &error) ||
        !amqp_access_check_link(link, &error)) {
        *fault = amqp_fault_of(&error, NULL);
        return false;
    }
    return read_source(link, fault) && read_filters(link, fault);
}

static void open_claimed(struct amqp_link *link)
{
    if (link->jms.purpose == AMQP_JMS_UNSUBSCRIBE) {
        accept_link(link, 0, 0);
    } else {
        open_in_broker(link);
    }
}

static void open_link(struct amqp_link *link)
{
    struct amqp_fault fault;
    if (!admit(link, &fault)) {
        amqp_link_detach(link, &fault);
    } else if (link->node.type == AMQP_NODE_ENTITY) {
        amqp_jms_claim(link, open_claimed);
    } else {
        if (link->role == AMQP_ROLE_SENDER) {
            list_append(&link->connection->reply_links, &link->in_role);
            table_insert(&link->connection->links_by_name, &link->by_name,
                         bytes_hash(link->attach.target.address, link->node.address.path_hash));
        }
        accept_link(link,
                    link->node.type == AMQP_NODE_MANAGEMENT ? AMQP_MANAGEMENT_REQUEST_BYTES_MAX
                                                            : AMQP_TOKEN_REQUEST_BYTES_MAX,
                    0);
    }
}

void amqp_attach_take(struct amqp_channel *channel, struct amqp_reader *fields)
{
    const struct amqp_reader start = *fields;
    struct amqp_attach attach;
    amqp_decode_attach(fields, &attach);
    if (*fields->failed) {
        return;
    }
    if (amqp_rest(&start).size > AMQP_ATTACH_BYTES_MAX) {
        amqp_connection_fail(
            channel->connection,
            amqp_fault(AMQP_LIMIT_EXCEEDED, "An attach may have %d bytes.", AMQP_ATTACH_BYTES_MAX));
    } else if (amqp_link_find(channel, attach.handle) != NULL) {
        amqp_connection_fail(
            channel->connection,
            amqp_fault("amqp:session:handle-in-use", "Handle %u is in use.", attach.handle));
    } else {
        open_link(amqp_link_create(channel, &start));
    }
}
