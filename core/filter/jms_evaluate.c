/* What a JMS selector makes of a message. Header fields read as Qpid JMS shows them. JMS's NULL is
 * KIND_UNKNOWN here. */
#include <inttypes.h>
#include <stdio.h>

#include "core/base/number.h"
#include "core/filter/jms.h"

#define UNKNOWN integer_operand(KIND_UNKNOWN, 0)

enum { PRIORITY_DEFAULT = 4, PRIORITY_MAX = 9 };

/* Java has neither unsigned numbers nor decimals. */
static struct operand java_value(const struct amqp_item *item)
{
    struct operand value = operand_of_item(item);
    if (value.kind == KIND_NULL) {
        return UNKNOWN;
    }
    if (value.kind == KIND_ULONG && value.integer > INT64_MAX) {
        return real_operand(KIND_DOUBLE, (double)value.integer);
    }
    if (kind_is_integer(value.kind) && value.kind != KIND_CHAR) {
        value.kind = KIND_LONG;
    } else if (value.kind == KIND_DECIMAL) {
        value.kind = KIND_DOUBLE;
    }
    return value;
}

static bool is_number(const struct operand *value)
{
    return value->kind == KIND_LONG || kind_is_real(value->kind);
}

/* ---- Names ---- */

static bool starts_with(struct nixie_bytes text, struct nixie_bytes prefix)
{
    return text.size >= prefix.size && bytes_equal(bytes_of(text.data, prefix.size), prefix);
}

static bool looks_escaped(struct nixie_bytes id)
{
    return starts_with(id, BYTES("ID:AMQP_UUID:")) || starts_with(id, BYTES("ID:AMQP_ULONG:")) ||
           starts_with(id, BYTES("ID:AMQP_BINARY:")) || starts_with(id, BYTES("ID:AMQP_STRING:")) ||
           starts_with(id, BYTES("ID:AMQP_NO_PREFIX:"));
}

static char *write_hexadecimal(char *out, struct nixie_bytes bytes, bool as_uuid)
{
    const char *digits = as_uuid ? "0123456789abcdef" : "0123456789ABCDEF";
    for (size_t i = 0; i < bytes.size; i++) {
        if (as_uuid && (i == 4 || i == 6 || i == 8 || i == 10)) {
            *out++ = '-';
        }
        *out++ = digits[bytes.data[i] >> 4];
        *out++ = digits[bytes.data[i] & 15];
    }
    return out;
}

/* A JMS id is text. It names the AMQP type, and a message id always begins with "ID:". */
static bool get_id(struct evaluation *run, enum nixie_field field, struct operand *result)
{
    const struct amqp_item id = stored_field(&run->stored, run->message->note->edits, field);
    const bool is_text = amqp_is_text(&id);
    const bool is_plain = starts_with(id.bytes, BYTES("ID:")) ? !looks_escaped(id.bytes)
                                                              : field == NIXIE_CORRELATION_ID;
    if (id.type == AMQP_NULL || (is_text && is_plain)) {
        *result = java_value(&id);
        return true;
    }
    const size_t capacity = 2 * id.bytes.size + sizeof "ID:AMQP_ULONG:18446744073709551615";
    char *text = (char *)scratch_take(&run->scratch, capacity, run->error);
    if (text == NULL) {
        return false;
    }
    char *end = NULL;
    if (is_text) {
        end = stpcpy(text, looks_escaped(id.bytes) ? "ID:AMQP_STRING:" : "ID:AMQP_NO_PREFIX:");
        end = mempcpy(end, id.bytes.data, id.bytes.size);
    } else if (id.type == AMQP_ULONG) {
        end =
            text + snprintf(text, capacity, "ID:AMQP_ULONG:%" PRIu64, (uint64_t)amqp_integer(&id));
    } else {
        end = stpcpy(text, id.type == AMQP_UUID ? "ID:AMQP_UUID:" : "ID:AMQP_BINARY:");
        end = write_hexadecimal(end, id.bytes, id.type == AMQP_UUID);
    }
    *result = bytes_operand(KIND_STRING, bytes_of(text, (size_t)(end - text)));
    return true;
}

