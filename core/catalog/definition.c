#include "core/catalog/definition.h"

#include <stdlib.h>

#include "core/base/number.h"
#include "core/base/pack.h"

struct definition *definition_retain(struct definition *definition)
{
    atomic_fetch_add_explicit(&definition->references, 1, memory_order_relaxed);
    return definition;
}

void definition_release(struct definition *definition)
{
    if (definition == NULL || atomic_fetch_sub(&definition->references, 1) > 1) {
        return;
    }
    if (atomic_fetch_sub(&definition->usage->references, 1) == 1) {
        free(definition->usage);
    }
    settings_free(&definition->settings);
    free((void *)definition->keys);
    free(definition);
}

static struct definition *allocate(struct usage *usage)
{
    struct definition *definition = NEW(struct definition);
    definition->references = 1;
    definition->usage = usage;
    usage->references++;
    settings_init(&definition->settings);
    return definition;
}

struct definition *definition_create(enum nixie_kind kind, const struct nixie_address *address)
{
    struct definition *definition = allocate(NEW(struct usage));
    definition->kind = kind;
    if (address != NULL) {
        definition->address = *address;
    }
    return definition;
}

struct definition *definition_revise(const struct definition *definition, uint64_t wall_ms)
{
    struct definition *next = allocate(definition->usage);
    next->id = definition->id;
    next->topic_id = definition->topic_id;
    next->kind = definition->kind;
    next->partition_count = definition->partition_count;
    next->address = definition->address;
    next->created_ms = definition->created_ms;
    /* The time also tells versions apart, so it must differ even if the clock has not moved. */
    next->updated_ms = max_u64(wall_ms, definition->updated_ms + 1);
    definition_set_settings(next, &definition->settings);
    if (definition->key_count > 0) {
        const size_t size = definition->key_count * sizeof *definition->keys;
        definition_set_keys(next, memory_copy(definition->keys, size), definition->key_count);
    }
    return next;
}

static void settle_settings(struct definition *definition)
{
    const struct setting_text *to = definition->settings.forward_to;
    const struct setting_text *dead_letters_to = definition->settings.forward_dead_letters_to;
    definition->forward_to = to != NULL ? &to->target : NULL;
    definition->forward_dead_letters_to = dead_letters_to != NULL ? &dead_letters_to->target : NULL;
    settings_forget_defaults(&definition->settings);
}

void definition_set_settings(struct definition *definition, const struct nixie_settings *changes)
{
    settings_merge(&definition->settings, changes);
    settle_settings(definition);
}

void definition_keep_session_case(struct definition *definition)
{
    nixie_settings_set(&definition->settings, "CaseSensitiveSessionIds", "true",
                       &(struct nixie_error){0});
}

void definition_set_keys(struct definition *definition, struct nixie_key *keys, size_t count)
{
    free((void *)definition->keys);
    definition->keys = keys;
    definition->key_count = count;
}

/* ---- The stored form ---- */

enum { SINCE_FORMAT_2 = 8 }; /* Added to the kind. */

static void pack_settings(const struct nixie_settings *settings, struct buffer *out)
{
    struct buffer line = {0};
    const struct nixie_setting *setting = NULL;
    for (size_t i = 0; (setting = nixie_setting_at(i)) != NULL; i++) {
        if (nixie_settings_is_set(settings, setting)) {
            char value[NIXIE_SETTING_BYTES];
            nixie_settings_get(settings, setting, value, sizeof value);
            line.size = 0;
            buffer_printf(&line, "%s=%s", setting->name, value);
            pack_bytes(out, buffer_bytes(&line));
        }
    }
    pack_bytes(out, BYTES_ABSENT);
    buffer_free(&line);
}

