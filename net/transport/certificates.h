/* The broker's TLS identity: a given certificate, or one from a private authority of its own.
 * Both functions block, return a context for SSL_CTX_free, and on failure NULL. */
#pragma once

#include <openssl/types.h>

#include "core/include/nixie.h"

/* Takes PEM files: the chain, with the broker's certificate first, and its key with no password. */
SSL_CTX *certificates_load(const char *chain_path, const char *key_path, struct nixie_error *error);

/* Issues a certificate for `names`, which are host names or addresses, that lasts a year and is
 * kept only in memory. The authority is ca.pem and ca-key.pem in `folder`, made if missing. */
SSL_CTX *certificates_issue(const char *folder, const char *const *names, size_t name_count,
                            struct nixie_error *error);
