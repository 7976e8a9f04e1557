/* The configuration: the entities that a broker should have. docs/configuration.md gives the file's
 * own form, and docs/migrating.md those of Azure's that it may have instead. Errors and warnings
 * are one line each, and name the file, the entity and the key. */
#pragma once

#include "core/include/nixie.h"

enum { CONFIG_PARAMETERS_MAX = 256 };

struct config;

struct config_source {
    const char *path;        /* "-" is standard input. */
    struct nixie_bytes text; /* If present it is read instead, and `path` only names it. */
    /* For an ARM template: each is NAME=VALUE or a parameter file, and the later counts. */
    const char *parameters[CONFIG_PARAMETERS_MAX];
    size_t parameter_count;
    bool is_strict;                                /* A key that would be ignored is refused. */
    void (*warn)(void *context, const char *line); /* May be NULL. */
    void *context;
};

/* Reads the file and checks all that can be checked without a broker. Returns NULL on failure. */
struct config *config_load(const struct config_source *source, struct nixie_error *error);

/* Takes NULL. */
void config_destroy(struct config *config);

bool config_check_tier(const struct config *config, enum nixie_tier tier,
                       struct nixie_error *error);

struct config_report {
    size_t created, updated, unchanged; /* Entities. */
};

/* Creates and updates entities, and deletes none. It compares the file with what exists before it
 * changes anything. Blocks: `port` is the calling thread's own. */
bool config_apply(const struct config *config, struct nixie_port *port,
                  struct config_report *report, struct nixie_error *error);
