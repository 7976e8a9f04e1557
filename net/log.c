#include "net/log.h"

#include <errno.h>
#include <json-c/json.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "core/base/buffer.h"
#include "core/base/ring.h"
#include "net/character.h"

enum { QUEUE_LINES = 1024, MESSAGE_BYTES = 1024, STOP_WAIT_S = 2 };

struct log_entry {
    struct timespec time;
    enum nixie_log_level level;
    const char *event;
    char message[MESSAGE_BYTES];
};

static struct {
    struct ring queue;
    sem_t queued;
    pthread_t writer;
    enum log_format format;
    atomic_bool running;
    atomic_ulong dropped;
} state;

static void append_escaped(struct buffer *out, struct nixie_bytes text)
{
    for (size_t i = 0; i < text.size;) {
        const struct character character = character_read(text.data + i, text.size - i);
        if (character.safe) {
            buffer_append(out, text.data + i, character.size);
            i += character.size;
        } else {
            buffer_printf(out, "\\x%02x", text.data[i++]);
        }
    }
    buffer_append_byte(out, '\0');
}

static void format_line(struct buffer *line, const struct log_entry *entry, const char *message)
{
    static const char *const levels[] = {"info", "warning", "fatal"};
    struct tm parts;
    char time[40];
    const size_t size =
        strftime(time, sizeof time, "%Y-%m-%dT%H:%M:%S", gmtime_r(&entry->time.tv_sec, &parts));
    (void)snprintf(time + size, sizeof time - size, ".%03dZ", (int)(entry->time.tv_nsec / 1000000));

    if (state.format == LOG_TEXT) {
        buffer_printf(line, "%s %s %s: %s\n", time, levels[entry->level], entry->event, message);
        return;
    }
    json_object *object = json_object_new_object();
    json_object_object_add(object, "time", json_object_new_string(time));
    json_object_object_add(object, "level", json_object_new_string(levels[entry->level]));
    json_object_object_add(object, "event", json_object_new_string(entry->event));
    json_object_object_add(object, "message", json_object_new_string(message));
    buffer_printf(line, "%s\n",
                  json_object_to_json_string_ext(object, JSON_C_TO_STRING_NOSLASHESCAPE));
    json_object_put(object);
}

static void write_entry(const struct log_entry *entry)
{
    struct buffer message = {0};
    struct buffer line = {0};
    append_escaped(&message, nixie_text(entry->message));
    format_line(&line, entry, (const char *)message.data);
    for (size_t done = 0; done < line.size;) {
        const ssize_t written = write(STDERR_FILENO, line.data + done, line.size - done);
        if (written < 0 && errno != EINTR) {
            break;
        }
        done += written > 0 ? (size_t)written : 0;
    }
    buffer_free(&line);
    buffer_free(&message);
}

static void report_dropped(void)
{
    const unsigned long dropped = atomic_exchange(&state.dropped, 0);
    if (dropped > 0) {
        struct log_entry entry = {.level = NIXIE_LOG_WARNING, .event = "log_overflow"};
        clock_gettime(CLOCK_REALTIME, &entry.time);
        (void)snprintf(entry.message, sizeof entry.message, "%lu lines were dropped", dropped);
        write_entry(&entry);
    }
}

static void *run_writer(void *unused)
{
    for (bool running = true; running;) {
        sem_wait(&state.queued);
        running = atomic_load(&state.running);
        for (struct log_entry *entry; (entry = ring_pop(&state.queue)) != NULL;) {
            write_entry(entry);
            free(entry);
        }
        report_dropped();
    }
    return unused;
}

void log_start(enum log_format format)
{
    state.format = format;
    ring_init(&state.queue, QUEUE_LINES);
    sem_init(&state.queued, 0, 0);
    atomic_store(&state.running, true);
    if (pthread_create(&state.writer, NULL, run_writer, NULL) != 0) {
        atomic_store(&state.running, false);
        ring_free(&state.queue);
        return;
    }
    pthread_setname_np(state.writer, "nixie-log");
}

void log_stop(void)
{
    if (!atomic_exchange(&state.running, false)) {
        return;
    }
    sem_post(&state.queued);

    /* A reader that has stopped reading must not keep the program from ending. */
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += STOP_WAIT_S;
    if (pthread_timedjoin_np(state.writer, NULL, &deadline) == 0) {
        ring_free(&state.queue);
        sem_destroy(&state.queued);
    }
}

void log_event(enum nixie_log_level level, const char *event, const char *format, ...)
{
    struct log_entry entry = {.level = level, .event = event};
    clock_gettime(CLOCK_REALTIME, &entry.time);
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(entry.message, sizeof entry.message, format, arguments);
    va_end(arguments);

    if (level == NIXIE_LOG_FATAL || !atomic_load(&state.running)) {
        write_entry(&entry);
        return;
    }
    struct log_entry *copy = memory_copy(&entry, sizeof entry);
    if (!ring_push(&state.queue, copy)) {
        free(copy);
        atomic_fetch_add(&state.dropped, 1);
    }
    sem_post(&state.queued);
}
