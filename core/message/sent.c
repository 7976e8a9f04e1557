/* Written once and compiled twice: where `error` is NULL, the costly checks fall away. */
#include "core/message/sent.h"

#include "core/base/error.h"
#include "core/base/number.h"

#define REFUSE(error, ...) ((error) != NULL && FAIL(error, __VA_ARGS__))

struct lifetime {
    uint64_t header_ttl_ms; /* NIXIE_NEVER if there is none. */
    int64_t expiry_ms;
};

static const char *section_name(uint64_t section)
{
    static const char *const names[] = {
        "header",
        "delivery-annotations",
        "message-annotations",
        "properties",
        "application-properties",
        "data",
        "amqp-sequence",
        "amqp-value",
        "footer",
    };
    return names[section - AMQP_HEADER];
}

static bool malformed(struct nixie_error *error, uint64_t section)
{
    return REFUSE(error, NIXIE_INVALID,
                  "The message's %s section is malformed, has text that is not UTF-8, or is nested "
                  "more than %d deep.",
                  section_name(section), AMQP_DEPTH_MAX);
}

static bool mistyped(struct nixie_error *error, struct nixie_bytes name, enum amqp_type type)
{
    return REFUSE(error, NIXIE_INVALID, "The message's %.*s cannot be of type %s.",
                  BYTES_FORMAT(name), amqp_type_name(type));
}

AMQP_INLINE bool check_id(const char *name, struct nixie_bytes id, bool is_text,
                          struct nixie_error *error)
{
    return error == NULL || id.size <= NIXIE_ID_CHARACTERS_MAX ||
           (is_text && bytes_character_count(id) <= NIXIE_ID_CHARACTERS_MAX) ||
           FAIL(error, NIXIE_OUT_OF_RANGE, "The message's %s exceeds the limit of %d characters.",
                name, NIXIE_ID_CHARACTERS_MAX);
}

/* Times up to 1970 are how some clients say "unset". */
AMQP_INLINE bool take_time(struct nixie_bytes name, const struct amqp_item *value,
                           uint64_t *time_ms, struct nixie_error *error)
{
    if (!amqp_is_integer(value)) {
        return mistyped(error, name, value->type);
    }
    const int64_t time = amqp_integer(value);
    *time_ms = time > 0 || value->type == AMQP_ULONG ? (uint64_t)time : 0;
    *time_ms -= *time_ms == YEAR_10000_MS; /* .NET rounds its largest time up to that. */
    return *time_ms < YEAR_10000_MS ||
           REFUSE(error, NIXIE_OUT_OF_RANGE, "The message's %.*s is past the year 9999.",
                  BYTES_FORMAT(name));
}

AMQP_INLINE bool is_sound(const struct amqp_item *item)
{
    if (item->descriptor.data == NULL && item->type < AMQP_CHAR &&
        item->code != AMQP_CODE_BOOLEAN) {
        return true;
    }
    if (item->descriptor.data == NULL && amqp_is_text(item)) {
        return amqp_is_utf8(item->bytes);
    }
    const struct amqp_item copy = *item; /* Lets the caller's stay in registers. */
    return amqp_check(&copy);
}

AMQP_INLINE void read_header(struct amqp_reader *fields, struct stored *parts,
                             struct lifetime *lifetime)
{
    parts->flags |= amqp_read_boolean(fields, false) ? STORED_DURABLE : 0;
    const uint64_t priority = amqp_read_unsigned(fields, UINT8_MAX, UINT64_MAX);
    parts->flags |= priority != UINT64_MAX ? STORED_PRIORITY : 0;
    parts->priority = (uint8_t)priority;
    lifetime->header_ttl_ms = amqp_read_unsigned(fields, UINT64_MAX, NIXIE_NEVER);
    const struct amqp_item first_acquirer = amqp_read(fields);
    if (first_acquirer.type == AMQP_BOOLEAN) {
        parts->flags |=
            amqp_integer(&first_acquirer) != 0 ? STORED_FIRST_ACQUIRER : STORED_NOT_FIRST_ACQUIRER;
    }
    fields->at = fields->end; /* The rest is the broker's to say. */
}