void definition_pack(const struct definition *definition, struct buffer *out)
{
    pack_number(out, definition->kind | SINCE_FORMAT_2);
    pack_bytes(out, nixie_text(definition->address.path));
    pack_number(out, definition->topic_id);
    pack_number(out, definition->partition_count);
    pack_number(out, definition->created_ms);
    pack_number(out, definition->updated_ms);
    pack_settings(&definition->settings, out);
    pack_number(out, definition->key_count);
    for (size_t i = 0; i < definition->key_count; i++) {
        const struct nixie_key *key = &definition->keys[i];
        /* Not nixie_text, whose test for NULL makes GCC warn of a NULL key in the next lines. */
        pack_bytes(out, bytes_of(key->name, strlen(key->name)));
        pack_bytes(out, nixie_text(key->primary));
        pack_bytes(out, nixie_text(key->secondary));
        pack_number(out, key->rights);
        pack_number(out, key->created_ms);
        pack_number(out, key->updated_ms);
    }
}

/* `out` is zeroed. */
static void unpack_text(struct unpacker *in, char *out, size_t capacity)
{
    const struct nixie_bytes text = unpack_bytes(in);
    if (text.size >= capacity) {
        unpack_fail(in);
    } else if (text.size > 0) {
        memcpy(out, text.data, text.size);
    }
}

static void unpack_settings(struct unpacker *in, struct definition *definition)
{
    for (struct nixie_bytes line; (line = unpack_bytes(in)).data != NULL;) {
        struct nixie_error error;
        char *value = memory_copy(line.data, line.size);
        char *name = strsep(&value, "=");
        if (value == NULL || !nixie_settings_set(&definition->settings, name, value, &error)) {
            unpack_fail(in);
        }
        free(name);
    }
    settle_settings(definition);
}

static void unpack_keys(struct unpacker *in, struct definition *definition)
{
    const size_t count = unpack_at_most(in, NIXIE_KEYS_MAX);
    struct nixie_key *keys = count > 0 ? memory_zeroed(count, sizeof *keys) : NULL;
    for (size_t i = 0; i < count; i++) {
        unpack_text(in, keys[i].name, sizeof keys[i].name);
        unpack_text(in, keys[i].primary, sizeof keys[i].primary);
        unpack_text(in, keys[i].secondary, sizeof keys[i].secondary);
        keys[i].rights = unpack_at_most(in, CATALOG_EVERY_RIGHT);
        keys[i].created_ms = unpack_number(in);
        keys[i].updated_ms = unpack_number(in);
    }
    definition_set_keys(definition, keys, count);
}

static bool identify(struct definition *definition, struct nixie_bytes path)
{
    struct nixie_error error;
    const struct nixie_address *address = &definition->address;
    if (definition->kind == 0) {
        return path.size == 0;
    }
    if (!nixie_address_parse(path, &definition->address, &error) || address->place != NIXIE_MAIN ||
        (definition->partition_count != 1 && definition->partition_count != PARTITION_COUNT) ||
        !nixie_settings_check(&definition->settings, definition->kind, &error)) {
        return false;
    }
    return address->root_size < address->path_size
               ? definition->kind == NIXIE_SUBSCRIPTION
               : definition->kind == NIXIE_QUEUE || definition->kind == NIXIE_TOPIC;
}

struct definition *definition_unpack(struct nixie_bytes packed)
{
    struct unpacker in = unpacker_of(packed);
    const uint64_t kind = unpack_at_most(&in, NIXIE_SUBSCRIPTION | SINCE_FORMAT_2);
    struct definition *definition = definition_create(kind % SINCE_FORMAT_2, NULL);
    const struct nixie_bytes path = unpack_bytes(&in);
    definition->topic_id = unpack_number(&in);
    definition->partition_count = unpack_at_most(&in, PARTITION_COUNT);
    definition->created_ms = unpack_number(&in);
    definition->updated_ms = unpack_number(&in);
    unpack_settings(&in, definition);
    unpack_keys(&in, definition);
    if (kind < SINCE_FORMAT_2 && definition_holds_sessions(definition)) {
        /* Format 1 kept such ids apart, and placed them in partitions accordingly. */
        definition_keep_session_case(definition);
    }
    if (!unpack_is_whole(&in) || !identify(definition, path)) {
        definition_release(definition);
        return NULL;
    }
    return definition;
}
