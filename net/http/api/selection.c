#include <stdlib.h>

#include "net/http/api/call.h"

enum { SEQUENCE_NUMBERS_MAX = 10000, REASONS_MAX = 64, GROUP_ID_DIGITS = 16 };

const char *const api_place_names[] = {"main", "dlq", "transfer_dlq", "retry"};

bool api_read_sequence_numbers(struct json_object *object, const uint64_t **numbers, size_t *count,
                               struct nixie_error *error)
{
    static const char name[] = "sequence_numbers";
    struct json_object *array = json_at(object, name);
    if (array == NULL) {
        return true;
    }
    if (json_object_is_type(array, json_type_string)) {
        json_object_object_add(object, name, json_of_list(json_object_get_string(array)));
    }
    /* An empty list is refused: to the broker it would be no condition, and select everything. */
    bool read = json_read_array(object, name, SEQUENCE_NUMBERS_MAX, &array, error);
    *count = read ? json_length(array) : 0;
    uint64_t *values = memory_zeroed(*count + 1, sizeof *values);
    *numbers = values;
    for (size_t i = 0; read && i < *count; i++) {
        read = json_to_count(json_object_array_get_idx(array, i), "A sequence number", 1, INT64_MAX,
                             &values[i], error);
    }
    return read;
}

static bool read_reasons(struct json_object *object, struct api_selection *read,
                         struct nixie_error *error)
{
    struct json_object *array = json_at(object, "reason");
    if (!json_object_is_type(array, json_type_array)) {
        return json_read_bytes(object, "reason", &read->selection.reason, error);
    }
    if (!json_read_array(object, "reason", REASONS_MAX, &array, error)) {
        return false;
    }
    struct nixie_bytes *reasons = memory_zeroed(json_length(array), sizeof *reasons);
    read->conditions.reasons = reasons;
    read->conditions.reason_count = json_length(array);
    for (size_t i = 0; i < json_length(array); i++) {
        reasons[i] = json_bytes(json_element(array, i));
        if (reasons[i].data == NULL) {
            return FAIL(error, NIXIE_INVALID, "Each reason must be a string.");
        }
    }
    return true;
}

static bool read_group(struct json_object *object, uint64_t *id, struct nixie_error *error)
{
    struct nixie_bytes text = BYTES_ABSENT;
    if (!json_read_bytes(object, "group", &text, error)) {
        return false;
    }
    const char *digits = (const char *)text.data;
    return digits == NULL ||
           (text.size == GROUP_ID_DIGITS && strspn(digits, "0123456789abcdefABCDEF") == text.size &&
            (*id = strtoull(digits, NULL, 16)) != 0) ||
           FAIL(error, NIXIE_INVALID, "'%.*s' is no group's id, which is %d hexadecimal digits.",
                BYTES_FORMAT(bytes_prefix(text, 80)), GROUP_ID_DIGITS);
}

static bool read_part(struct json_object *object, const char *name, struct nixie_bytes *text,
                      struct nixie_error *error)
{
    return json_read_bytes(object, name, text, error) &&
           (text->data == NULL || text->size > 0 ||
            FAIL(error, NIXIE_INVALID, "An empty %s would select everything.", name));
}

void api_selection_free(struct api_selection *read)
{
    free((void *)read->selection.sequence_numbers);
    free((void *)read->conditions.reasons);
}

bool api_refuse_nulls(struct json_object *object, const char *const *names,
                      struct nixie_error *error)
{
    for (; *names != NULL; names++) {
        if (json_object_object_get_ex(object, *names, NULL) && json_at(object, *names) == NULL) {
            return FAIL(error, NIXIE_INVALID, "%s is null. Give it a value, or leave it out.",
                        *names);
        }
    }
    return true;
}

bool api_read_selection(struct json_object *object, struct api_selection *read,
                        struct nixie_error *error)
{
    struct nixie_selection *selection = &read->selection;
    selection->conditions = &read->conditions;
    if (!api_refuse_nulls(object, JSON_NAMES(SELECTION_NAMES), error)) {
        return false;
    }
    return read_reasons(object, read, error) &&
           api_read_sequence_numbers(object, &selection->sequence_numbers,
                                     &selection->sequence_number_count, error) &&
           json_read_time(object, "since", &selection->since_ms, error) &&
           json_read_time(object, "before", &selection->before_ms, error) &&
           read_part(object, "where", &selection->where, error) &&
           read_part(object, "text", &selection->text, error) &&
           read_part(object, "description", &read->conditions.description, error) &&
           json_read_bytes(object, "message_id", &read->conditions.message_id, error) &&
           json_read_flag(object, "forwarded", &selection->forwarded, error) &&
           read_group(object, &selection->group, error);
}
