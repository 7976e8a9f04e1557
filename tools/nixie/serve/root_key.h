/* The key RootManageSharedAccessKey. The catalog holds it, like any other; the file DIR/root-key
 * remembers what a start last put there, which tells a new $NIXIE_ROOT_KEY from a stale one. */
#pragma once

#include "core/include/nixie.h"

#define ROOT_KEY_NAME "RootManageSharedAccessKey"
#define DEVELOPMENT_KEY "SAS_KEY_VALUE" /* That of Microsoft's emulator. */

/* Whether a connection string can carry the value of $NIXIE_ROOT_KEY, which may be NULL. */
bool root_key_check(const char *given, struct nixie_error *error);

/* Brings the catalog into line with `given` and `development`, and gives the key as it then is.
 * Blocks: `port` is the calling thread's own. */
bool root_key_install(struct nixie_port *port, const char *data_path, const char *given,
                      bool development, struct nixie_key *key, struct nixie_error *error);

/* The same as it is now. The key is zeroed if it has been deleted. */
bool root_key_read(struct nixie_port *port, struct nixie_key *key, struct nixie_error *error);
