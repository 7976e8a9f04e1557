#include "tools/nixie/serve/restart.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "core/base/buffer.h"
#include "net/log.h"

#define VARIABLE "NIXIE_RESTART_DESCRIPTOR"

/* The very same executable reads it, even if its file has been replaced meanwhile. */
struct legacy {
    pid_t process;
    struct listeners clients, peers, status;
    char why[128];
    bool has_announced;
};

static struct legacy legacy;

static void set_flags(int flags)
{
    const struct listeners *sets[] = {&legacy.clients, &legacy.peers, &legacy.status};
    for (size_t set = 0; set < COUNT_OF(sets); set++) {
        for (size_t i = 0; i < sets[set]->count; i++) {
            fcntl(sets[set]->each[i].descriptor, F_SETFD, flags);
        }
    }
}

bool restart_inherit(struct server_options *server, struct member_options *member)
{
    const char *text = getenv(VARIABLE);
    const int file = text != NULL ? (int)strtol(text, NULL, 10) : -1;
    if (pread(file, &legacy, sizeof legacy, 0) != sizeof legacy || legacy.process != getpid()) {
        legacy.process = 0;
        return false;
    }
    close(file);
    unsetenv(VARIABLE);
    set_flags(FD_CLOEXEC);
    prctl(PR_SET_NAME, program_invocation_short_name); /* Or it would be called "exe". */
    server->listeners = legacy.clients;
    member->peer_listeners = legacy.peers;
    member->status_listeners = legacy.status;
    return true;
}

const char *restart_reason(void)
{
    return legacy.process != 0 ? legacy.why : NULL;
}

bool restart_had_announced(void)
{
    return legacy.process != 0 && legacy.has_announced;
}

/* It is never freed. */
static char **read_arguments(void)
{
    struct buffer text = {0};
    const int file = open("/proc/self/cmdline", O_RDONLY | O_CLOEXEC);
    for (ssize_t count; (count = read(file, buffer_reserve(&text, BUFSIZ), BUFSIZ)) > 0;) {
        text.size += (size_t)count;
    }
    char **arguments = memory_zeroed(text.size + 1, sizeof(char *));
    for (size_t at = 0, count = 0; at < text.size; at += strlen(arguments[count++]) + 1) {
        arguments[count] = (char *)text.data + at;
    }
    return arguments;
}

static char **environment_with(char *setting)
{
    size_t count = 0;
    while (environ[count] != NULL) {
        count++;
    }
    char **settings = memory_zeroed(count + 2, sizeof(char *));
    settings[0] = setting;
    memcpy((void *)(settings + 1), (void *)environ, count * sizeof(char *));
    return settings;
}

void restart_now(const struct server_options *server, const struct member_options *member,
                 const char *why, bool has_announced)
{
    legacy.process = getpid();
    legacy.clients = server->listeners;
    legacy.peers = member->peer_listeners;
    legacy.status = member->status_listeners;
    legacy.has_announced = has_announced;
    (void)snprintf(legacy.why, sizeof legacy.why, "%s", why);
    const int file = memfd_create("nixie-restart", 0);
    if (file >= 0 && write(file, &legacy, sizeof legacy) == sizeof legacy) {
        char setting[sizeof VARIABLE + 16];
        (void)snprintf(setting, sizeof setting, VARIABLE "=%d", file);
        set_flags(0);
        /* Signals stay blocked, so one that asks for a stop waits for the new start. */
        execve("/proc/self/exe", read_arguments(), environment_with(setting));
    }
    log_event(NIXIE_LOG_FATAL, "restart", "stopping, because %s and it cannot start anew: %s", why,
              strerror(errno));
    _exit(EXIT_FAILURE);
}
