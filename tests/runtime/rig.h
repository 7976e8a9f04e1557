/* The real library on a temporary folder, reached through its public header alone. */
#pragma once

#include <criterion/criterion.h>
#include <stdlib.h>

#include "core/include/nixie.h"

struct setup {
    enum nixie_io io;
    uint32_t shard_count;
};

/* Defines a test that runs on both loops, with 1 and with 4 shards. It is given `setup`. */
#define EACH_SETUP(suite, name)                                                                    \
    static void name(const struct setup *setup);                                                   \
    ONE_SETUP(suite, name, NIXIE_IO_URING, 1)                                                      \
    ONE_SETUP(suite, name, NIXIE_IO_URING, 4)                                                      \
    ONE_SETUP(suite, name, NIXIE_IO_EPOLL, 1)                                                      \
    ONE_SETUP(suite, name, NIXIE_IO_EPOLL, 4)                                                      \
    static void name(const struct setup *setup)

#define ONE_SETUP(suite, name, io, shards)                                                         \
    Test(suite, name##_##io##_##shards, .timeout = 120)                                            \
    {                                                                                              \
        name(&(struct setup){io, shards});                                                         \
    }

struct rig {
    char folder[64];
    char data_path[80];
    struct nixie_options options;
    struct nixie *nixie;
    struct nixie_port *port;
};

/* Makes the folder and the options, and opens nothing. */
void rig_prepare(struct rig *rig, const struct setup *setup);

/* Skips the test where io_uring is denied. */
void rig_open(struct rig *rig);
void rig_start(struct rig *rig, const struct setup *setup);
void rig_close(struct rig *rig);

/* Closes it if it is open, and deletes the folder. */
void rig_destroy(struct rig *rig);

struct nixie_address rig_create_queue(struct rig *rig, const char *name);
enum nixie_status rig_send(struct nixie_port *port, const struct nixie_address *queue,
                           struct nixie_bytes body);
struct nixie_stats rig_stats(struct rig *rig, const struct nixie_address *queue);

/* Waits for what another thread brings about. The test's time-out bounds it. */
#define AWAIT(condition)                                                                           \
    while (!(condition)) {                                                                         \
        rig_pause();                                                                               \
    }
void rig_pause(void);
