/* What a shard does when the controller tells it of a change to the catalog. */
#pragma once

#include "core/broker/state/shard.h"
#include "core/catalog/catalog.h"

/* `restoring` keeps the changes from counting as use. */
void catalog_change_apply(struct shard *shard, const struct catalog_change *changes,
                          bool restoring);
