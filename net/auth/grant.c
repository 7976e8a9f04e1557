#include "net/auth/grant.h"

#include <openssl/crypto.h>
#include <openssl/sha.h>
#include <stdio.h>

#include "core/base/error.h"
#include "core/base/iso8601.h"
#include "core/base/number.h"

_Static_assert(GRANT_FINGERPRINT_BYTES == SHA256_DIGEST_LENGTH, "a fingerprint is a SHA-256");

static struct nixie_bytes text_bytes(const char *text)
{
    return bytes_of(text, strlen(text));
}

struct resource resource_of_address(const struct nixie_address *address, struct resource_path *path)
{
    if (address == NULL) {
        return (struct resource){BYTES(""), BYTES("")};
    }
    path->size = (size_t)snprintf(path->text, sizeof path->text, "%s%s", address->path,
                                  nixie_place_suffix(address->place));
    return (struct resource){resource_path_bytes(path), address_root(address)};
}

static unsigned rights_of(const struct nixie_key *key)
{
    const unsigned all = NIXIE_RIGHT_SEND | NIXIE_RIGHT_LISTEN | NIXIE_RIGHT_MANAGE;
    return (key->rights & NIXIE_RIGHT_MANAGE) != 0 ? all : key->rights;
}

static bool has_fingerprint(const char *secret, const uint8_t fingerprint[GRANT_FINGERPRINT_BYTES])
{
    uint8_t digest[GRANT_FINGERPRINT_BYTES];
    SHA256((const uint8_t *)secret, strlen(secret), digest);
    return secret[0] != '\0' && CRYPTO_memcmp(digest, fingerprint, sizeof digest) == 0;
}

/* Fills in the part of the grant that comes from the key, if a key of `root` signed the token. */
static bool find_signer(const struct sas_token *token, struct nixie_bytes root,
                        struct key_source keys, struct grant *grant)
{
    const struct nixie_key *key = keys.find(keys.context, root, text_bytes(token->key_name));
    if (key == NULL || root.size >= sizeof grant->key_root.text) {
        return false;
    }
    const char *secret = token_is_signed_with(token, key->primary)     ? key->primary
                         : token_is_signed_with(token, key->secondary) ? key->secondary
                                                                       : NULL;
    if (secret == NULL) {
        return false;
    }
    *grant = (struct grant){.rights = rights_of(key), .key_root.size = root.size};
    memcpy(grant->key_root.text, root.data, root.size);
    memcpy(grant->key_name, token->key_name, strlen(token->key_name));
    SHA256((const uint8_t *)secret, strlen(secret), grant->fingerprint);
    return true;
}

static bool is_signed_with_emulator_flag(const struct sas_token *token, struct nixie_bytes root,
                                         struct key_source keys)
{
    const struct nixie_key *key = keys.find(keys.context, root, text_bytes(token->key_name));
    bool is_signed = false;
    for (unsigned form = 0; key != NULL && form < 4; form++) {
        const char *value = form & 1 ? key->secondary : key->primary;
        char secret[sizeof key->primary + sizeof GRANT_EMULATOR_FLAG];
        (void)snprintf(secret, sizeof secret, "%s" GRANT_EMULATOR_FLAG "%s", value,
                       form & 2 ? ";" : "");
        is_signed |= value[0] != '\0' && token_is_signed_with(token, secret);
    }
    return is_signed;
}

bool grant_key_has_emulator_flag(struct nixie_bytes secret)
{
    const struct nixie_bytes flag = BYTES(GRANT_EMULATOR_FLAG);
    for (size_t at = 0; at + flag.size <= secret.size; at++) {
        if (bytes_equal_folded(bytes_of(secret.data + at, flag.size), flag)) {
            return true;
        }
    }
    return false;
}

static bool is_listed(struct nixie_bytes name, const char *names)
{
    while (*names != '\0') {
        const size_t size = strcspn(names, " ");
        if (size > 0 && bytes_equal_folded(name, bytes_of(names, size))) {
            return true;
        }
        names += size + (names[size] == ' ');
    }
    return false;
}

/* A scope with no scheme is "host", "host/queue", or a path alone. To take a path for a host would
 * widen the token, so a host has a port, which no entity's name can have, or is one of the broker's
 * own names. The Host header and the hostname of AMQP's open prove nothing: whoever holds the token
 * writes them. */