static struct operand get_field(const struct evaluation *run, enum nixie_field field)
{
    const struct amqp_item item = stored_field(&run->stored, run->message->note->edits, field);
    return java_value(&item);
}

static struct amqp_item value_at(struct nixie_bytes values, uint32_t index)
{
    bool failed = false;
    struct amqp_reader reader = amqp_reader_of(values, &failed);
    amqp_skip(&reader, index);
    return amqp_read(&reader);
}

static struct operand get_property(struct evaluation *run, struct nixie_bytes wanted)
{
    struct nixie_bytes name;
    struct amqp_item value;
    property_walk_open(&run->walk, &run->stored, run->message->note);
    while (property_walk_next(&run->walk, &name, &value)) {
        if (bytes_equal(name, wanted)) {
            return java_value(&value);
        }
    }
    return UNKNOWN;
}

/* For a name that begins with "JMS", and is no id. */
static struct operand get_header(struct evaluation *run, struct nixie_bytes name)
{
    const struct stored *stored = &run->stored;
    if (bytes_equal(name, BYTES("JMSType"))) {
        return get_field(run, NIXIE_SUBJECT);
    }
    if (bytes_equal(name, BYTES("JMSPriority"))) {
        return integer_operand(KIND_LONG, stored->flags & STORED_PRIORITY
                                              ? min_u64(stored->priority, PRIORITY_MAX)
                                              : PRIORITY_DEFAULT);
    }
    if (bytes_equal(name, BYTES("JMSTimestamp"))) {
        return integer_operand(KIND_LONG, (int64_t)stored->created_ms);
    }
    if (bytes_equal(name, BYTES("JMSDeliveryMode"))) {
        return bytes_operand(KIND_STRING, stored->flags & STORED_DURABLE ? BYTES("PERSISTENT")
                                                                         : BYTES("NON_PERSISTENT"));
    }
    if (bytes_equal(name, BYTES("JMSXDeliveryCount"))) {
        return integer_operand(KIND_LONG, (int64_t)run->message->delivery_count + 1);
    }
    if (bytes_equal(name, BYTES("JMSXGroupID"))) {
        return get_field(run, NIXIE_SESSION_ID);
    }
    if (bytes_equal(name, BYTES("JMSXGroupSeq"))) {
        const struct amqp_item item = value_at(stored->group, SLOT_GROUP_SEQUENCE - SLOT_GROUP_ID);
        return java_value(&item);
    }
    if (bytes_equal(name, BYTES("JMSXUserID"))) {
        const struct amqp_item item = value_at(stored->leading, SLOT_USER_ID);
        return item_text(&item).size > 0 ? bytes_operand(KIND_STRING, item.bytes) : UNKNOWN;
    }
    return get_property(run, name);
}

static bool get_named(struct evaluation *run, struct nixie_bytes name, struct operand *result)
{
    if (bytes_equal(name, BYTES("JMSMessageID"))) {
        return get_id(run, NIXIE_MESSAGE_ID, result);
    }
    if (bytes_equal(name, BYTES("JMSCorrelationID"))) {
        return get_id(run, NIXIE_CORRELATION_ID, result);
    }
    *result = starts_with(name, BYTES("JMS")) ? get_header(run, name) : get_property(run, name);
    return true;
}

/* ---- Operators ---- */

static struct operand compare(struct evaluation *run, enum operation operation, struct operand left,
                              struct operand right)
{
    if (left.kind == KIND_UNKNOWN || right.kind == KIND_UNKNOWN) {
        return UNKNOWN;
    }
    const bool alike = (is_number(&left) && is_number(&right)) ||
                       (operation <= OPERATION_NOT_EQUAL && left.kind == right.kind &&
                        (left.kind == KIND_STRING || left.kind == KIND_BOOL));
    struct nixie_error error;
    return alike && operator_apply(operation, &left, right, &run->scratch, &error)
               ? left
               : integer_operand(KIND_BOOL, false);
}

