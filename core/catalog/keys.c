/* The keys of the namespace, a queue or a topic. No error quotes a key's texts, or a name that is
 * not known to be one, which could be a key in the wrong place. */
#include <stdlib.h>

#include "core/base/error.h"
#include "core/catalog/state.h"
#include "core/message/reader.h"

#define NAME_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789.-_"

enum { TEXT_BYTES = sizeof((struct nixie_key){0}.name) };

static bool is_line(const char text[TEXT_BYTES])
{
    const size_t size = strnlen(text, TEXT_BYTES);
    for (size_t i = 0; i < size; i++) {
        if ((uint8_t)text[i] < ' ') {
            return false;
        }
    }
    return size < TEXT_BYTES && amqp_is_utf8(bytes_of(text, size));
}

static bool check(const struct nixie_key *key, struct nixie_error *error)
{
    if (!is_line(key->name) || key->name[0] == '\0' ||
        key->name[strspn(key->name, NAME_CHARACTERS)] != '\0') {
        return FAIL(error, NIXIE_INVALID,
                    "A key's name must be 1 to 256 letters, digits, '.', '-' and '_'.");
    }
    if (!is_line(key->primary) || key->primary[0] == '\0' || !is_line(key->secondary)) {
        return FAIL(error, NIXIE_INVALID,
                    "A primary or secondary key must be one line of text, of 1 to 256 bytes.");
    }
    return (key->rights != 0 && key->rights <= CATALOG_EVERY_RIGHT) ||
           FAIL(error, NIXIE_INVALID, "A key needs one or more of Send, Listen and Manage.");
}

/* Returns `count` if there is none. */
static size_t index_of(const struct nixie_key *keys, size_t count, const char *name)
{
    size_t i = 0;
    while (i < count && !bytes_equal_folded(nixie_text(keys[i].name), nixie_text(name))) {
        i++;
    }
    return i;
}

/* Sets the times of a key that is about to be one of the definition's. */
static void stamp(struct nixie_key *key, const struct definition *definition)
{
    key->rights = (key->rights & NIXIE_RIGHT_MANAGE) ? CATALOG_EVERY_RIGHT : key->rights;
    key->created_ms = key->updated_ms = definition->updated_ms;
    const size_t at = index_of(definition->keys, definition->key_count, key->name);
    if (at < definition->key_count) {
        const struct nixie_key *before = &definition->keys[at];
        key->created_ms = before->created_ms;
        if (key->rights == before->rights && strcmp(key->primary, before->primary) == 0 &&
            strcmp(key->secondary, before->secondary) == 0) {
            key->updated_ms = before->updated_ms;
        }
    }
}

bool keys_replace(struct definition *definition, const struct nixie_key *keys, size_t count,
                  struct nixie_error *error)
{
    if (count > 0 && definition->kind == NIXIE_SUBSCRIPTION) {
        return FAIL(error, NIXIE_NOT_ALLOWED, "A subscription has no keys: its topic's serve it.");
    }
    if (count > NIXIE_KEYS_MAX) {
        return FAIL(error, NIXIE_FULL, "The namespace, a queue or a topic has at most %d keys.",
                    NIXIE_KEYS_MAX);
    }
    for (size_t i = 0; i < count; i++) {
        if (!check(&keys[i], error)) {
            return false;
        }
        if (index_of(keys, i, keys[i].name) < i) {
            return FAIL(error, NIXIE_INVALID, "Two keys have the same name.");
        }
    }
    struct nixie_key *copies = count > 0 ? memory_copy(keys, count * sizeof *keys) : NULL;
    for (size_t i = 0; i < count; i++) {
        stamp(&copies[i], definition);
    }
    definition_set_keys(definition, copies, count);
    return true;
}

static struct catalog_entry *require_scope(struct catalog *catalog, struct nixie_request *request)
{
    if (request->address == NULL) {
        return &catalog->namespace;
    }
    struct catalog_entry *entry = entry_require(catalog, request->address, 0, &request->error);
    if (entry != NULL && (entry->topic != NULL || request->address->place != NIXIE_MAIN)) {
        error_set(&request->error, NIXIE_NOT_ALLOWED,
                  "Only the namespace, a queue or a topic has keys.");
        return NULL;
    }
    return entry;
}

static bool refuse_missing(const struct definition *scope, struct nixie_error *error)
{
    return scope->kind == 0
               ? FAIL(error, NIXIE_NOT_FOUND, "The namespace has no key of that name.")
               : FAIL(error, NIXIE_NOT_FOUND, "'%s' has no key of that name.", scope->address.path);
}

/* Puts `key` in the place of the key at `index`, or after the last; NULL only removes that one. */
static bool put_at(struct catalog *catalog, struct catalog_entry *entry, size_t index,
                   const struct nixie_key *key, struct nixie_error *error)
{
    const struct definition *before = entry->definition;
    struct nixie_key keys[NIXIE_KEYS_MAX + 1];
    size_t count = 0;
    for (size_t i = 0; i <= before->key_count; i++) {
        if (i == index && key != NULL) {
            keys[count++] = *key;
        } else if (i != index && i < before->key_count) {
            keys[count++] = before->keys[i];
        }
    }
    struct definition *next = definition_revise(before, catalog->wall_ms);
    if (!keys_replace(next, keys, count, error)) {
        definition_release(next);
        return false;
    }
    entry_redefine(catalog, entry, next);
    return true;
}

bool keys_put(struct catalog *catalog, struct nixie_request *request)
{
    const struct nixie_key_request *put = &request->key;
    struct nixie_error *error = &request->error;
    if (put->key == NULL) {
        return FAIL(error, NIXIE_INVALID, "The request has no key.");
    }
    struct catalog_entry *entry = require_scope(catalog, request);
    if (entry == NULL || !check(put->key, error)) {
        return false;
    }
    const struct definition *scope = entry->definition;
    const size_t index = index_of(scope->keys, scope->key_count, put->key->name);
    if (index < scope->key_count && put->mode == NIXIE_CREATE) {
        return FAIL(error, NIXIE_EXISTS, "The key '%s' already exists.", scope->keys[index].name);
    }
    if (index == scope->key_count && put->mode == NIXIE_UPDATE) {
        return refuse_missing(scope, error);
    }
    return put_at(catalog, entry, index, put->key, error);
}

bool keys_delete(struct catalog *catalog, struct nixie_request *request)
{
    struct catalog_entry *entry = require_scope(catalog, request);
    if (entry == NULL) {
        return false;
    }
    const struct definition *scope = entry->definition;
    const size_t index = index_of(scope->keys, scope->key_count, request->key.name);
    return index < scope->key_count ? put_at(catalog, entry, index, NULL, &request->error)
                                    : refuse_missing(scope, &request->error);
}

bool keys_list(struct catalog *catalog, struct nixie_request *request)
{
    const struct catalog_entry *entry = require_scope(catalog, request);
    if (entry == NULL) {
        return false;
    }
    const struct definition *scope = entry->definition;
    const size_t size = scope->key_count * sizeof *scope->keys;
    request->key.keys = size > 0 ? memory_copy(scope->keys, size) : NULL;
    request->key.count = scope->key_count;
    return true;
}