static bool begins_with_host(const struct resource_path *scope, struct key_source keys)
{
    const struct nixie_bytes first = bytes_of(scope->text, strcspn(scope->text, "/"));
    if (memchr(first.data, ':', first.size) != NULL) {
        return true;
    }
    if (!is_listed(first, keys.host_names)) {
        return false;
    }
    for (size_t size = 1; size <= scope->size; size++) {
        if ((size == scope->size || scope->text[size] == '/') &&
            keys.has_entity(keys.context, bytes_of(scope->text, size))) {
            return false;
        }
    }
    return true;
}

void grant_drop_host(struct resource_path *scope, struct key_source keys)
{
    if (!begins_with_host(scope, keys)) {
        return;
    }
    const size_t dropped = min_u64(strcspn(scope->text, "/") + 1, scope->size);
    scope->size -= dropped;
    memmove(scope->text, scope->text + dropped, scope->size + 1);
}

bool grant_from_token(struct nixie_bytes text, struct resource resource, struct key_source keys,
                      uint64_t now_ms, struct grant *grant, struct nixie_error *error)
{
    struct sas_token token;
    if (!token_parse(text, &token, error)) {
        return false;
    }
    if (!find_signer(&token, BYTES(""), keys, grant) &&
        (resource.root.size == 0 || !find_signer(&token, resource.root, keys, grant))) {
        if (is_signed_with_emulator_flag(&token, BYTES(""), keys) ||
            is_signed_with_emulator_flag(&token, resource.root, keys)) {
            return FAIL(error, NIXIE_UNAUTHORIZED, "InvalidSignature: " GRANT_EMULATOR_FLAG_BLAME);
        }
        return FAIL(error, NIXIE_UNAUTHORIZED,
                    "InvalidSignature: The token was not signed by a key named '%s'.",
                    token.key_name);
    }
    if (token.expires_ms <= now_ms) {
        return FAIL(error, NIXIE_UNAUTHORIZED,
                    "ExpiredToken: The token is expired. Expiration time: '%s'.",
                    time_format_ms((int64_t)token.expires_ms).text);
    }
    if (token.is_bare && !resource_covers(resource_path_bytes(&token.scope), resource.path)) {
        grant_drop_host(&token.scope, keys);
    }
    if (!resource_covers(resource_path_bytes(&token.scope), resource.path)) {
        return FAIL(error, NIXIE_UNAUTHORIZED,
                    "InvalidAudience: The token is for '%s', which does not cover '%.*s'.",
                    token.scope.text, BYTES_FORMAT(resource.path));
    }
    grant->scope = token.scope;
    grant->expires_ms = token.expires_ms;
    return true;
}

bool grant_from_key(struct nixie_bytes name, struct nixie_bytes secret, struct key_source keys,
                    struct grant *grant, struct nixie_error *error)
{
    *grant = (struct grant){.expires_ms = NIXIE_NEVER};
    if (name.size > 0 && name.size < sizeof grant->key_name && secret.size > 0) {
        memcpy(grant->key_name, name.data, name.size);
        SHA256(secret.data, secret.size, grant->fingerprint);
        if (grant_refresh(grant, keys)) {
            return true;
        }
    }
    return FAIL(error, NIXIE_UNAUTHORIZED, "The key's name or value is wrong.");
}

bool grant_allows(const struct grant *grant, struct resource resource, unsigned rights,
                  uint64_t now_ms)
{
    /* Names may hold slashes, so the scope alone would let a key of "a" into the queue "a/b". */
    const bool opens_root =
        grant->key_root.size == 0 ||
        bytes_equal_folded(resource_path_bytes(&grant->key_root), resource.root);
    return (grant->rights & rights) == rights && now_ms < grant->expires_ms && opens_root &&
           resource_covers(resource_path_bytes(&grant->scope), resource.path);
}

bool grant_refresh(struct grant *grant, struct key_source keys)
{
    const struct nixie_key *key =
        keys.find(keys.context, resource_path_bytes(&grant->key_root), text_bytes(grant->key_name));
    const bool valid = key != NULL && (has_fingerprint(key->primary, grant->fingerprint) ||
                                       has_fingerprint(key->secondary, grant->fingerprint));
    grant->rights = valid ? rights_of(key) : 0;
    return valid;
}

const char *grant_right_name(enum nixie_right right)
{
    return right == NIXIE_RIGHT_SEND ? "Send" : right == NIXIE_RIGHT_LISTEN ? "Listen" : "Manage";
}
