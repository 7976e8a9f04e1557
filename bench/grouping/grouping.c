/* What grouping adds to a dead letter with a distinct trace of 2 KiB: working out its group, and
 * counting it in and out. Prints the nanoseconds for each runtime's traces, as JSON. */
#include <stdio.h>
#include <time.h>

#include "core/base/buffer.h"
#include "core/broker/state/groups.h"

/* As many as one batch of settlements brings, so they are no warmer in the cache than those. */
enum { TRACE_BYTES = 2048, TRACE_COUNT = 128, CAUSE_COUNT = 8, ROUNDS = 4000 };

struct style {
    const char *name;
    const char *head, *frame, *tail;
};

/* '#' stands for a number, and '$' for a letter that tells the causes apart. */
static const struct style styles[] = {
    {"dotnet",
     "System.InvalidOperationException: Could not process order #.\n"
     " ---> System.TimeoutException: No answer from db-#:1433 after # ms.\n"
     "   at Shop.Orders.Store.Save$(Order order) in /src/Shop/Store.cs:line 15\n",
     "   at Shop.Orders.Pipeline.Run(Order order) in /src/Shop/Pipeline.cs:line #\n", ""},
    {"java", "java.lang.IllegalStateException: Could not process order #\n",
     "\tat com.shop.orders.Pipeline.run(Pipeline.java:#)\n",
     "Caused by: java.net.SocketTimeoutException: No answer from db-#:5432 after # ms\n"
     "\tat com.shop.orders.Store.save$(Store.java:15)\n"
     "\tat com.shop.orders.Pipeline.run(Pipeline.java:20)\n\t... 31 more\n"},
    {"python", "Traceback (most recent call last):\n",
     "  File \"/app/shop/orders/pipeline.py\", line #, in run\n"
     "    return self.next_step.run(order, context=context)\n",
     "  File \"/app/shop/orders/store.py\", line 15, in save$\n    raise TimeoutError(text)\n"
     "TimeoutError: No answer from db-#:5432 after # ms\n"},
};

static void append(struct buffer *out, const char *pattern, size_t number)
{
    for (; *pattern != '\0'; pattern++) {
        if (*pattern == '#') {
            buffer_printf(out, "%zu", number * 7919);
        } else {
            buffer_append_byte(out,
                               *pattern == '$' ? 'A' + number % CAUSE_COUNT : (uint8_t)*pattern);
        }
    }
}

static double now_ns(void)
{
    struct timespec time;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return (double)time.tv_sec * 1e9 + (double)time.tv_nsec;
}

/* Returns 0 if the traces do not fall into their causes. */
static double measure_ns(const struct style *style)
{
    struct buffer traces[TRACE_COUNT] = {0};
    for (size_t i = 0; i < TRACE_COUNT; i++) {
        append(&traces[i], style->head, i);
        while (traces[i].size + strlen(style->tail) < TRACE_BYTES) {
            append(&traces[i], style->frame, i);
        }
        append(&traces[i], style->tail, i);
    }
    struct groups *groups = NULL;
    struct group_member members[TRACE_COUNT];
    const double began_ns = now_ns();
    for (size_t step = 0; step < (size_t)ROUNDS * TRACE_COUNT; step++) {
        const size_t i = step % TRACE_COUNT;
        if (step >= TRACE_COUNT) {
            groups_remove(&groups, members[i]);
        }
        const uint64_t id = group_id(BYTES("ProcessingError"), buffer_bytes(&traces[i]), NULL);
        members[i] = (struct group_member){id, step + 1, step};
        groups_add(&groups, members[i], 0);
    }
    const double each_ns = (now_ns() - began_ns) / ROUNDS / TRACE_COUNT;
    const bool is_right = groups->table.by_id.count == CAUSE_COUNT;
    groups_destroy(groups);
    for (size_t i = 0; i < TRACE_COUNT; i++) {
        buffer_free(&traces[i]);
    }
    return is_right ? each_ns : 0;
}

int main(void)
{
    for (size_t i = 0; i < COUNT_OF(styles); i++) {
        const double each_ns = measure_ns(&styles[i]);
        if (each_ns == 0) {
            (void)fprintf(stderr, "The %s traces were not grouped by cause.\n", styles[i].name);
            return 1;
        }
        printf("%s\"%s\": %.1f", i == 0 ? "{" : ", ", styles[i].name, each_ns);
    }
    puts("}");
    return 0;
}
