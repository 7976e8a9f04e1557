/* What a leader gives its followers so that clients see one broker: the root key, for the file
 * connection-string, and the private TLS authority with the host names that it certifies. For the
 * program's main thread. */
#pragma once

#include "core/node/node.h"
#include "tools/nixie/serve/serving.h"

/* Fills in the server's further names: those that leaders have sent, and the members' hosts. */
void profile_gather_names(struct server *server, const struct node_status *status);

bool profile_has_authority(const struct server *server);

void profile_write(const struct server *server, struct buffer *profile);

/* Takes the key, and stores the authority and the names in the data folder. */
bool profile_adopt(struct server *server, struct nixie_bytes profile, struct nixie_error *error);
