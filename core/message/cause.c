#include "core/message/cause.h"

#include <inttypes.h>
#include <stdio.h>

#include "core/base/iso8601.h"
#include "core/message/edits.h"
#include "core/message/stored.h"

struct cause_text cause_text_of(const struct amqp_item *value)
{
    struct cause_text out;
    const size_t room = sizeof out.text;
    const uint8_t *bytes = value->bytes.data;
    if (value->type == AMQP_BOOLEAN) {
        (void)snprintf(out.text, room, "%s", amqp_integer(value) != 0 ? "true" : "false");
    } else if (value->type == AMQP_TIMESTAMP) {
        (void)snprintf(out.text, room, "%s", time_format_ms(amqp_integer(value)).text);
    } else if (value->type == AMQP_ULONG) {
        (void)snprintf(out.text, room, "%" PRIu64, (uint64_t)amqp_integer(value));
    } else if (amqp_is_integer(value)) {
        (void)snprintf(out.text, room, "%" PRId64, amqp_integer(value));
    } else if (value->type == AMQP_FLOAT || value->type == AMQP_DOUBLE) {
        (void)snprintf(out.text, room, "%.*g", value->type == AMQP_FLOAT ? 6 : 15,
                       amqp_real(value));
    } else if (value->type == AMQP_UUID) {
        (void)snprintf(out.text, room, "%08x-%04x-%04x-%04x-%04x%08x",
                       (unsigned)amqp_load(bytes, 4), (uint16_t)amqp_load(bytes + 4, 2),
                       (uint16_t)amqp_load(bytes + 6, 2), (uint16_t)amqp_load(bytes + 8, 2),
                       (uint16_t)amqp_load(bytes + 10, 2), (unsigned)amqp_load(bytes + 12, 4));
    } else {
        (void)snprintf(out.text, room, "(%s)", amqp_type_name(value->type));
    }
    return out;
}

struct amqp_item cause_value(struct nixie_bytes edits, unsigned target, struct nixie_bytes text)
{
    const struct amqp_item kept = edits_system_value(edits, target);
    if (kept.type == AMQP_NULL) {
        return string_item(text);
    }
    const struct cause_text stands_for = cause_text_of(&kept);
    return bytes_equal(text, bytes_of(stands_for.text, strlen(stands_for.text)))
               ? kept
               : string_item(text);
}
