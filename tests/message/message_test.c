#include <criterion/criterion.h>
#include <proton/codec.h>

#include "core/base/number.h"
#include "core/message/edits.h"
#include "core/message/properties.h"
#include "core/message/value.h"
#include "tests/message/samples.h"

#define TEXT(name, text)                                                                           \
    {                                                                                              \
        BYTES(name),                                                                               \
        {                                                                                          \
            .type = NIXIE_VALUE_STRING, .bytes = BYTES(text)                                       \
        }                                                                                          \
    }
#define NUMBER(name, number)                                                                       \
    {                                                                                              \
        BYTES(name),                                                                               \
        {                                                                                          \
            .type = NIXIE_VALUE_LONG, .integer = (number)                                          \
        }                                                                                          \
    }
#define DATA "\x00\x53\x75\xa0\x01x"

static struct sample sample;
static struct nixie_error error;
static struct buffer scratch, other;

static void tear_down(void)
{
    sample_free(&sample);
    buffer_free(&scratch);
    buffer_free(&other);
}

TestSuite(message, .fini = tear_down);

static enum nixie_status offer(struct nixie_bytes encoded)
{
    sample_free(&sample);
    return sample_store(&sample, encoded, &error) ? NIXIE_OK : error.status;
}

static enum nixie_status offer_content(struct nixie_content content)
{
    static uint8_t encoded[1 << 17];
    return offer(bytes_of(encoded, nixie_content_encode(&content, encoded, sizeof encoded)));
}

/* As Proton prints it, so that types show too. */
static const char *delivered(uint64_t wanted)
{
    static char text[2048];
    bool failed = false;
    struct amqp_reader sections = amqp_reader_of(sample_deliver(&sample, &sample.message), &failed);
    while (amqp_more(&sections)) {
        const struct amqp_item section = amqp_read(&sections);
        cr_assert_eq(section.descriptor.size, 2, "a descriptor is not in its short form");
        if (amqp_descriptor(&section) == wanted) {
            const struct nixie_bytes value = amqp_undescribed(&section).encoded;
            pn_data_t *data = pn_data(0);
            size_t size = sizeof text;
            cr_assert_gt(pn_data_decode(data, (const char *)value.data, value.size), 0);
            cr_assert_eq(pn_data_format(data, text, &size), 0);
            pn_data_free(data);
            return text;
        }
    }
    return "none";
}

static bool amend(struct buffer *into, const struct nixie_property *properties, size_t count,
                  struct nixie_amendment *result)
{
    static uint8_t map[1 << 21];
    const struct nixie_amendment amendment = {
        .properties = bytes_of(map, nixie_properties_encode(properties, count, map, sizeof map))};
    return message_amend(sample.note.edits, &amendment, into, result, &error);
}

Test(message, a_bare_body_is_delivered_with_every_field_and_an_id)
{
    cr_assert_eq(offer(BYTES(DATA)), NIXIE_OK);
    cr_assert_null(sample.facts.id.data);
    cr_expect_str_eq(delivered(AMQP_HEADER), "[false, null, null, null, 0]");
    cr_expect_str_eq(delivered(AMQP_DELIVERY_ANNOTATIONS), "{}");
    cr_expect_str_eq(delivered(AMQP_MESSAGE_ANNOTATIONS),
                     "{:\"x-opt-sequence-number\"=7, "
                     ":\"x-opt-enqueued-time\"=1900000000000, :\"x-opt-abort-count\"=0, "
                     ":\"x-opt-move-count\"=0}");
    cr_expect_str_eq(delivered(AMQP_PROPERTIES),
                     "[\"13579bdf02468ace0000000000000000\", null, null, null, null, null, null, "
                     "null, null, null, null, null, null]");
    cr_expect(bytes_equal(nixie_message_body(&sample.message), BYTES("x")));
}

Test(message, a_delivery_says_its_lock_its_state_and_its_number_in_a_topic)
{
    cr_assert_eq(offer(BYTES(DATA)), NIXIE_OK);
    sample.message.locked_until_ms = 5;
    sample.message.lock.uuid[0] = 0xab;
    cr_expect(strstr(delivered(AMQP_DELIVERY_ANNOTATIONS), "ab000000-"));
    sample.message.through_topic = true;
    cr_expect(strstr(delivered(AMQP_MESSAGE_ANNOTATIONS), "x-opt-enqueue-sequence-number\"=7"));
    sample.message.state = NIXIE_DEFERRED;
    cr_expect(strstr(delivered(AMQP_MESSAGE_ANNOTATIONS), "x-opt-message-state\"=1"));
}