static bool is_set_by_broker(struct nixie_bytes name)
{
    return bytes_equal(name, SEQUENCE_NUMBER_NAME) || bytes_equal(name, ENQUEUED_NAME) ||
           bytes_equal(name, ENQUEUE_SEQUENCE_NUMBER_NAME) ||
           bytes_equal(name, LOCKED_UNTIL_NAME) || bytes_equal(name, LOCK_TOKEN_NAME) ||
           bytes_equal(name, STATE_NAME) || bytes_equal(name, SOURCE_NAME) ||
           bytes_equal(name, ABORT_COUNT_NAME) || bytes_equal(name, MOVE_COUNT_NAME);
}

/* The SDKs throw on a null where they expect one of Service Bus's own annotations. */
static bool is_unset(const struct amqp_item *key, const struct amqp_item *value)
{
    const struct nixie_bytes prefix = BYTES("x-opt-");
    return value->type == AMQP_NULL && key->bytes.size >= prefix.size &&
           memcmp(key->bytes.data, prefix.data, prefix.size) == 0;
}

bool sent_annotation_is_kept(enum amqp_section section, const struct amqp_item *key,
                             const struct amqp_item *value)
{
    if (section == AMQP_DELIVERY_ANNOTATIONS) {
        return !bytes_equal(key->bytes, LOCK_TOKEN_NAME);
    }
    return !is_unset(key, value) && !is_set_by_broker(key->bytes) &&
           !bytes_equal(key->bytes, PARTITION_KEY_NAME) && !bytes_equal(key->bytes, SCHEDULED_NAME);
}

/* For a message annotation that is not null. */
static bool read_annotation(const struct amqp_item *key, const struct amqp_item *value,
                            struct stored *parts, struct nixie_error *error)
{
    if (bytes_equal(key->bytes, SCHEDULED_NAME)) {
        return take_time(key->bytes, value, &parts->scheduled_ms, error);
    }
    if (bytes_equal(key->bytes, DELIVERY_TIME_NAME) && parts->scheduled_ms == 0 &&
        amqp_is_integer(value)) {
        return take_time(key->bytes, value, &parts->scheduled_ms, error);
    }
    const bool is_partition_key = bytes_equal(key->bytes, PARTITION_KEY_NAME);
    if (!is_partition_key && !bytes_equal(key->bytes, VIA_PARTITION_KEY_NAME)) {
        return true;
    }
    const struct nixie_bytes text = item_text(value);
    if (is_partition_key) {
        parts->flags |= STORED_PARTITION_KEY;
        parts->partition_key = text;
    }
    return text.data != NULL ? check_id("partition key", text, true, error)
                             : mistyped(error, key->bytes, value->type);
}

static bool read_annotations(enum amqp_section section, struct amqp_reader *entries,
                             struct sent *sent, struct nixie_error *error)
{
    struct stored *parts = &sent->parts;
    const bool of_message = section == AMQP_MESSAGE_ANNOTATIONS;
    struct run *kept = of_message ? &parts->annotations : &parts->delivery_annotations;
    *(of_message ? &sent->annotation_entries : &sent->delivery_annotation_entries) =
        amqp_rest(entries);
    while (amqp_more(entries)) {
        const struct amqp_item key = amqp_read(entries);
        const struct amqp_item value = amqp_read(entries);
        if (error != NULL && (*entries->failed || !is_sound(&key) || !is_sound(&value))) {
            return malformed(error, section);
        }
        if (key.descriptor.data != NULL || (!amqp_is_text(&key) && key.type != AMQP_ULONG)) {
            return mistyped(error, BYTES("annotation keys"), key.type);
        }
        if (sent_annotation_is_kept(section, &key, &value)) {
            parts->flags |= of_message ? STORED_ANNOTATIONS : STORED_DELIVERY_ANNOTATIONS;
            kept->count += 2;
            kept->bytes.size += key.encoded.size + value.encoded.size;
        }
        if (of_message && value.type != AMQP_NULL && !read_annotation(&key, &value, parts, error)) {
            return false;
        }
    }
    return true;
}

