/* What a verified token or key allows, and for how long. Any thread may call these.
 * Every failure is NIXIE_UNAUTHORIZED, and an unknown key reads the same as a wrong one. */
#pragma once

#include "net/auth/token.h"

enum { GRANT_FINGERPRINT_BYTES = 32 };

/* Finds a key of the queue or topic `root`, or of the namespace if that is empty; NULL if there is
 * none. The result need last only until the next call. */
struct key_source {
    const struct nixie_key *(*find)(void *context, struct nixie_bytes root,
                                    struct nixie_bytes name);
    bool (*has_entity)(void *context, struct nixie_bytes path);
    void *context;
    const char *host_names; /* The broker's own, with spaces between them. */
};

/* What a caller wants to reach. Both are empty for the namespace itself. */
struct resource {
    struct nixie_bytes path; /* "t/Subscriptions/s/$DeadLetterQueue" */
    struct nixie_bytes root; /* "t": the queue or topic in it, as nixie_address_parse found it. */
};

/* Holds no pointer and no secret. */
struct grant {
    unsigned rights;     /* nixie_right values; Manage brings the others. */
    uint64_t expires_ms; /* NIXIE_NEVER for a key that was shown itself. */
    struct resource_path scope;
    struct resource_path key_root; /* Whose key it is, and so the only entity that it opens. */
    char key_name[TOKEN_KEY_NAME_BYTES];
    uint8_t fingerprint[GRANT_FINGERPRINT_BYTES]; /* Of the primary or secondary key used. */
};

static inline struct nixie_bytes address_root(const struct nixie_address *address)
{
    return bytes_of(address->path, address->root_size);
}

/* What an address names, its subqueue included, or with NULL the namespace. The result points into
 * the address and `path`. */
struct resource resource_of_address(const struct nixie_address *address,
                                    struct resource_path *path);

/* For what was written with no scheme: drops its first segment, if that is a host. */
void grant_drop_host(struct resource_path *scope, struct key_source keys);

/* Verifies a token that is shown for `resource`: its form, signature, expiry and scope. The key may
 * be one of the resource's root or of the namespace. Rights are for grant_allows to check. */
bool grant_from_token(struct nixie_bytes text, struct resource resource, struct key_source keys,
                      uint64_t now_ms, struct grant *grant, struct nixie_error *error);

/* Verifies a key of the namespace that is shown itself, as a password is. */
bool grant_from_key(struct nixie_bytes name, struct nixie_bytes secret, struct key_source keys,
                    struct grant *grant, struct nixie_error *error);

/* Some clients read a connection string's last part as the end of its key. */
#define GRANT_EMULATOR_FLAG ";UseDevelopmentEmulator=true"
#define GRANT_EMULATOR_FLAG_BLAME                                                                  \
    "This client took '" GRANT_EMULATOR_FLAG "' for part of the key. Remove it from the "          \
    "connection string, and use TLS: see 'nixie serve --azure-ports'."

bool grant_key_has_emulator_flag(struct nixie_bytes secret);

/* Whether it gives all of `rights` on the resource at this time. */
bool grant_allows(const struct grant *grant, struct resource resource, unsigned rights,
                  uint64_t now_ms);

/* Takes the key's present rights. False if the key is gone, or no longer has the value used. */
bool grant_refresh(struct grant *grant, struct key_source keys);

const char *grant_right_name(enum nixie_right right); /* "Listen" */
