#include "net/amqp/call.h"

#include "net/amqp/outbound.h"

enum { CORRELATION_ID_FIELD = 5, PROPERTIES_FIELD_COUNT = 13 };

struct call_memory {
    struct call_memory *next;
    size_t size;
    max_align_t data[];
};

/* The two nodes spell the same properties differently, and the SDKs read only one spelling each. */
struct reply_keys {
    const char *status_code, *description, *condition;
};

static const struct reply_keys cbs_keys = {"status-code", "status-description", "error-condition"};
static const struct reply_keys management_keys = {"statusCode", "statusDescription",
                                                  "errorCondition"};

void *amqp_call_allocate(struct amqp_call *call, size_t count, size_t size)
{
    struct call_memory *memory = memory_zeroed(1, sizeof *memory + count * size);
    memory->next = call->memory;
    memory->size = count * size;
    call->memory = memory;
    amqp_charge(call->work.link->connection, AMQP_IN_FLIGHT, memory->size);
    return memory->data;
}

static void destroy(struct amqp_call *call)
{
    struct amqp_connection *connection = call->work.link->connection;
    while (call->memory != NULL) {
        struct call_memory *memory = call->memory;
        call->memory = memory->next;
        amqp_refund(connection, AMQP_IN_FLIGHT, memory->size);
        free(memory);
    }
    if (call->operation != NULL) {
        nixie_request_release(connection->engine->port, &call->work.request);
    }
    connection->call_count--;
    amqp_link_release(call->reply_link);
    amqp_work_destroy(&call->work);
}

/* ---- Replies ---- */

static void write_head(const struct amqp_call *call, struct amqp_writer *writer, int status_code,
                       const char *description, const char *condition)
{
    const struct amqp_mark fields = amqp_begin_composite(writer, AMQP_PROPERTIES);
    amqp_write_nulls(writer, CORRELATION_ID_FIELD);
    amqp_write_encoded_or_null(writer, call->message.message_id.encoded);
    amqp_write_nulls(writer, PROPERTIES_FIELD_COUNT - CORRELATION_ID_FIELD - 1);
    amqp_end(writer, fields);

    const struct reply_keys *keys =
        call->work.link->node.type == AMQP_NODE_CBS ? &cbs_keys : &management_keys;
    amqp_write_descriptor(writer, AMQP_APPLICATION_PROPERTIES);
    const struct amqp_mark map = amqp_begin_map(writer);
    amqp_write_string(writer, nixie_text(keys->status_code));
    amqp_write_int(writer, status_code);
    amqp_write_string(writer, nixie_text(keys->description));
    amqp_write_string(writer, nixie_text(description));
    if (condition != NULL) {
        amqp_write_string(writer, nixie_text(keys->condition));
        amqp_write_symbol(writer, nixie_text(condition));
    }
    amqp_end(writer, map);
    amqp_write_descriptor(writer, AMQP_VALUE);
}

void amqp_call_succeed(struct amqp_call *call, int status_code,
                       void (*write_body)(const struct nixie_request *request,
                                          struct amqp_writer *writer))
{
    if (call->reply_link->phase == AMQP_LINK_OPEN) {
        struct buffer reply = {0};
        struct amqp_writer writer = amqp_writer_of(&reply);
        write_head(call, &writer, status_code,
                   status_code == AMQP_STATUS_OK         ? "OK"
                   : status_code == AMQP_STATUS_ACCEPTED ? "Accepted"
                                                         : "No Content",
                   NULL);
        if (write_body != NULL) {
            const struct amqp_mark map = amqp_begin_map(&writer);
            write_body(&call->work.request, &writer);
            amqp_end(&writer, map);
        } else {
            amqp_write_null(&writer);
        }
        const uint64_t bytes_max = amqp_outbound_bytes_max(call->reply_link);
        if (bytes_max != 0 && reply.size > bytes_max) {
            amqp_call_fail(
                call, amqp_fault_with(NIXIE_TOO_LARGE,
                                      "The reply has %zu bytes, and its link takes at most %llu.",
                                      reply.size, (unsigned long long)bytes_max));
            buffer_free(&reply);
            return;
        }
        amqp_outbound_add_reply(call->reply_link, &reply);
    }
    destroy(call);
}

