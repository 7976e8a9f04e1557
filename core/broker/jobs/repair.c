#include "core/broker/jobs/repair.h"

#include <stdlib.h>

#include "core/base/error.h"
#include "core/base/number.h"
#include "core/message/merge_patch.h"
#include "core/message/message.h"
#include "core/message/reader.h"

enum { TEXT_BYTES_MAX = 16 << 10, PREVIEW_BYTES = 1024, PREVIEW_LEAD_BYTES = 256 };

bool repair_check(const struct nixie_job_plan *wanted, struct nixie_error *error)
{
    const struct nixie_redrive *more = wanted->redrive;
    if (wanted->body.size > NIXIE_MESSAGE_BYTES_MAX) {
        return FAIL(error, NIXIE_TOO_LARGE, "The new body is larger than any message may be.");
    }
    if (more == NULL) {
        return true;
    }
    if (wanted->body.data != NULL &&
        (more->replace.data != NULL || more->merge_patch.data != NULL)) {
        return FAIL(error, NIXIE_INVALID, "Give a new body or a repair of the old one, not both.");
    }
    if ((more->replace.data != NULL || more->with.data != NULL) &&
        (more->replace.size == 0 || more->with.data == NULL)) {
        return FAIL(error, NIXIE_INVALID,
                    "A replacement needs text to replace, and text to replace it with, of which "
                    "only the second may be empty.");
    }
    if (max_u64(max_u64(more->replace.size, more->with.size), more->merge_patch.size) >
        TEXT_BYTES_MAX) {
        return FAIL(error, NIXIE_OUT_OF_RANGE, "Each text of a repair has at most %d bytes.",
                    TEXT_BYTES_MAX);
    }
    return more->merge_patch.data == NULL ||
           (text_is_json_object(more->merge_patch) && amqp_is_utf8(more->merge_patch)) ||
           FAIL(error, NIXIE_INVALID, "The merge patch must be a JSON object, in { }.");
}

struct repair repair_copy(const struct nixie_job_plan *wanted)
{
    struct repair repair = {.body = bytes_copy(wanted->body)};
    if (wanted->redrive != NULL) {
        repair.replace = bytes_copy(wanted->redrive->replace);
        repair.with = bytes_copy(wanted->redrive->with);
        repair.merge_patch = bytes_copy(wanted->redrive->merge_patch);
    }
    return repair;
}

void repair_free(struct repair *repair)
{
    free((void *)repair->body.data);
    free((void *)repair->replace.data);
    free((void *)repair->with.data);
    free((void *)repair->merge_patch.data);
}

static const char *replace_all(const struct repair *repair, struct nixie_bytes text,
                               struct buffer *out)
{
    const struct nixie_bytes old = repair->replace;
    const uint8_t *at = text.data;
    const uint8_t *end = text.data + text.size;
    out->size = 0;
    for (const uint8_t *found; (found = memmem(at, (size_t)(end - at), old.data, old.size)) != NULL;
         at = found + old.size) {
        buffer_append(out, at, (size_t)(found - at));
        buffer_append(out, repair->with.data, repair->with.size);
        if (out->size + (size_t)(end - found) - old.size > NIXIE_MESSAGE_BYTES_MAX) {
            return "The body would be larger than any message may be.";
        }
    }
    buffer_append(out, at, (size_t)(end - at));
    return at != text.data ? NULL : "The body does not contain the text to replace.";
}

/* Of the control characters, text may have white space, escape and the separators after it. */
static bool is_binary(struct nixie_bytes body)
{
    for (size_t i = 0; i < body.size; i++) {
        if (body.data[i] < '\t' || (body.data[i] > '\r' && body.data[i] < '\x1b')) {
            return true;
        }
    }
    return !amqp_is_utf8(body);
}