Test(message, a_received_copy_loses_what_the_broker_added_when_it_is_sent_again)
{
    cr_assert_eq(offer_content((struct nixie_content){.fields[NIXIE_PARTITION_KEY] = BYTES("p")}),
                 NIXIE_OK);
    const size_t stored_size = sample.stored.size;
    sample.note.source = BYTES("q");
    sample.message.state = NIXIE_DEFERRED;
    sample.message.locked_until_ms = sample.message.delivery_count = sample.message.abort_count = 5;
    const struct nixie_bytes copy = sample_deliver(&sample, &sample.message);
    buffer_append(&other, copy.data, copy.size);
    cr_assert_eq(offer(buffer_bytes(&other)), NIXIE_OK);
    cr_expect_eq(sample.stored.size, stored_size);
    cr_expect_eq(sample.facts.ttl_ms, NIXIE_NEVER);
    cr_expect(bytes_equal(sample.facts.partition_key, BYTES("p")));
}

Test(message, keys_text_and_descriptors_get_the_types_that_receivers_expect)
{
    cr_assert_eq(offer(BYTES("\x00\x53\x72\xc1\x06\x02\xa1\x01k\x54\x01"
                             "\x00\x53\x73\xc0\x0d\x07\x53\x09\x40\xa3\x01t\x40\x40\x40\xa1\x01y"
                             "\x00\x53\x74\xc1\x05\x02\xa3\x01k\x41"
                             "\x00\x53\x78\xc1\x01\x00"
                             "\x00\xa3\x11"
                             "amqp:amqp-value:*\xa1\x01v")),
                 NIXIE_OK, "%s", error.text);
    cr_expect(strstr(delivered(AMQP_MESSAGE_ANNOTATIONS), ":k=1}"));
    cr_expect(strstr(delivered(AMQP_PROPERTIES), "[9, null, \"t\", null, null, null, :y, null"));
    cr_expect_str_eq(delivered(AMQP_APPLICATION_PROPERTIES), "{\"k\"=true}");
    cr_expect_str_eq(delivered(AMQP_VALUE), "\"v\"");
    cr_expect_str_eq(delivered(AMQP_FOOTER), "{}");
}

Test(message, a_boolean_property_is_delivered_in_its_one_byte_form)
{
    cr_assert_eq(offer(BYTES("\x00\x53\x74\xc1\x0b\x04\xa3\x01y\x56\x01\xa1\x01n\x56\x00"
                             "\x00\x53\x77\x40")),
                 NIXIE_OK, "%s", error.text);
    const struct nixie_bytes whole = sample_deliver(&sample, &sample.message);
    cr_expect_not_null(memmem(whole.data, whole.size, "\xa1\x01y\x41\xa1\x01n\x42", 8));
    cr_expect_str_eq(delivered(AMQP_APPLICATION_PROPERTIES), "{\"y\"=true, \"n\"=false}");
}

