/* How nodes know each other: TLS 1.3 with a pre-shared key and an ephemeral exchange, so nothing
 * expires. The file has one secret on a line, or two during a change. A node proves the first, and
 * accepts either. Any thread may call these. */
#pragma once

#include <openssl/types.h>

#include "core/include/nixie.h"

enum { SECRET_CHARACTERS_MIN = 32 };

struct secret;

/* It keeps `path`. */
struct secret *secret_load(const char *path, struct nixie_error *error);

/* For new links. If it fails, the former secrets stay. */
bool secret_reload(struct secret *secret, struct nixie_error *error);

SSL *secret_new_tls(struct secret *secret);
void secret_destroy(struct secret *secret);
