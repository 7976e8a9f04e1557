/* Shared access signatures, the tokens of Service Bus:
 *
 *   SharedAccessSignature sr=<URI>&sig=<HMAC-SHA256 of sr and se>&se=<Unix seconds>&skn=<key name>
 *
 * Any thread may call these. No error text holds a key or a signature. */
#pragma once

#include "net/auth/resource.h"

enum {
    TOKEN_BYTES_MAX = 4096,
    TOKEN_SIGNATURE_BYTES = 44, /* In base64. */
    TOKEN_KEY_NAME_BYTES = sizeof(((struct nixie_key *)NULL)->name),
};

/* The bytes point into the text that was parsed. */
struct sas_token {
    struct nixie_bytes signed_resource, signed_expiry; /* Exactly as they stand there. */
    uint64_t expires_ms;
    struct resource_path scope;
    bool is_bare; /* Its `sr` has no scheme, so `scope` may begin with a host. */
    char key_name[TOKEN_KEY_NAME_BYTES];
    char signature[TOKEN_SIGNATURE_BYTES + 1];
};

/* Whether it is one, by its first words: "Bearer " may stand before them. */
bool token_is_signature(struct nixie_bytes text);

/* Checks the form only. Fails with NIXIE_UNAUTHORIZED. */
bool token_parse(struct nixie_bytes text, struct sas_token *token, struct nixie_error *error);

/* Compares in constant time. An empty key signs nothing. */
bool token_is_signed_with(const struct sas_token *token, const char *key);

/* Appends a token for the URI `resource`, and keeps a NUL after it. */
void token_sign(struct nixie_bytes resource, const char *key_name, const char *key,
                uint64_t expires_ms, struct buffer *out);