Test(message, what_could_hurt_a_receiver_is_refused_with_its_cause)
{
    const struct {
        struct nixie_bytes encoded;
        enum nixie_status status;
        const char *cause;
    } cases[] = {
        {BYTES(""), NIXIE_INVALID, "no sections"},
        {BYTES(DATA "\x00\x53\x75\xa0\x02x"), NIXIE_INVALID, "cut short at byte 6"},
        {BYTES("\x40"), NIXIE_INVALID, "no AMQP section"},
        {BYTES("\x00\x53\x70\x45" DATA "\x00\x53\x70\x45"), NIXIE_INVALID, "two header sections"},
        {BYTES(DATA "\x00\x53\x70\x45" DATA), NIXIE_INVALID, "cannot follow its header"},
        {BYTES("\x00\x53\x71\xc1\x05\x02\xa3\x01\xff\x41"), NIXIE_INVALID, "delivery-annotations"},
        {BYTES(DATA "\x00\x53\x77\x40"), NIXIE_INVALID, "amqp-value section cannot follow"},
        {BYTES("\x00\x53\x75\xa1\x00"), NIXIE_INVALID, "data section cannot be of type string"},
        {BYTES("\x00\x53\x70\xc0\x03\x01\xa1\x00"), NIXIE_INVALID, "header section is malformed"},
        {BYTES("\x00\x53\x73\xc0\x02\x01\x41"), NIXIE_INVALID,
         "message-id cannot be of type boolean"},
        {BYTES("\x00\x53\x73\xc0\x04\x01\xa1\x01\xff"), NIXIE_INVALID, "message-id is not UTF-8"},
        {BYTES("\x00\x53\x74\xc1\x03\x02\x41\x41"), NIXIE_INVALID, "property names"},
        {BYTES("\x00\x53\x74\xc1\x06\x02\xa1\x00\xa1\x01\xff"), NIXIE_INVALID, "not UTF-8"},
        {BYTES("\x00\x53\x72\xc1\x17\x02\xa3\x13x-opt-partition-key\x41"), NIXIE_INVALID,
         "x-opt-partition-key"},
        {BYTES("\x00\x53\x70\xc0\x04\x03\x40\x40\x43"), NIXIE_OUT_OF_RANGE, "TimeToLive"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_expect_eq(offer(cases[i].encoded), cases[i].status, "case %zu", i);
        cr_expect(strstr(error.text, cases[i].cause), "case %zu: %s", i, error.text);
    }
    cr_expect_eq(offer_content((struct nixie_content){.scheduled_ms = YEAR_10000_MS}), NIXIE_OK);
    cr_expect_eq(sample.facts.scheduled_ms, YEAR_10000_MS - 1);
    cr_expect_eq(offer_content((struct nixie_content){.scheduled_ms = YEAR_10000_MS + 1}),
                 NIXIE_OUT_OF_RANGE);
}

Test(message, ids_are_limited_in_characters_and_not_bytes)
{
    const enum nixie_field fields[] = {NIXIE_MESSAGE_ID, NIXIE_SESSION_ID, NIXIE_PARTITION_KEY,
                                       NIXIE_REPLY_TO_SESSION_ID};
    for (int i = 0; i <= NIXIE_ID_CHARACTERS_MAX; i++) {
        buffer_printf(&other, "é");
    }
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        struct nixie_content content = {0};
        content.fields[fields[i]] = buffer_bytes(&other);
        cr_expect_eq(offer_content(content), NIXIE_OUT_OF_RANGE);
        content.fields[fields[i]].size -= 2;
        cr_assert_eq(offer_content(content), NIXIE_OK);
        cr_expect(bytes_equal(nixie_message_field(&sample.message, fields[i]),
                              content.fields[fields[i]]));
    }
}

Test(message, a_time_to_live_beyond_the_header_travels_as_two_times)
{
    cr_assert_eq(offer_content((struct nixie_content){.ttl_ms = 100 * DAY_MS}), NIXIE_OK);
    cr_expect_eq(sample.facts.ttl_ms, 100 * DAY_MS);
    cr_expect_str_eq(delivered(AMQP_HEADER), "[false, null, 4294967295, null, 0]");
    cr_expect(strstr(delivered(AMQP_PROPERTIES), "1908640000000, 1900000000000"));
}

Test(message, the_latest_expiry_of_the_sdks_means_never)
{
    for (uint64_t early_ms = 0; early_ms < 2; early_ms++) {
        struct amqp_writer writer = amqp_writer_of(&other);
        other.size = 0;
        const struct amqp_mark slots = amqp_begin_composite(&writer, AMQP_PROPERTIES);
        amqp_write_nulls(&writer, LEADING_SLOTS);
        amqp_write_timestamp(&writer, (int64_t)(EXPIRY_NEVER_MS - early_ms));
        amqp_write_timestamp(&writer, 1000);
        amqp_end(&writer, slots);
        cr_assert_eq(offer(buffer_bytes(&other)), NIXIE_OK);
        cr_expect_eq(sample.facts.ttl_ms, early_ms ? EXPIRY_NEVER_MS - 1001 : NIXIE_NEVER);
    }
}

