/* Tokens, and the other text that net/auth parses. The fuzzer cannot sign, so the only signature
 * that may pass is the seed's, for the seed's scope and expiry. */
#include <stdlib.h>

#include "net/auth/connection_string.h"
#include "net/auth/grant.h"
#include "tests/fuzz/fuzz.h"

#define EXPIRES_MS UINT64_C(2000000000000)

static const struct nixie_key key = {.name = "k", .primary = "secret", .rights = NIXIE_RIGHT_SEND};

static const struct nixie_key *find(void *context, struct nixie_bytes root, struct nixie_bytes name)
{
    (void)context;
    return root.size == 0 && bytes_equal(name, BYTES("k")) ? &key : NULL;
}

static bool has_entity(void *context, struct nixie_bytes path)
{
    (void)context;
    return bytes_equal(path, BYTES("a/b"));
}

void fuzz_make_seeds(void)
{
    struct buffer token = {0};
    token_sign(BYTES("sb://host:1/a/b"), key.name, key.primary, EXPIRES_MS, &token);
    fuzz_seed(buffer_bytes(&token));
    buffer_free(&token);
    fuzz_seed(
        BYTES("Endpoint=sb://[::1]:5672/;SharedAccessKeyName=k;SharedAccessKey=v;EntityPath=q;"
              "UseDevelopmentEmulator=true;SharedAccessSignature="));
}

static void try_connection_string(struct nixie_bytes input)
{
    char *text = memory_copy(input.data, input.size);
    struct connection_string parsed;
    struct nixie_error error;
    if (connection_string_parse(text, &parsed, &error)) {
        struct buffer token = {0};
        connection_string_token(&parsed, EXPIRES_MS, &token);
        ASSERT(parsed.port != 0 && strlen((char *)token.data) == token.size);
        buffer_free(&token);
    }
    free(text);
}

void fuzz_one(struct nixie_bytes input)
{
    const struct resource resource = {BYTES("a/b/$management"), BYTES("a/b")};
    struct grant grant;
    struct nixie_error error;
    if (grant_from_token(input, resource, (struct key_source){find, has_entity, NULL, "host"}, 0,
                         &grant, &error)) {
        ASSERT(strcmp(grant.scope.text, "a/b") == 0 && grant.expires_ms == EXPIRES_MS);
    } else {
        ASSERT(error.status == NIXIE_UNAUTHORIZED);
    }
    struct resource_path path;
    if (resource_path_parse(input, &path)) {
        ASSERT(strlen(path.text) == path.size);
    }
    try_connection_string(input);
}
