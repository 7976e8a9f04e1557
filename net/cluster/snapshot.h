/* A snapshot over a link of its own: the message that asked for it, then every file of a backup
 * with its checksum, then the receiver's answer. Both block for as long as that takes. */
#pragma once

#include "net/cluster/peer_link.h"

bool snapshot_send(struct peer_link *link, struct node *node, const struct peer_message *message,
                   struct nixie_error *error);

bool snapshot_receive(struct peer_link *link, struct node *node, const struct greeting *greeting,
                      struct nixie_error *error);
