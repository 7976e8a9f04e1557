/* A node's view of its cluster, as JSON and as metrics. Any thread may call these. */
#pragma once

#include "core/node/node.h"
#include "net/json/fields.h"

void cluster_put_status(struct json_object *object, const struct node_status *status);
void cluster_write_metrics(struct buffer *out, const struct node_status *status);
