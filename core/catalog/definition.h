/* Making and storing definitions. One may be changed until it is first shared. */
#pragma once

#include "core/base/buffer.h"
#include "core/catalog/catalog.h"

enum { CATALOG_EVERY_RIGHT = NIXIE_RIGHT_SEND | NIXIE_RIGHT_LISTEN | NIXIE_RIGHT_MANAGE };

/* A first version, with default settings. The namespace has no kind and no address. */
struct definition *definition_create(enum nixie_kind kind, const struct nixie_address *address);

/* A copy that will be the next version. */
struct definition *definition_revise(const struct definition *definition, uint64_t wall_ms);

/* Takes over the settings that were set. */
void definition_set_settings(struct definition *definition, const struct nixie_settings *changes);

/* Takes over `keys`, which came from the allocator. */
void definition_set_keys(struct definition *definition, struct nixie_key *keys, size_t count);

/* The stored form, which leaves out the id. */
void definition_pack(const struct definition *definition, struct buffer *out);

/* Returns NULL if the bytes are no definition. */
struct definition *definition_unpack(struct nixie_bytes packed);

/* Turns CaseSensitiveSessionIds on. */
void definition_keep_session_case(struct definition *definition);