Test(message, the_note_and_the_edits_replace_the_senders_properties)
{
    const struct nixie_property sent[] = {
        NUMBER("a", 1), NUMBER("B", 2), TEXT("DeadLetterReason", "old"),
        TEXT("DeadLetterErrorDescription", "stale"), NUMBER("x-nixie-redrive-count", 9)};
    const struct nixie_property changes[] = {NUMBER("b", 3),
                                             TEXT("DeadLetterReason", "new"),
                                             {BYTES("DeadLetterErrorDescription"), {0}},
                                             TEXT("x-nixie-retry-after-ms", "250")};
    struct nixie_amendment result;
    struct nixie_value value;
    cr_assert_eq(offer_content((struct nixie_content){.properties = sent, .property_count = 5}),
                 NIXIE_OK);
    cr_assert(amend(&scratch, changes, COUNT_OF(changes), &result));
    cr_expect_eq(result.retry_after_ms, 250);
    cr_expect_null(result.description.data);
    sample.note = (struct nixie_note){
        .reason = result.reason, .edits = result.properties, .redrive_count = 2};
    cr_expect_str_eq(
        delivered(AMQP_APPLICATION_PROPERTIES),
        "{\"a\"=1, \"b\"=3, \"DeadLetterReason\"=\"new\", \"x-nixie-redrive-count\"=2}");
    cr_expect(nixie_message_property(&sample.message, BYTES("deadletterreason"), &value) &&
              bytes_equal(value.bytes, BYTES("new")));
    cr_expect_not(nixie_message_property(&sample.message, DESCRIPTION_NAME, &value));
}

Test(message, a_cause_that_is_not_text_keeps_its_type_until_the_next_death)
{
    const struct nixie_property cause[] = {
        NUMBER("DeadLetterReason", -42),
        {DESCRIPTION_NAME,
         {NIXIE_VALUE_ENCODED, .bytes = BYTES("\x98"
                                              "0123456789abcdef")}}};
    struct nixie_amendment result;
    cr_assert_eq(offer(BYTES(DATA)), NIXIE_OK);
    cr_assert(amend(&scratch, cause, COUNT_OF(cause), &result));
    cr_expect(bytes_equal(result.reason, BYTES("-42")));
    cr_expect(bytes_equal(result.description, BYTES("30313233-3435-3637-3839-616263646566")));
    cr_expect(message_is_whole(sample.message.stored, result.properties));
    sample.note = (struct nixie_note){.reason = result.reason, .edits = result.properties};
    cr_expect_str_eq(delivered(AMQP_APPLICATION_PROPERTIES), "{\"DeadLetterReason\"=-42}");
    sample.note.reason = BYTES("Again");
    cr_expect_str_eq(delivered(AMQP_APPLICATION_PROPERTIES), "{\"DeadLetterReason\"=\"Again\"}");
    sample.note.reason = BYTES_ABSENT;
    cr_expect_str_eq(delivered(AMQP_APPLICATION_PROPERTIES), "{}");
}

Test(message, a_senders_own_times_give_way_only_where_they_would_hide_the_time_to_live)
{
    const struct {
        int64_t expiry_ms, created_ms;
        uint64_t ceiling_ms;
        const char *times;
    } cases[] = {
        {9000, 1000, 8000, "9000, 1000,"},
        {9000, 1000, 7999, "1900000007999, 1900000000000,"},
        {0, 1000, 5, "null, 1000,"},
        {9000, 0, 5, "9000, null, null"},
        {0, 1000, 100 * DAY_MS, "1908640000000, 1900000000000,"},
        {INT64_MAX, 1000, NIXIE_NEVER, "253402300799999, 1000,"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct amqp_writer writer = amqp_writer_of(&other);
        other.size = 0;
        const struct amqp_mark slots = amqp_begin_composite(&writer, AMQP_PROPERTIES);
        amqp_write_nulls(&writer, LEADING_SLOTS);
        amqp_write_timestamp(&writer, cases[i].expiry_ms);
        amqp_write_timestamp(&writer, cases[i].created_ms);
        amqp_end(&writer, slots);
        cr_assert_eq(offer(buffer_bytes(&other)), NIXIE_OK);
        sample.message.ttl_ms = min_u64(sample.message.ttl_ms, cases[i].ceiling_ms);
        cr_expect(strstr(delivered(AMQP_PROPERTIES), cases[i].times), "case %zu", i);
    }
}

Test(message, equal_changes_give_equal_edits)
{
    const struct nixie_property both[] = {NUMBER("b", 0), TEXT("a", "x"), NUMBER("b", 2)};
    const struct nixie_property wide = {
        BYTES("b"), {.type = NIXIE_VALUE_ENCODED, .bytes = BYTES("\x81\0\0\0\0\0\0\0\2")}};
    struct nixie_amendment stepwise;
    struct nixie_amendment at_once;
    cr_assert(amend(&other, &wide, 1, &stepwise));
    sample.note.edits = stepwise.properties;
    cr_assert(amend(&scratch, &both[1], 1, &stepwise));
    sample.note.edits = BYTES_ABSENT;
    cr_assert(amend(&other, both, COUNT_OF(both), &at_once));
    cr_expect(at_once.properties.size > 0 && bytes_equal(stepwise.properties, at_once.properties));
}

Test(message, a_bad_or_oversized_amendment_is_refused)
{
    static char text[EDITS_BYTES_MAX];
    static struct nixie_property many[AMENDED_PROPERTIES_MAX + 1];
    const struct nixie_property bad[] = {
        NUMBER("x-nixie-retry-after-ms", -1),
        TEXT("x-nixie-retry-after-ms", "soon"),
        TEXT("DeadLetterReason", "\xff"),
        TEXT("a", "\xff"),
        {REASON_NAME,
         {.type = NIXIE_VALUE_STRING, .bytes = bytes_of(text, NIXIE_REASON_BYTES_MAX + 1)}},
        {BYTES("a"), {.type = NIXIE_VALUE_STRING, .bytes = bytes_of(text, sizeof text)}}};
    struct nixie_amendment result;
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        cr_expect_not(amend(&scratch, &bad[i], 1, &result), "case %zu", i);
    }
    for (size_t i = 0; i < COUNT_OF(many); i++) {
        many[i].name = BYTES("a");
    }
    cr_expect(amend(&scratch, many, AMENDED_PROPERTIES_MAX, &result));
    cr_expect_not(amend(&scratch, many, AMENDED_PROPERTIES_MAX + 1, &result));
}

