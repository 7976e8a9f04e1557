/* The program's log: one line an event on standard error, as text or JSON.
 *
 * Threads: any thread may log. Between log_start and log_stop a call only queues its line, and so
 *          never blocks; lines that find the queue full are counted, and the count is logged.
 * Text:    what is formatted may hold anything. Control characters and bad UTF-8 are escaped, and
 *          a long line is cut. Never pass a key or a token. */
#pragma once

#include "core/base/assert.h"
#include "core/include/nixie.h"

enum log_format { LOG_TEXT, LOG_JSON };

void log_start(enum log_format format);

/* Writes what is queued. No other thread may be logging. */
void log_stop(void);

/* `event` is a constant such as "connection_refused". A fatal line is written before the call
 * returns. */
PRINTF_LIKE(3, 4)
void log_event(enum nixie_log_level level, const char *event, const char *format, ...);
