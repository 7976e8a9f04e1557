/* peer-client redis|nats|rabbitmq|proton PORT MILLISECONDS SIZE IN-FLIGHT BATCH QUEUES CONNECTIONS
 * Prints the cycles a second as JSON. */
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bench/peers/peer.h"
#include "core/base/memory.h"

enum { WORDS = 9, MESSAGES_MAX = 1000000000 };

static const struct {
    const char *name;
    void (*run)(struct run *run);
} clients[] = {
    {"redis", run_redis}, {"nats", run_nats}, {"rabbitmq", run_rabbitmq}, {"proton", run_proton}};

void give_up(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    exit(EXIT_FAILURE);
}

static uint64_t number(const char *word)
{
    char *end = NULL;
    const uint64_t value = strtoull(word, &end, 10);
    if (value == 0 || *end != '\0') {
        give_up("'%s' is not a number above zero.", word);
    }
    return value;
}

int main(int count, char **words)
{
    size_t index = 0;
    while (count == WORDS && index < COUNT_OF(clients) &&
           strcmp(clients[index].name, words[1]) != 0) {
        index++;
    }
    if (count != WORDS || index == COUNT_OF(clients) || number(words[4]) < BODY_BYTES_MIN) {
        give_up(
            "Usage: peer-client NAME PORT MILLISECONDS SIZE IN-FLIGHT BATCH QUEUES CONNECTIONS");
    }
    struct traffic *traffic = traffic_create(&(struct shape){.messages = MESSAGES_MAX,
                                                             .duration_ms = number(words[3]),
                                                             .size_bytes = number(words[4]),
                                                             .in_flight = number(words[5]),
                                                             .batch = number(words[6]),
                                                             .queues = number(words[7]),
                                                             .connections = number(words[8])});
    struct run run = {.port = (int)number(words[2]),
                      .traffic = traffic,
                      .body = memory_allocate(traffic->shape.size_bytes)};
    tally_init(&run.main, traffic, 1);
    tally_init(&run.dlq, traffic, 1);
    clients[index].run(&run);
    tally_close(&run.main, traffic);
    tally_close(&run.dlq, traffic);
    if (traffic->error.status != NIXIE_OK) {
        give_up("%s", traffic->error.text);
    }
    const uint64_t elapsed_ns = traffic->now_ns - traffic->started_ns;
    printf("{\"messages\": %" PRIu64 ", \"per_second\": %.0f, \"started_unix_ms\": %" PRIu64
           ", \"elapsed_us\": %" PRIu64 "}\n",
           traffic->finished, (double)traffic->finished * SECOND_NS / (double)elapsed_ns,
           traffic_unix_ms(traffic->started_ns), elapsed_ns / 1000);
    free(run.body);
    free(traffic);
    return EXIT_SUCCESS;
}
