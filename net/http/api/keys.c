#include <openssl/rand.h>
#include <stdio.h>

#include "net/http/api/call.h"

enum { SECRET_BYTES = 32, KEY_TEXT_BYTES = sizeof((struct nixie_key){0}.name) };

static const enum nixie_right every_right[] = {NIXIE_RIGHT_SEND, NIXIE_RIGHT_LISTEN,
                                               NIXIE_RIGHT_MANAGE};

struct json_object *api_rights_to_json(unsigned rights)
{
    struct json_object *array = json_object_new_array();
    for (size_t i = 0; i < COUNT_OF(every_right); i++) {
        if (rights & every_right[i]) {
            json_object_array_add(array, json_object_new_string(grant_right_name(every_right[i])));
        }
    }
    return array;
}

static bool read_rights(struct json_object *body, unsigned *rights, struct nixie_error *error)
{
    struct json_object *array = json_at(body, "rights");
    if (array == NULL) {
        return true;
    }
    *rights = 0;
    size_t known = 0;
    for (size_t i = 0; i < json_length(array); i++) {
        const struct nixie_bytes name = json_bytes(json_object_array_get_idx(array, i));
        for (size_t j = 0; j < COUNT_OF(every_right); j++) {
            if (bytes_equal_folded(name, nixie_text(grant_right_name(every_right[j])))) {
                *rights |= every_right[j];
                known++;
            }
        }
    }
    return (known > 0 && known == json_length(array)) ||
           FAIL(error, NIXIE_INVALID, "rights must list one or more of Send, Listen and Manage.");
}

static bool copy_text(struct nixie_bytes text, const char *what, char out[KEY_TEXT_BYTES],
                      struct nixie_error *error)
{
    return (size_t)snprintf(out, KEY_TEXT_BYTES, "%.*s", BYTES_FORMAT(text)) == text.size &&
                   text.size < KEY_TEXT_BYTES
               ? true
               : FAIL(error, NIXIE_INVALID, "%s must be text of at most %d bytes.", what,
                      KEY_TEXT_BYTES - 1);
}

/* A secret that is given is taken; one that is wanted and not given is made. */
static bool read_secret(struct json_object *body, const char *name, bool wanted,
                        char secret[KEY_TEXT_BYTES], struct nixie_error *error)
{
    struct nixie_bytes given = BYTES_ABSENT;
    if (!json_read_bytes(body, name, &given, error)) {
        return false;
    }
    if (given.data != NULL || !wanted) {
        return given.data == NULL || copy_text(given, name, secret, error);
    }
    uint8_t random[SECRET_BYTES];
    if (RAND_bytes(random, sizeof random) != 1) {
        return FAIL(error, NIXIE_SYSTEM, "The system has no random numbers to make a key of.");
    }
    struct json_object *text = json_of_base64(bytes_of(random, sizeof random));
    const bool copied = copy_text(json_bytes(text), name, secret, error);
    json_object_put(text);
    return copied;
}

static void put_key(struct json_object *object, const struct nixie_key *key)
{
    json_put_text(object, "name", key->name);
    json_put(object, "rights", api_rights_to_json(key->rights));
    json_put_text(object, "primary", key->primary);
    json_put_text(object, "secondary", key->secondary);
    json_put(object, "created_time", json_of_time(key->created_ms));
    json_put(object, "updated_time", json_of_time(key->updated_ms));
}

static bool list_keys(struct api_call *call)
{
    return api_ask(call,
                   (struct nixie_request){.op = NIXIE_OP_LIST_KEYS, .address = call->address});
}

static bool fetch_key(struct api_call *call, const char *name, struct nixie_key *key)
{
    if (!list_keys(call)) {
        return false;
    }
    for (size_t i = 0; i < call->asked.key.count; i++) {
        if (bytes_equal_folded(nixie_text(call->asked.key.keys[i].name), nixie_text(name))) {
            *key = call->asked.key.keys[i];
            return true;
        }
    }
    return FAIL(&call->error, NIXIE_NOT_FOUND, "There is no key of that name.");
}

bool api_list_keys(struct api_call *call)
{
    if (!list_keys(call)) {
        return false;
    }
    struct json_object *keys = json_put_array(call->reply, "keys");
    for (size_t i = 0; i < call->asked.key.count; i++) {
        struct json_object *object = json_object_new_object();
        put_key(object, &call->asked.key.keys[i]);
        json_object_array_add(keys, object);
    }
    return true;
}

/* Without it, nobody might be left who can make a key. */
static bool keeps_root(struct api_call *call, const char *name, unsigned rights)
{
    return call->address != NULL || (rights & NIXIE_RIGHT_MANAGE) ||
           !bytes_equal_folded(nixie_text(name), BYTES("RootManageSharedAccessKey")) ||
           FAIL(&call->error, NIXIE_NOT_ALLOWED,
                "The root key can be regenerated, but not deleted or given fewer rights.");
}

bool api_put_key(struct api_call *call)
{
    enum { PRIMARY, SECONDARY, BOTH, NEITHER };
    struct nixie_error *error = &call->error;
    const enum nixie_put_mode mode = api_put_mode(call);
    unsigned fresh = mode == NIXIE_CREATE ? BOTH : NEITHER;
    const char *name = NULL;
    struct nixie_key key = {0};
    const bool put =
        api_require(call, "name", &name) &&
        json_expect(call->body, "The body",
                    JSON_NAMES("rights", "primary", "secondary", "regenerate"), error) &&
        (mode == NIXIE_CREATE ? copy_text(nixie_text(name), "name", key.name, error)
                              : fetch_key(call, name, &key)) &&
        read_rights(call->body, &key.rights, error) && keeps_root(call, name, key.rights) &&
        json_read_choice(call->body, "regenerate", JSON_NAMES("primary", "secondary", "both"),
                         &fresh, error) &&
        read_secret(call->body, "primary", fresh == PRIMARY || fresh == BOTH, key.primary, error) &&
        read_secret(call->body, "secondary", fresh == SECONDARY || fresh == BOTH, key.secondary,
                    error) &&
        api_ask(call, (struct nixie_request){.op = NIXIE_OP_PUT_KEY,
                                             .address = call->address,
                                             .key = {.mode = mode, .key = &key}}) &&
        fetch_key(call, name, &key);
    put_key(call->reply, &key);
    return put;
}

bool api_delete_key(struct api_call *call)
{
    const char *name = NULL;
    return api_require(call, "name", &name) && keeps_root(call, name, 0) &&
           api_ask(call, (struct nixie_request){.op = NIXIE_OP_DELETE_KEY,
                                                .address = call->address,
                                                .key.name = name});
}
