/* The configuration file: the entities that a broker should have. docs/configuration.md gives its
 * form. Errors and warnings are one line each, and name the file, the entity and the key. */
#pragma once

#include "core/include/nixie.h"

struct config;

typedef void config_warner(void *context, const char *line);

/* Reads the file and checks all that can be checked without a broker. Returns NULL on failure. */
struct config *config_load(const char *path, config_warner *warn, void *context,
                           struct nixie_error *error);

/* Takes NULL. */
void config_destroy(struct config *config);

struct config_report {
    size_t created, updated, unchanged; /* Entities. */
};

/* Creates and updates entities, and deletes none. It compares the file with what exists before it
 * changes anything. Blocks: `port` is the calling thread's own. */
bool config_apply(const struct config *config, struct nixie_port *port,
                  struct config_report *report, struct nixie_error *error);
