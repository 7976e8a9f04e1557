#include "net/auth/token.h"

#include <inttypes.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/sha.h>
#include <stdio.h>

#include "core/base/error.h"
#include "core/base/number.h"

#define PREFIX "SharedAccessSignature "

enum { FIELD_RESOURCE, FIELD_SIGNATURE, FIELD_EXPIRY, FIELD_KEY_NAME, FIELD_COUNT };

static const char *const field_names[FIELD_COUNT] = {"sr", "sig", "se", "skn"};

static bool take_field(struct nixie_bytes pair, struct nixie_bytes fields[FIELD_COUNT],
                       struct nixie_error *error)
{
    for (size_t index = 0; index < FIELD_COUNT; index++) {
        const size_t size = strlen(field_names[index]);
        if (pair.size <= size || memcmp(pair.data, field_names[index], size) != 0 ||
            pair.data[size] != '=') {
            continue;
        }
        if (fields[index].data != NULL) {
            return FAIL(error, NIXIE_UNAUTHORIZED, "The token has '%s' twice.", field_names[index]);
        }
        fields[index] = bytes_of(pair.data + size + 1, pair.size - size - 1);
    }
    return true;
}

static bool split_fields(struct nixie_bytes text, struct nixie_bytes fields[FIELD_COUNT],
                         struct nixie_error *error)
{
    for (size_t at = sizeof PREFIX - 1; at < text.size;) {
        const uint8_t *pair = text.data + at;
        const uint8_t *ampersand = memchr(pair, '&', text.size - at);
        const size_t size = ampersand != NULL ? (size_t)(ampersand - pair) : text.size - at;
        if (!take_field(bytes_of(pair, size), fields, error)) {
            return false;
        }
        at += size + 1;
    }
    for (size_t index = 0; index < FIELD_COUNT; index++) {
        if (fields[index].size == 0) {
            return FAIL(error, NIXIE_UNAUTHORIZED, "The token has no '%s'.", field_names[index]);
        }
    }
    return true;
}

static bool parse_expiry(struct nixie_bytes text, uint64_t *expires_ms)
{
    uint64_t seconds = 0;
    for (size_t at = 0; at < text.size; at++) {
        if (text.data[at] < '0' || text.data[at] > '9') {
            return false;
        }
        seconds = min_u64(seconds * 10 + (text.data[at] - '0'), YEAR_10000_MS / SECOND_MS);
    }
    *expires_ms = seconds * SECOND_MS;
    return true;
}

static bool parse_scope(struct nixie_bytes escaped, struct sas_token *token)
{
    char uri[TOKEN_BYTES_MAX];
    size_t size = 0;
    if (!percent_decode(escaped, uri, sizeof uri, &size)) {
        return false;
    }
    /* Some administration clients sign the query too, which names nothing. */
    uri[strcspn(uri, "?")] = '\0';
    token->is_bare = uri[0] != '/' && strstr(uri, "://") == NULL;
    return resource_path_parse(bytes_of(uri, strlen(uri)), &token->scope);
}

static struct nixie_bytes drop_bearer(struct nixie_bytes text)
{
    const struct nixie_bytes bearer = BYTES("Bearer ");
    return text.size >= bearer.size && bytes_equal_folded(bytes_of(text.data, bearer.size), bearer)
               ? bytes_of(text.data + bearer.size, text.size - bearer.size)
               : text;
}

bool token_is_signature(struct nixie_bytes text)
{
    text = drop_bearer(text);
    return text.size >= sizeof PREFIX - 1 && memcmp(text.data, PREFIX, sizeof PREFIX - 1) == 0;
}

static bool fail_field(size_t index, struct nixie_error *error)
{
    return FAIL(error, NIXIE_UNAUTHORIZED, "The token's '%s' is malformed.", field_names[index]);
}

bool token_parse(struct nixie_bytes text, struct sas_token *token, struct nixie_error *error)
{
    if (!token_is_signature(text)) {
        return FAIL(error, NIXIE_UNAUTHORIZED, "The token is not a shared access signature.");
    }
    if (text.size > TOKEN_BYTES_MAX) {
        return FAIL(error, NIXIE_UNAUTHORIZED, "The token is over %d bytes.", TOKEN_BYTES_MAX);
    }
    struct nixie_bytes fields[FIELD_COUNT] = {0};
    if (!split_fields(drop_bearer(text), fields, error)) {
        return false;
    }
    token->signed_resource = fields[FIELD_RESOURCE];
    token->signed_expiry = fields[FIELD_EXPIRY];
    size_t size = 0;
    if (!parse_scope(fields[FIELD_RESOURCE], token)) {
        return fail_field(FIELD_RESOURCE, error);
    }
    if (!percent_decode(fields[FIELD_SIGNATURE], token->signature, sizeof token->signature,
                        &size) ||
        size != TOKEN_SIGNATURE_BYTES) {
        return fail_field(FIELD_SIGNATURE, error);
    }
    if (!parse_expiry(fields[FIELD_EXPIRY], &token->expires_ms)) {
        return fail_field(FIELD_EXPIRY, error);
    }
    if (!percent_decode(fields[FIELD_KEY_NAME], token->key_name, sizeof token->key_name, &size)) {
        return fail_field(FIELD_KEY_NAME, error);
    }
    return true;
}

/* The HMAC key is the text of the shared key, although that looks like base64. */
static void compute_signature(struct nixie_bytes resource, struct nixie_bytes expiry,
                              const char *key, char signature[TOKEN_SIGNATURE_BYTES + 1])
{
    struct buffer text = {0};
    buffer_append(&text, resource.data, resource.size);
    buffer_append_byte(&text, '\n');
    buffer_append(&text, expiry.data, expiry.size);
    uint8_t digest[SHA256_DIGEST_LENGTH];
    const uint8_t *result =
        HMAC(EVP_sha256(), key, (int)strlen(key), text.data, text.size, digest, NULL);
    ASSERT(result != NULL);
    EVP_EncodeBlock((uint8_t *)signature, digest, sizeof digest);
    buffer_free(&text);
}

bool token_is_signed_with(const struct sas_token *token, const char *key)
{
    if (key[0] == '\0') {
        return false;
    }
    char expected[TOKEN_SIGNATURE_BYTES + 1];
    compute_signature(token->signed_resource, token->signed_expiry, key, expected);
    return CRYPTO_memcmp(expected, token->signature, TOKEN_SIGNATURE_BYTES) == 0;
}

void token_sign(struct nixie_bytes resource, const char *key_name, const char *key,
                uint64_t expires_ms, struct buffer *out)
{
    char expiry[24];
    const int expiry_size = snprintf(expiry, sizeof expiry, "%" PRIu64, expires_ms / SECOND_MS);

    buffer_printf(out, PREFIX "sr=");
    const size_t start = out->size;
    percent_encode(resource, out);
    char signature[TOKEN_SIGNATURE_BYTES + 1];
    compute_signature(bytes_of(out->data + start, out->size - start),
                      bytes_of(expiry, (size_t)expiry_size), key, signature);

    buffer_printf(out, "&sig=");
    percent_encode(bytes_of(signature, TOKEN_SIGNATURE_BYTES), out);
    buffer_printf(out, "&se=%s&skn=", expiry);
    percent_encode(bytes_of(key_name, strlen(key_name)), out);
    *buffer_reserve(out, 1) = '\0';
}