AMQP_INLINE bool slot_takes(size_t slot, const struct amqp_item *value)
{
    if (amqp_is_text(value)) {
        return slot_forms[slot].text_code != 0;
    }
    if (slot == SLOT_MESSAGE_ID || slot == SLOT_CORRELATION_ID) {
        return value->type == AMQP_ULONG || value->type == AMQP_UUID || value->type == AMQP_BINARY;
    }
    if (slot == SLOT_EXPIRY_TIME || slot == SLOT_CREATION_TIME) {
        return value->type == AMQP_TIMESTAMP || value->type == AMQP_LONG;
    }
    return (slot == SLOT_USER_ID && value->type == AMQP_BINARY) ||
           (slot == SLOT_GROUP_SEQUENCE && value->type == AMQP_UINT);
}

/* For a value that is not null. */
AMQP_INLINE bool read_slot(size_t slot, const struct amqp_item *value, struct sent *sent,
                           struct lifetime *lifetime, struct nixie_error *error)
{
    const struct slot_form *form = &slot_forms[slot];
    if (error != NULL && (value->descriptor.data != NULL || !slot_takes(slot, value))) {
        return mistyped(error, nixie_text(form->name),
                        value->descriptor.data != NULL ? AMQP_DESCRIBED : value->type);
    }
    const bool is_text = amqp_is_text(value);
    if (error != NULL && is_text && !amqp_is_utf8(value->bytes)) {
        return FAIL(error, NIXIE_INVALID, "The message's %s is not UTF-8.", form->name);
    }
    sent->retyped |= is_text && (value->code & ~AMQP_CODE_WIDE) != form->text_code;
    sent->parts.flags |= slot >= SLOT_GROUP_ID ? STORED_GROUP : 0;
    switch (slot) {
    case SLOT_MESSAGE_ID:
        /* An empty id is none, or duplicate detection would drop all such messages but one. */
        sent->id = value->bytes.size > 0 || value->type == AMQP_ULONG ? value->bytes : BYTES_ABSENT;
        return check_id("message id", value->bytes, is_text, error);
    case SLOT_EXPIRY_TIME:
        lifetime->expiry_ms = amqp_integer(value);
        return true;
    case SLOT_CREATION_TIME:
        return take_time(BYTES("creation-time"), value, &sent->parts.created_ms, error);
    case SLOT_GROUP_ID:
        sent->session_id = value->bytes;
        return check_id("session id", value->bytes, true, error);
    case SLOT_REPLY_TO_GROUP_ID:
        return check_id("reply-to session id", value->bytes, true, error);
    default:
        return true;
    }
}

/* Reads up to `count` slots, and says in `run` which bytes they were. */
AMQP_INLINE bool read_slots(struct amqp_reader *values, size_t first, uint32_t count,
                            struct run *run, struct sent *sent, struct lifetime *lifetime,
                            struct nixie_error *error)
{
    const uint8_t *start = values->at;
    run->count = (uint32_t)min_u64(count, values->remaining);
    for (size_t slot = first; slot < first + run->count; slot++) {
        if (values->at != values->end && *values->at == AMQP_CODE_NULL) {
            values->at++;
            values->remaining--;
            continue;
        }
        const struct amqp_item value = amqp_read(values);
        if (*values->failed) {
            return malformed(error, AMQP_PROPERTIES);
        }
        if (!read_slot(slot, &value, sent, lifetime, error)) {
            return false;
        }
    }
    run->bytes = bytes_of(start, (size_t)(values->at - start));
    return true;
}

AMQP_INLINE bool read_properties(struct amqp_reader *values, struct sent *sent,
                                 struct lifetime *lifetime, struct nixie_error *error)
{
    struct run leading;
    struct run times;
    struct run group;
    if (!read_slots(values, 0, LEADING_SLOTS, &leading, sent, lifetime, error) ||
        !read_slots(values, SLOT_EXPIRY_TIME, 2, &times, sent, lifetime, error) ||
        !read_slots(values, SLOT_GROUP_ID, GROUP_SLOTS, &group, sent, lifetime, error)) {
        return false;
    }
    sent->parts.leading = leading.bytes;
    sent->leading_count = leading.count;
    sent->parts.group = group.bytes;
    sent->group_count = group.count;
    if (values->remaining > 0) {
        values->at = values->end; /* Fields of some later version of the standard. */
    }
    return true;
}