Test(message, a_header_grows_by_edits_and_not_by_what_the_broker_adds)
{
    static char text[NIXIE_HEADER_BYTES_MAX];
    const struct nixie_property large = {
        BYTES("a"), {.type = NIXIE_VALUE_STRING, .bytes = bytes_of(text, sizeof text)}};
    struct nixie_amendment result;
    struct message_facts facts;
    cr_assert_eq(offer_content((struct nixie_content){.properties = &large, .property_count = 1}),
                 NIXIE_OK);
    cr_expect_gt(sample.facts.header_bytes, NIXIE_HEADER_BYTES_MAX);
    cr_assert_eq(offer(BYTES(DATA)), NIXIE_OK);
    sample.note.description = large.value.bytes;
    message_read_facts(&sample.message, &facts);
    cr_expect_eq(facts.header_bytes, 0);
    cr_assert(amend(&scratch, &large, 1, &result));
    sample.note.edits = result.properties;
    message_read_facts(&sample.message, &facts);
    cr_expect_gt(facts.header_bytes, NIXIE_HEADER_BYTES_MAX);
}

Test(message, every_section_of_the_body_is_searched_and_replaced)
{
    cr_assert_eq(offer(BYTES(DATA "\x00\x53\x75\xa0\x02yz")), NIXIE_OK);
    cr_expect(message_body_contains(&sample.message, BYTES("yz")));
    message_replace_body(sample.message.stored, BYTES("new"), &other);
    sample.message.stored = buffer_bytes(&other);
    cr_expect_not(message_body_contains(&sample.message, BYTES("yz")));
    cr_expect(bytes_equal(nixie_message_body(&sample.message), BYTES("new")));
}

Test(message, the_stored_form_does_not_change)
{
    const struct nixie_property one = NUMBER("a", 1);
    struct nixie_amendment result;
    cr_assert_eq(offer_content((struct nixie_content){.body = BYTES("x"),
                                                      .fields[NIXIE_MESSAGE_ID] = BYTES("i"),
                                                      .properties = &one,
                                                      .property_count = 1,
                                                      .ttl_ms = 5}),
                 NIXIE_OK);
    cr_expect(
        bytes_equal(sample.message.stored, BYTES("\x0c\x05\x0b\xa1\x01i\x40\x40\x40\x40\x40\x40\x40"
                                                 "\x02\x06\xa1\x01"
                                                 "a\x55\x01" DATA)));
    cr_assert(amend(&scratch, &one, 1, &result));
    cr_expect(bytes_equal(result.properties, BYTES("\x02"
                                                   "a\x03\x55\x01\0\0\0\0\0\0\0\1")));
    cr_expect(message_is_whole(sample.message.stored, result.properties));
    cr_expect_not(
        message_is_whole(bytes_of(sample.stored.data, sample.stored.size - 1), BYTES_ABSENT));
    cr_expect_not(
        message_is_whole(sample.message.stored, bytes_of(scratch.data, scratch.size - 1)));
}