void amqp_call_fail(struct amqp_call *call, struct amqp_fault fault)
{
    if (call->reply_link->phase == AMQP_LINK_OPEN) {
        struct buffer reply = {0};
        struct amqp_writer writer = amqp_writer_of(&reply);
        write_head(call, &writer, fault.status_code, fault.text, fault.condition);
        amqp_write_null(&writer);
        amqp_outbound_add_reply(call->reply_link, &reply);
    }
    destroy(call);
}

/* ---- Requests ---- */

enum { RANK_BY_NAME = 2, RANK_BY_TARGET = 4 };

/* SDKs name the link by its target, by its name, or not at all. 0 if it is not a candidate. */
static int reply_link_rank(const struct amqp_link *candidate, const struct amqp_link *link,
                           struct nixie_bytes reply_to)
{
    if (candidate->node.type != link->node.type ||
        candidate->node.address.path_hash != link->node.address.path_hash ||
        candidate->node.address.place != link->node.address.place) {
        return 0;
    }
    const int near = candidate->channel == link->channel;
    if (reply_to.size > 0 && bytes_equal(candidate->attach.target.address, reply_to)) {
        return RANK_BY_TARGET + near;
    }
    return reply_to.size > 0 && bytes_equal(candidate->attach.name, reply_to) ? RANK_BY_NAME + near
                                                                              : near;
}

static struct amqp_link *find_reply_link(const struct amqp_link *link, struct nixie_bytes reply_to)
{
    struct amqp_link *best = NULL;
    int best_rank = 0;
    const uint64_t hash = bytes_hash(reply_to, link->node.address.path_hash);
    TABLE_EACH_MATCH (node, &link->connection->links_by_name, hash) {
        struct amqp_link *candidate = CONTAINER_OF(node, struct amqp_link, by_name);
        if (reply_link_rank(candidate, link, reply_to) == RANK_BY_TARGET + 1) {
            return candidate;
        }
    }
    LIST_EACH (node, &link->connection->reply_links) {
        struct amqp_link *candidate = CONTAINER_OF(node, struct amqp_link, in_role);
        const int rank = reply_link_rank(candidate, link, reply_to);
        if (rank > best_rank) {
            best = candidate;
            best_rank = rank;
        }
    }
    return best;
}

/* What fails here cannot be given a reply, so the delivery itself is rejected. */
static bool admit(struct amqp_call *call, struct amqp_fault *fault)
{
    const struct amqp_link *link = call->work.link;
    const struct amqp_connection *connection = link->connection;
    const uint32_t max = connection->stranger ? AMQP_STRANGER_CALLS_MAX : AMQP_CALLS_MAX;
    if (connection->call_count >= max || amqp_is_over_budget(connection, AMQP_REPLIES)) {
        *fault = amqp_fault_with(NIXIE_BUSY, "Too many requests are waiting for their replies.");
    } else if (!amqp_request_parse(buffer_bytes(&call->work.kept), &call->message)) {
        *fault = amqp_fault(AMQP_DECODE_ERROR, "The request is not a well-formed message.");
    } else if (call->message.message_id.encoded.size > AMQP_REQUEST_ID_BYTES_MAX) {
        *fault = amqp_fault_with(NIXIE_INVALID, "The request's message-id is over %d bytes.",
                                 AMQP_REQUEST_ID_BYTES_MAX);
    } else if ((call->reply_link = find_reply_link(link, call->message.reply_to)) == NULL) {
        *fault = amqp_fault_with(NIXIE_NOT_ALLOWED, "No link from '%s' is attached for the reply.",
                                 link->node.path.text);
    } else {
        return true;
    }
    return false;
}

struct amqp_call *amqp_call_create(struct amqp_link *link, const struct amqp_delivery *delivery)
{
    struct amqp_call *call = amqp_work_create(link, sizeof *call, NIXIE_OP_PEEK, NULL);
    struct buffer copy = {0};
    if (delivery->block == NULL) {
        amqp_block_append(&link->connection->engine->blocks, &copy, delivery->payload);
    }
    amqp_work_keep(&call->work, delivery->block != NULL ? delivery->block : &copy);
    struct amqp_fault fault;
    if (!admit(call, &fault)) {
        amqp_inbound_reject(link, &delivery->receipt, fault);
        amqp_work_destroy(&call->work);
        return NULL;
    }
    amqp_inbound_accept(link, &delivery->receipt);
    amqp_link_retain(call->reply_link);
    link->connection->call_count++;
    call->transaction = delivery->transaction;
    call->operation = NULL;
    call->memory = NULL;
    return call;
}