/* An overflow, or a whole number divided by zero, has no value. */
static struct operand compute(struct evaluation *run, enum operation operation, struct operand left,
                              struct operand right)
{
    struct nixie_error error;
    return is_number(&left) && is_number(&right) &&
                   operator_apply(operation, &left, right, &run->scratch, &error)
               ? left
               : UNKNOWN;
}

static bool is_boolean(const struct operand *value, bool wanted)
{
    return value->kind == KIND_BOOL && value->integer == wanted;
}

/* `decisive` is the value that settles it: true for OR. */
static struct operand combine(bool decisive, struct operand left, struct operand right)
{
    if (is_boolean(&right, decisive)) {
        return right;
    }
    return left.kind == KIND_BOOL && right.kind == KIND_BOOL ? left : UNKNOWN;
}

/* IN and LIKE. */
static bool test_text(struct evaluation *run, const struct sql_node *node, struct operand *value)
{
    const struct sql_node *nodes = run->program->nodes;
    const struct sql_node *first = &nodes[node->right];
    bool matches = false;
    if (value->kind == KIND_STRING && node->type == NODE_LIKE) {
        matches = like_matches(value->bytes, first->value.bytes,
                               first->next != 0 ? nodes[first->next].value.bytes : BYTES(""), true,
                               &run->like_steps);
    } else if (value->kind == KIND_STRING) {
        for (uint16_t at = node->right; at != 0 && !matches; at = nodes[at].next) {
            matches = bytes_equal(value->bytes, nodes[at].value.bytes);
        }
    }
    *value = value->kind == KIND_UNKNOWN ? UNKNOWN : integer_operand(KIND_BOOL, matches);
    return run->like_steps >= 0 ||
           FAIL(run->error, NIXIE_TOO_LARGE, "LIKE needs more than %d steps.", LIKE_STEPS_MAX);
}

/* `result` holds the left operand. */
static bool apply_binary(struct evaluation *run, const struct sql_node *node,
                         struct operand *result)
{
    const bool is_logic = node->type == NODE_AND || node->type == NODE_OR;
    if (is_logic && is_boolean(result, node->type == NODE_OR)) {
        return true;
    }
    struct operand right;
    if (!jms_evaluate(run, node->right, &right)) {
        return false;
    }
    *result = is_logic ? combine(node->type == NODE_OR, *result, right)
                       : (node->type == NODE_COMPARISON ? compare : compute)(run, node->operation,
                                                                             *result, right);
    return true;
}

bool jms_evaluate(struct evaluation *run, uint16_t index, struct operand *result)
{
    const struct sql_node *node = &run->program->nodes[index];
    if (node->type == NODE_CONSTANT) {
        *result = node->value;
        return true;
    }
    if (node->type == NODE_PROPERTY) {
        return get_named(run, node->value.bytes, result);
    }
    if (!jms_evaluate(run, node->left, result)) {
        return false;
    }
    switch (node->type) {
    case NODE_JMS_SELECTOR:
        /* Never unknown, so that NOT in the SQL around it gives all the other messages. */
        *result = integer_operand(KIND_BOOL, is_boolean(result, true));
        return true;
    case NODE_SIGN:
        *result = compute(run, node->operation, integer_operand(KIND_LONG, 0), *result);
        return true;
    case NODE_NOT:
        *result =
            result->kind == KIND_BOOL ? integer_operand(KIND_BOOL, !result->integer) : UNKNOWN;
        return true;
    case NODE_IS_NULL:
        *result = integer_operand(KIND_BOOL, result->kind == KIND_UNKNOWN);
        return true;
    case NODE_IN:
    case NODE_LIKE:
        return test_text(run, node, result);
    default:
        return apply_binary(run, node, result);
    }
}