AMQP_INLINE bool read_application_properties(struct amqp_reader *entries, struct sent *sent,
                                             struct nixie_error *error)
{
    sent->parts.properties = (struct run){amqp_rest(entries), entries->remaining};
    sent->parts.flags |= entries->remaining > 0 ? STORED_PROPERTIES : 0;
    bool names_a_queue = false;
    while (amqp_more(entries)) {
        const struct amqp_item key = amqp_read(entries);
        const struct amqp_item value = amqp_read(entries);
        if (error != NULL && (*entries->failed || !is_sound(&key) || !is_sound(&value))) {
            return malformed(error, AMQP_APPLICATION_PROPERTIES);
        }
        if (error != NULL && (!amqp_is_text(&key) || key.descriptor.data != NULL)) {
            return mistyped(error, BYTES("property names"), key.type);
        }
        sent->retyped |= key.type != AMQP_STRING;
        sent->long_booleans += is_long_boolean(&value);
        if (!names_a_queue && is_named(key.bytes, SENDER_QUEUE_NAME)) {
            const struct amqp_item queue = value;
            sent->sender_queue = item_text(&queue);
            names_a_queue = true;
        }
        if (names_a_queue || is_named(key.bytes, REASON_NAME) ||
            is_named(key.bytes, DESCRIPTION_NAME)) {
            sent->parts.flags |= STORED_RESERVED_NAMES;
        }
    }
    return true;
}

AMQP_INLINE bool section_takes(uint64_t section, enum amqp_type type)
{
    if (section == AMQP_DATA) {
        return type == AMQP_BINARY || type == AMQP_NULL;
    }
    if (section == AMQP_HEADER || section == AMQP_PROPERTIES || section == AMQP_SEQUENCE) {
        return type == AMQP_LIST || type == AMQP_NULL;
    }
    return section == AMQP_VALUE || type == AMQP_MAP || type == AMQP_NULL;
}

AMQP_INLINE bool read_body_or_footer(uint64_t code, const struct amqp_item *section,
                                     struct sent *sent, struct nixie_error *error)
{
    const size_t skipped = 1 + section->descriptor.size;
    const struct nixie_bytes value =
        bytes_of(section->encoded.data + skipped, section->encoded.size - skipped);
    if (code != AMQP_FOOTER) {
        if (sent->body_sections.data == NULL) {
            sent->body_sections.data = section->encoded.data;
        }
        sent->body_sections.size += section->encoded.size;
        sent->parts.body.size += 3 + value.size;
        sent->long_descriptors |= skipped != 3;
    } else if (section->type != AMQP_NULL) {
        sent->parts.flags |= STORED_FOOTER;
        sent->parts.footer = value;
    }
    return error == NULL || code == AMQP_DATA || is_sound(section) || malformed(error, code);
}

AMQP_INLINE bool read_section(uint64_t code, const struct amqp_item *section, struct sent *sent,
                              struct lifetime *lifetime, struct nixie_error *error)
{
    if (error != NULL && !section_takes(code, section->type)) {
        return FAIL(error, NIXIE_INVALID, "The message's %s section cannot be of type %s.",
                    section_name(code), amqp_type_name(section->type));
    }
    if (code >= AMQP_DATA) {
        return read_body_or_footer(code, section, sent, error);
    }
    bool failed = false;
    struct amqp_reader inside = amqp_enter(section, &failed);
    bool taken = true;
    if (code == AMQP_PROPERTIES) {
        taken = read_properties(&inside, sent, lifetime, error);
    } else if (code == AMQP_APPLICATION_PROPERTIES) {
        taken = read_application_properties(&inside, sent, error);
    } else if (code == AMQP_HEADER) {
        read_header(&inside, &sent->parts, lifetime);
    } else {
        struct amqp_reader entries = inside;
        taken = read_annotations((enum amqp_section)code, &entries, sent, error);
        inside.at = entries.at;
    }
    return taken && ((!failed && inside.at == inside.end) || malformed(error, code));
}

