/* The host's log, which every thread of the runtime may write to. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "core/runtime/host.h"

void host_log(const struct nixie *host, enum nixie_log_level level, const char *format, ...)
{
    char line[1024];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    if (host->options.log != NULL) {
        host->options.log(host->options.log_context, level, line);
    } else {
        (void)fprintf(stderr, "nixie: %s\n", line);
    }
    if (level == NIXIE_LOG_FATAL) {
        _exit(EXIT_FAILURE); /* No exit handlers: the other threads are still running. */
    }
}
