#include "bench/limits/cycles.h"

#include "storage/folder.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    EXTENT_BYTES = 256 * KIB,
    PAGE_RECORDS = 64,
    RECORD_BYTES = 8,
    PARTITION_BYTES = 24,
    EXTENT_ROW_BYTES = 3,
};

struct cycles {
    size_t queue_count, messages_per_queue, page_count, page_bytes, extent_count, extent_bytes;
    uint64_t commit_count;
    uint8_t *noise;
    struct row *rows;
    size_t row_count, row_capacity;
};

static size_t divide_up(size_t dividend, size_t divisor)
{
    return (dividend + divisor - 1) / divisor;
}

struct cycles *cycles_create(size_t messages_per_commit, size_t message_bytes, size_t queue_count)
{
    struct cycles *cycles = storage_allocate(sizeof *cycles);
    const size_t per_queue = divide_up(messages_per_commit, queue_count);
    cycles->queue_count = queue_count;
    cycles->messages_per_queue = per_queue;
    cycles->page_count = divide_up(per_queue, PAGE_RECORDS);
    cycles->page_bytes = divide_up(per_queue, cycles->page_count) * RECORD_BYTES;
    cycles->extent_count = divide_up(messages_per_commit * message_bytes, EXTENT_BYTES);
    cycles->extent_bytes = divide_up(messages_per_commit * message_bytes, cycles->extent_count);
    cycles->noise = storage_allocate(EXTENT_BYTES);
    for (size_t at = 0; at < EXTENT_BYTES; at++) {
        cycles->noise[at] = (uint8_t)random();
    }
    return cycles;
}

void cycles_destroy(struct cycles *cycles)
{
    free(cycles->noise);
    free(cycles->rows);
    free(cycles);
}

/* Adds `count` rows from `first` on. A size of 0 deletes them. */
static void add(struct cycles *cycles, struct row_key first, size_t count, size_t size)
{
    cycles->rows = storage_reserve(cycles->rows, &cycles->row_capacity, cycles->row_count + count,
                                   sizeof *cycles->rows);
    for (struct row_key key = first; key.number < first.number + count; key.number++) {
        cycles->rows[cycles->row_count++] =
            (struct row){key, size > 0 ? cycles->noise : NULL, size};
    }
}

static void add_extents(struct cycles *cycles, enum row_family family, uint64_t run, size_t size)
{
    add(cycles, (struct row_key){family, 1, run * cycles->extent_count}, cycles->extent_count,
        size);
}

/* The pages of a run come, and those of the run before go. A page that both share stays. */
static void add_pages(struct cycles *cycles, enum row_family family, uint64_t queue, uint64_t run)
{
    const uint64_t first = run * cycles->messages_per_queue / PAGE_RECORDS;
    const uint64_t before = (run - 1) * cycles->messages_per_queue / PAGE_RECORDS;
    add(cycles, (struct row_key){family, queue, before}, first - before, 0);
    add(cycles, (struct row_key){family, queue, first}, cycles->page_count, cycles->page_bytes);
}

static struct row_list next_commit(struct cycles *cycles)
{
    const uint64_t run = cycles->commit_count + 2;
    cycles->row_count = 0;
    add_extents(cycles, FAMILY_BODIES, run, cycles->extent_bytes);
    add_extents(cycles, FAMILY_EXTENTS, run, EXTENT_ROW_BYTES);
    add_extents(cycles, FAMILY_BODIES, run - 2, 0);
    add_extents(cycles, FAMILY_EXTENTS, run - 2, 0);
    for (uint64_t queue = 1; queue <= cycles->queue_count; queue++) {
        add_pages(cycles, FAMILY_MAIN, queue, run);
        add_pages(cycles, FAMILY_DLQ, queue, run - 1);
        add(cycles, (struct row_key){FAMILY_PARTITIONS, queue, 0}, 1, PARTITION_BYTES);
    }
    cycles->commit_count++;
    return (struct row_list){cycles->rows, cycles->row_count};
}

static void require(bool ok, const struct storage_error *error)
{
    if (!ok) {
        (void)fprintf(stderr, "%s\n", error->text);
        exit(1);
    }
}

struct storage *cycles_open_storage(const char *path)
{
    struct storage_error error;
    struct storage *storage = storage_open(&(struct storage_options){.path = path}, &error);
    require(storage != NULL, &error);
    return storage;
}

void cycles_write(struct cycles *cycles, struct storage *storage)
{
    struct storage_error error;
    const struct row_list commit = next_commit(cycles);
    require(storage_write(storage, &commit, 1, &error), &error);
}

void cycles_sync(struct storage *storage)
{
    struct storage_error error;
    require(storage_sync(storage, &error), &error);
}

void cycles_remove_storage(struct storage *storage, const char *path)
{
    storage_close(storage);
    folder_remove(path_join(path, FOLDER_DATABASE).text);
    folder_remove(path);
}
