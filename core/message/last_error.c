#include "core/message/last_error.h"

#include "core/message/edits.h"
#include "core/message/stored.h"

static bool names_an_error(struct nixie_bytes name)
{
    static const char *const words[] = {"error", "exception", "failure", "stacktrace"};
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        const struct nixie_bytes word = nixie_text(words[i]);
        for (size_t at = 0; at + word.size <= name.size; at++) {
            if (bytes_equal_folded(bytes_of(name.data + at, word.size), word)) {
                return true;
            }
        }
    }
    return false;
}

struct nixie_bytes last_error_among(struct nixie_bytes map, struct nixie_bytes edits)
{
    struct nixie_bytes longest = BYTES_ABSENT;
    if (map.size == 0) {
        return longest;
    }
    const struct amqp_item whole = amqp_item_of(map);
    bool failed = false;
    struct amqp_reader entries = amqp_enter(&whole, &failed);
    while (amqp_more(&entries)) {
        const struct nixie_bytes name = amqp_read(&entries).bytes;
        const struct amqp_item given = amqp_read(&entries);
        struct edit edit;
        if (amqp_is_text(&given) && given.bytes.size > longest.size && names_an_error(name) &&
            edits_find(edits, name, &edit) && edit.value.data != NULL) {
            const struct amqp_item kept = amqp_item_of(edit.value);
            if (amqp_is_text(&kept) && kept.bytes.size > longest.size && amqp_is_utf8(kept.bytes)) {
                longest = kept.bytes;
            }
        }
    }
    return bytes_prefix(longest, NIXIE_REASON_BYTES_MAX);
}
