#include "net/http/api/call.h"

enum { SEQUENCE_NUMBERS_MAX = 10000 };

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

bool api_read_selection(struct json_object *object, struct nixie_selection *selection,
                        struct nixie_error *error)
{
    /* A script whose variable is unset must not select everything. */
    for (const char *const *name = JSON_NAMES(SELECTION_NAMES); *name != NULL; name++) {
        if (json_object_object_get_ex(object, *name, NULL) && json_at(object, *name) == NULL) {
            return FAIL(error, NIXIE_INVALID, "%s is null. For no such condition, leave it out.",
                        *name);
        }
    }
    return json_read_bytes(object, "reason", &selection->reason, error) &&
           api_read_sequence_numbers(object, &selection->sequence_numbers,
                                     &selection->sequence_number_count, error) &&
           json_read_time(object, "since", &selection->since_ms, error) &&
           json_read_time(object, "before", &selection->before_ms, error) &&
           json_read_bytes(object, "where", &selection->where, error) &&
           json_read_bytes(object, "text", &selection->text, error) &&
           ((selection->where.data == NULL || selection->where.size > 0) &&
                    (selection->text.data == NULL || selection->text.size > 0)
                ? true
                : FAIL(error, NIXIE_INVALID, "An empty where or text would select everything."));
}
