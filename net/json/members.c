#include "net/json/members.h"

#include <ctype.h>
#include <strings.h>

#include "core/base/bytes.h"
#include "core/base/error.h"
#include "core/base/number.h"

enum { KEY_BYTES_MAX = 80 }; /* Of those that are compared and quoted. */

/* Levenshtein's, whatever the letter case. */
static size_t edit_distance(struct nixie_bytes key, const char *name)
{
    size_t costs[KEY_BYTES_MAX + 1];
    for (size_t i = 0; i <= key.size; i++) {
        costs[i] = i;
    }
    for (; *name != '\0'; name++) {
        size_t diagonal = costs[0]++;
        for (size_t i = 1; i <= key.size; i++) {
            const size_t replaced = diagonal + (tolower(key.data[i - 1]) != tolower(*name));
            diagonal = costs[i];
            costs[i] = min_u64(replaced, min_u64(costs[i], costs[i - 1]) + 1);
        }
    }
    return costs[key.size];
}

/* Measures against the longer of the two, or else the shortest name would always be near. */
static const char *nearest(struct nixie_bytes key, const char *const *names)
{
    const char *best = *names;
    size_t best_permille = SIZE_MAX;
    for (; *names != NULL; names++) {
        const size_t permille =
            1000 * edit_distance(key, *names) / max_u64(key.size, strlen(*names));
        if (permille < best_permille) {
            best = *names;
            best_permille = permille;
        }
    }
    return best;
}

static size_t index_of(const char *key, const char *const *names)
{
    size_t i = 0;
    while (names[i] != NULL && strcasecmp(names[i], key) != 0) {
        i++;
    }
    return i;
}

/* An entity that was created without one of these could never be given it. */
static bool may_be_fixed_setting(const char *key, const char *const *names)
{
    enum { TYPO_EDITS_MAX = 2 };
    const struct nixie_bytes quoted = bytes_prefix(nixie_text(key), KEY_BYTES_MAX);
    const char *near = nearest(quoted, names);
    const struct nixie_setting *setting =
        nixie_setting_find(edit_distance(quoted, near) <= TYPO_EDITS_MAX ? near : key);
    return setting != NULL && setting->fixed;
}

/* Whether passing over a member would change what the whole means: it is a list of things, it
 * cannot be put right later, or it shows that settings are written in another form than ours. */
static bool carries_meaning(struct json_object *object, const char *key, struct json_object *value,
                            const char *const *names)
{
    bool has_properties = false;
    json_object_object_foreach (object, other, unused) {
        (void)unused;
        has_properties |= strcasecmp(other, "Properties") == 0;
    }
    return (json_object_is_type(value, json_type_array) &&
            json_object_is_type(json_object_array_get_idx(value, 0), json_type_object)) ||
           may_be_fixed_setting(key, names) ||
           (!has_properties && names[index_of("Properties", names)] != NULL &&
            nixie_setting_find(key) != NULL);
}

bool json_unknown_key(const char *key, const char *const *names, const struct json_warner *warner,
                      struct nixie_error *error)
{
    const struct nixie_bytes quoted = bytes_prefix(nixie_text(key), KEY_BYTES_MAX);
    const char *fate = warner != NULL ? " and is ignored" : "";
    struct nixie_error report;
    if (nixie_setting_find(key) != NULL && names[index_of("Properties", names)] != NULL) {
        error_set(&report, NIXIE_INVALID,
                  "The key '%s' is out of place%s; settings stand inside 'Properties'.", key, fate);
    } else {
        error_set(&report, NIXIE_INVALID,
                  "The key '%.*s' is unknown%s; the nearest known one is '%s'.",
                  BYTES_FORMAT(quoted), fate, nearest(quoted, names));
    }
    if (warner == NULL) {
        *error = report;
        return false;
    }
    warner->warn(warner->context, report.text);
    return true;
}

bool json_members(struct json_object *object, const char *what, const char *const *names,
                  struct json_object **values, const struct json_warner *warner,
                  struct nixie_error *error)
{
    for (size_t i = 0; names[i] != NULL; i++) {
        values[i] = NULL;
    }
    if (object == NULL) {
        return true;
    }
    if (!json_object_is_type(object, json_type_object)) {
        return FAIL(error, NIXIE_INVALID, "%s must be an object, in { }.", what);
    }
    json_object_object_foreach (object, key, value) {
        const size_t i = index_of(key, names);
        if (names[i] == NULL) {
            const bool refuses = warner == NULL || carries_meaning(object, key, value, names);
            if (!json_unknown_key(key, names, refuses ? NULL : warner, error)) {
                return false;
            }
        } else if (values[i] != NULL) {
            return FAIL(error, NIXIE_INVALID, "%s is given twice.", names[i]);
        } else {
            values[i] = value;
        }
    }
    return true;
}

bool json_scalar_text(struct json_object *value, const char *what, const char **text,
                      struct nixie_error *error)
{
    *text = NULL;
    if (json_object_is_type(value, json_type_object) ||
        json_object_is_type(value, json_type_array)) {
        return FAIL(error, NIXIE_INVALID, "%s must be one value, not an %s.", what,
                    json_type_to_name(json_object_get_type(value)));
    }
    *text = json_object_get_string(value);
    return !json_object_is_type(value, json_type_string) ||
           strlen(*text) == (size_t)json_object_get_string_len(value) ||
           FAIL(error, NIXIE_INVALID, "%s must not contain the character U+0000.", what);
}
