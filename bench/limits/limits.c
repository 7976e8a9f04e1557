/* Measures what the disk and the storage layer allow by themselves, and prints it as JSON. */
#include "bench/limits/cycles.h"
#include "storage/support.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum {
    MESSAGE_BYTES = 256,
    MESSAGES_PER_COMMIT = 1024,
    LARGE_APPEND_BYTES = 1 * MIB,
    SAMPLES_MAX = 100000,
};

struct run {
    struct storage *storage;
    struct cycles *cycles;
    pthread_mutex_t lock;
    double deadline_s;
    uint64_t commit_count;
};

struct timing {
    double mean_s, p50_s, p99_s;
};

static double now_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void require(bool ok, const char *what)
{
    if (!ok) {
        perror(what);
        exit(1);
    }
}

static int compare_times(const void *left, const void *right)
{
    const double difference = *(const double *)left - *(const double *)right;
    return (difference > 0) - (difference < 0);
}

/* Appends to a new file, syncing each time. */
static struct timing time_appends(const char *folder, size_t size, double seconds)
{
    static double times_s[SAMPLES_MAX];
    static uint8_t data[LARGE_APPEND_BYTES];
    for (size_t at = 0; at < size; at++) {
        data[at] = (uint8_t)random();
    }
    const struct path path = path_join(folder, "appends");
    const int file = open(path.text, O_WRONLY | O_CREAT | O_EXCL | O_APPEND | O_CLOEXEC, 0600);
    require(file >= 0, path.text);
    size_t count = 0;
    double total_s = 0;
    while (count < SAMPLES_MAX && total_s < seconds) {
        const double began_s = now_s();
        require(write(file, data, size) == (ssize_t)size && fdatasync(file) == 0, path.text);
        total_s += times_s[count++] = now_s() - began_s;
    }
    close(file);
    unlink(path.text);
    qsort(times_s, count, sizeof *times_s, compare_times);
    return (struct timing){total_s / (double)count, times_s[count / 2], times_s[count * 99 / 100]};
}

static void *commit_until_deadline(void *argument)
{
    struct run *run = argument;
    while (now_s() < run->deadline_s) {
        pthread_mutex_lock(&run->lock);
        cycles_write(run->cycles, run->storage);
        run->commit_count++;
        pthread_mutex_unlock(&run->lock);
        cycles_sync(run->storage);
    }
    return NULL;
}

/* With `overlapped`, a second thread writes a commit while the first syncs one. */
static double cycles_per_second(const char *folder, double seconds, bool overlapped)
{
    const struct path path = path_join(folder, "data");
    struct run run = {.storage = cycles_open_storage(path.text),
                      .cycles = cycles_create(MESSAGES_PER_COMMIT, MESSAGE_BYTES, 1),
                      .lock = PTHREAD_MUTEX_INITIALIZER};
    const double began_s = now_s();
    run.deadline_s = began_s + seconds;
    pthread_t second;
    if (overlapped) {
        require(pthread_create(&second, NULL, commit_until_deadline, &run) == 0, "a thread");
    }
    commit_until_deadline(&run);
    if (overlapped) {
        pthread_join(second, NULL);
    }
    const double rate = (double)(run.commit_count * MESSAGES_PER_COMMIT) / (now_s() - began_s);
    cycles_remove_storage(run.storage, path.text);
    cycles_destroy(run.cycles);
    return rate;
}

int main(int argc, char **argv)
{
    const double seconds = argc == 3 ? strtod(argv[2], NULL) : 2;
    if (argc < 2 || argc > 3 || !(seconds > 0)) {
        (void)fputs("usage: limits FOLDER [SECONDS for each of the four measurements]\n", stderr);
        return 2;
    }
    struct path folder = path_join(argv[1], "limits-XXXXXX");
    require(mkdtemp(folder.text) != NULL, argv[1]);

    const struct timing small = time_appends(folder.text, MESSAGE_BYTES, seconds);
    const struct timing large = time_appends(folder.text, LARGE_APPEND_BYTES, seconds);
    const double serial = cycles_per_second(folder.text, seconds, false);
    const double overlapped = cycles_per_second(folder.text, seconds, true);
    rmdir(folder.text);
    printf("{\"append_sync_p50_us\": %.1f, \"append_sync_p99_us\": %.1f, "
           "\"append_bytes_per_second\": %.0f, "
           "\"storage_cycles_per_second\": %.0f, \"storage_overlapped_cycles_per_second\": %.0f}\n",
           small.p50_s * 1e6, small.p99_s * 1e6, LARGE_APPEND_BYTES / large.mean_s, serial,
           overlapped);
    return 0;
}
