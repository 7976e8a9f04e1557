/* Connection strings, as the Service Bus SDKs take them:
 *
 *   Endpoint=sb://HOST[:PORT];SharedAccessKeyName=NAME;SharedAccessKey=KEY
 *       [;EntityPath=ENTITY][;UseDevelopmentEmulator=true]
 *
 * SharedAccessSignature=TOKEN may stand in for the name and the key. Any thread may call these. */
#pragma once

#include "net/auth/token.h"

/* Text that is not given is "". */
struct connection_string {
    char host[256]; /* An IPv6 address is without its brackets. */
    uint16_t port;  /* If none is given: 5671 with TLS, 5672 without. */
    bool tls;       /* Unless UseDevelopmentEmulator=true. */
    char key_name[TOKEN_KEY_NAME_BYTES];
    char key[sizeof(((struct nixie_key *)NULL)->primary)];
    char token[TOKEN_BYTES_MAX + 1];
    char entity_path[NIXIE_PATH_BYTES];
};

/* Names may be in any letter case, and unknown ones are passed over, as the SDKs do. Fails with
 * NIXIE_INVALID and a text that repeats no value. */
bool connection_string_parse(const char *text, struct connection_string *result,
                             struct nixie_error *error);

/* Appends "HOST:PORT", with brackets around an IPv6 address, and keeps a NUL after it. */
void connection_string_authority(const struct connection_string *connection, struct buffer *out);

/* Appends its token, or else one that its key signs for its entity or, with none, the namespace.
 * Keeps a NUL after it. */
void connection_string_token(const struct connection_string *connection, uint64_t expires_ms,
                             struct buffer *out);