AMQP_INLINE bool settle_times(const struct lifetime *lifetime, struct stored *parts,
                              struct nixie_error *error)
{
    if (lifetime->expiry_ms >= (int64_t)EXPIRY_NEVER_MS) {
        parts->ttl_ms = NIXIE_NEVER;
    } else if (lifetime->expiry_ms > 0 && parts->created_ms > 0) {
        parts->ttl_ms = subtract_saturating((uint64_t)lifetime->expiry_ms, parts->created_ms);
    } else {
        /* The SDKs cut any longer time off at the most that the header holds. */
        parts->ttl_ms =
            lifetime->header_ttl_ms >= UINT32_MAX ? NIXIE_NEVER : lifetime->header_ttl_ms;
    }
    if (lifetime->header_ttl_ms == NIXIE_NEVER &&
        (lifetime->expiry_ms > 0 || parts->created_ms > 0)) {
        parts->flags |= STORED_OWN_TIMES;
        parts->expiry_ms =
            lifetime->expiry_ms > 0 ? min_u64((uint64_t)lifetime->expiry_ms, YEAR_10000_MS - 1) : 0;
    }
    parts->flags |= (parts->ttl_ms != NIXIE_NEVER ? STORED_TTL : 0) |
                    (parts->created_ms > 0 ? STORED_CREATED : 0) |
                    (parts->scheduled_ms > 0 ? STORED_SCHEDULED : 0);
    return parts->ttl_ms > 0 ||
           REFUSE(error, NIXIE_OUT_OF_RANGE, "The message's TimeToLive must be greater than zero.");
}

/* Sections come in any order: Python's SDK writes the delivery annotations last, and some encoders
 * put the footer before the body. But each comes once, and those of the body stand together. `seen`
 * has a bit for each section so far. */
AMQP_INLINE bool check_place(uint64_t code, uint64_t previous, unsigned seen,
                             const struct sent *sent, struct nixie_error *error)
{
    if (code < AMQP_DATA || code == AMQP_FOOTER) {
        return !(seen & 1U << (code - AMQP_HEADER)) ||
               FAIL(error, NIXIE_INVALID, "The message has two %s sections.", section_name(code));
    }
    return sent->body_sections.data == NULL || (code == previous && code != AMQP_VALUE) ||
           FAIL(error, NIXIE_INVALID, "The message's %s section cannot follow its %s section.",
                section_name(code), section_name(previous));
}

AMQP_INLINE bool read_message(struct nixie_bytes encoded, struct sent *sent,
                              struct nixie_error *error)
{
    static const struct sent empty;
    *sent = empty;
    struct lifetime lifetime = {.header_ttl_ms = NIXIE_NEVER};
    uint64_t previous = 0;
    unsigned seen = 0;
    bool failed = false;
    for (struct amqp_reader sections = amqp_reader_of(encoded, &failed); amqp_more(&sections);) {
        const size_t offset = (size_t)(sections.at - encoded.data);
        const struct amqp_item section = amqp_read(&sections);
        const uint64_t code = amqp_descriptor(&section);
        if (code < AMQP_HEADER || code > AMQP_FOOTER) {
            return REFUSE(error, NIXIE_INVALID, "The message has %s at byte %zu.",
                          failed ? "a value that is malformed or cut short"
                                 : "a value that is no AMQP section",
                          offset);
        }
        if ((error != NULL && !check_place(code, previous, seen, sent, error)) ||
            !read_section(code, &section, sent, &lifetime, error)) {
            return false;
        }
        previous = code;
        seen |= 1U << (code - AMQP_HEADER);
    }
    sent->parts.flags |= sent->id.data == NULL ? STORED_MADE_ID : 0;
    return settle_times(&lifetime, &sent->parts, error);
}

__attribute__((nonnull)) bool sent_check(struct nixie_bytes encoded, struct sent *sent,
                                         struct nixie_error *error)
{
    return read_message(encoded, sent, error);
}

void sent_split(struct nixie_bytes encoded, struct sent *sent)
{
    const bool whole = read_message(encoded, sent, NULL);
    ASSERT(whole);
}
