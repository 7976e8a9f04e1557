#include "core/broker/state/shard.h"

#include <stdarg.h>
#include <stdio.h>

/* Another queue's reply waits for up to three commits of this size. */
enum { CHANGED_PAGES_MAX = 1024 };
#define STAGED_BYTES_MAX (2 * MIB)

void shard_log(const struct shard *shard, enum nixie_log_level level, const char *format, ...)
{
    const struct broker_options *options = &shard->broker->options;
    char line[1024];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    if (options->log != NULL) {
        options->log(options->log_context, level, line);
    }
}

bool shard_is_congested(const struct shard *shard)
{
    return shard->pages.changed_count > CHANGED_PAGES_MAX ||
           staging_staged_bytes(&shard->staging) > STAGED_BYTES_MAX;
}

void shard_refill(struct shard *shard)
{
    shard->budget = shard_is_congested(shard) || shard->stopping ? 0 : SLICE_RECORDS;
}