static const char *edit(const struct repair *repair, struct nixie_bytes *text,
                        struct repaired *result)
{
    if (repair->replace.data != NULL) {
        const char *objection = replace_all(repair, *text, &result->replaced);
        if (objection != NULL) {
            return objection;
        }
        *text = buffer_bytes(&result->replaced);
        /* Protocol Buffers and their like store lengths, which would no longer be true. */
        if (repair->replace.size != repair->with.size && is_binary(*text)) {
            return "The body is binary, so a replacement must have as many bytes as it replaces.";
        }
    }
    if (repair->merge_patch.data != NULL) {
        if (!text_is_json_object(*text)) {
            return "The body is not a JSON object.";
        }
        result->patched.size = 0;
        merge_patch_apply(*text, repair->merge_patch, &result->patched);
        *text = buffer_bytes(&result->patched);
    }
    return NULL;
}

static void put_excerpt(struct nixie_bytes text, size_t from, struct buffer *out)
{
    const struct nixie_bytes dots = BYTES("…");
    const struct nixie_bytes part =
        bytes_prefix(bytes_of(text.data + from, text.size - from), PREVIEW_BYTES);
    out->size = 0;
    buffer_append(out, dots.data, from > 0 ? dots.size : 0);
    buffer_append(out, part.data, part.size);
    buffer_append(out, dots.data, from + part.size < text.size ? dots.size : 0);
}

static void compare(const struct repair *repair, struct nixie_bytes before,
                    struct nixie_bytes after, bool previews, struct repaired *result)
{
    result->breaks_json =
        repair->merge_patch.data == NULL && !text_is_json(after) && text_is_json(before);
    if (!previews) {
        return;
    }
    size_t same = 0;
    while (same < min_u64(before.size, after.size) && before.data[same] == after.data[same]) {
        same++;
    }
    const size_t from =
        max_u64(before.size, after.size) > PREVIEW_BYTES
            ? bytes_prefix(before, subtract_saturating(same, PREVIEW_LEAD_BYTES)).size
            : 0;
    put_excerpt(before, from, &result->before);
    put_excerpt(after, from, &result->after);
}

static void put_new_body(const struct repair *repair, const struct nixie_message *message,
                         bool previews, struct repaired *result)
{
    struct body_text after = {0};
    body_text_decode(&result->decoded, nixie_message_body(message), SIZE_MAX);
    body_text_decode(&after, repair->body, SIZE_MAX);
    compare(repair, result->decoded.text, after.text, previews, result);
    body_text_free(&after);
    message_replace_body(message->stored, repair->body, &result->stored);
}

const char *repair_apply(const struct repair *repair, const struct nixie_message *message,
                         bool previews, struct repaired *result)
{
    result->stored.size = 0;
    if (repair->body.data != NULL) {
        put_new_body(repair, message, previews, result);
        return NULL;
    }
    struct plain_body body = message_plain_body(message->stored);
    struct body_text *decoded = &result->decoded;
    body_text_decode(decoded, body.bytes, SIZE_MAX);
    if (body.bytes.data == NULL || (decoded->codings & BODY_DATA_CONTRACT)) {
        return "The body is not plain bytes or text.";
    }
    if (decoded->is_cut) {
        return "The body is gzip that is damaged, or holds more than 4 MiB.";
    }
    struct nixie_bytes text = decoded->text;
    const char *objection = edit(repair, &text, result);
    if (objection != NULL) {
        return objection;
    }
    /* Bytes in an encoding that is not known here cannot be changed safely. */
    const bool must_be_text = body.is_string ||
                              (decoded->codings & (BODY_UTF16_LE | BODY_UTF16_BE)) ||
                              (body.has_content_encoding && !(decoded->codings & BODY_GZIP));
    if (must_be_text && !amqp_is_utf8(text)) {
        return "The body has an encoding in which it cannot be repaired.";
    }
    compare(repair, decoded->text, text, previews, result);
    body.bytes = body_text_encode(decoded, text);
    message_refill_body(message->stored, body, &result->stored);
    return NULL;
}

void repaired_free(struct repaired *result)
{
    buffer_free(&result->stored);
    buffer_free(&result->before);
    buffer_free(&result->after);
    body_text_free(&result->decoded);
    buffer_free(&result->replaced);
    buffer_free(&result->patched);
}
