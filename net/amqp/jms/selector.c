#include "net/amqp/jms/selector.h"

#define SELECTOR_CODE UINT64_C(0x0000468C00000004)

bool amqp_jms_is_selector(struct nixie_bytes name, const struct amqp_item *value)
{
    return bytes_equal(name, BYTES("jms-selector")) || amqp_descriptor(value) == SELECTOR_CODE ||
           bytes_equal(amqp_descriptor_name(value), BYTES("apache.org:selector-filter:string"));
}

static bool is_blank(struct nixie_bytes text)
{
    for (size_t at = 0; at < text.size; at++) {
        if (strchr(" \t\r\n", text.data[at]) == NULL) {
            return false;
        }
    }
    return true;
}

bool amqp_jms_read_selector(struct amqp_link *link, const struct amqp_item *value,
                            struct amqp_fault *fault)
{
    if (!amqp_is_text(value) || !amqp_check(value) || link->jms.selector.data != NULL ||
        memchr(value->bytes.data, 0, value->bytes.size) != NULL) {
        *fault =
            amqp_fault_with(NIXIE_INVALID, "A link may have one selector: a string with no NUL.");
        return false;
    }
    link->jms.selector = is_blank(value->bytes) ? BYTES_ABSENT : value->bytes;
    return true;
}

bool amqp_jms_check_selector(const struct amqp_link *link, enum nixie_role role,
                             struct amqp_fault *fault)
{
    if (link->jms.selector.data == NULL || role == NIXIE_BROWSE ||
        link->jms.purpose == AMQP_JMS_SUBSCRIBE) {
        return true;
    }
    *fault = amqp_fault(AMQP_NOT_IMPLEMENTED,
                        "A consumer of '%s' cannot have a selector. Only a topic's subscribers and "
                        "browsers can.",
                        link->node.path.text);
    return false;
}

void amqp_jms_write_selector(const struct amqp_link *link, struct buffer *out)
{
    const struct nixie_bytes selector = link->jms.selector;
    if (selector.data == NULL) {
        return;
    }
    buffer_printf(out, "jms_selector('");
    for (size_t at = 0; at < selector.size; at++) {
        if (selector.data[at] == '\'') {
            buffer_append_byte(out, '\'');
        }
        buffer_append_byte(out, selector.data[at]);
    }
    buffer_printf(out, "')");
}

void amqp_jms_write_search(const struct amqp_link *link, struct buffer *out)
{
    if (link->broker_role != NIXIE_BROWSE) {
        return;
    }
    /* JMS shows no message before its delivery time. */
    if (link->connection->jms.is_jms) {
        buffer_printf(out, "sys.State <> 'Scheduled'%s",
                      link->jms.selector.data != NULL ? " AND " : "");
    }
    amqp_jms_write_selector(link, out);
}
