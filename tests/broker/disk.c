#include "tests/broker/disk.h"
#include "core/base/assert.h"

#include <stdlib.h>
#include <string.h>

struct disk_row {
    struct table_node node;
    struct disk_row *earlier;
    struct row row;
    uint64_t flips; /* 0 while the value is as it was written. */
    uint8_t value[];
};

static uint64_t hash_key(struct row_key key)
{
    return table_hash_number(table_hash_number(key.owner) + key.number);
}

static struct disk_row *find(const struct disk *disk, struct row_key key)
{
    const uint64_t hash = hash_key(key);
    TABLE_EACH_MATCH (node, &disk->families[key.family], hash) {
        struct disk_row *stored = CONTAINER_OF(node, struct disk_row, node);
        if (stored->row.key.owner == key.owner && stored->row.key.number == key.number) {
            return stored;
        }
    }
    return NULL;
}

static struct disk_row *copy_row(const struct row *row)
{
    const size_t size = row->value != NULL ? row->size : 0;
    struct disk_row *stored = memory_allocate(sizeof *stored + size);
    *stored = (struct disk_row){.row = {.key = row->key, .size = size}};
    if (row->value != NULL) {
        stored->row.value = memcpy(stored->value, row->value, size);
    }
    return stored;
}

void disk_write(struct disk *disk, const struct row *row)
{
    const enum row_family family = row->key.family;
    struct disk_row *old = find(disk, row->key);
    if (old != NULL) {
        table_remove(&disk->families[family], &old->node);
        disk->bytes[family] -= old->row.size;
    }
    if (row->value != NULL) {
        table_insert(&disk->families[family], &copy_row(row)->node, hash_key(row->key));
        disk->bytes[family] += row->size;
        disk->written_bytes[family] += row->size;
    }
    if (disk->marked) {
        old = old != NULL ? old : copy_row(&(struct row){.key = row->key});
        old->earlier = disk->undo;
        disk->undo = old;
    } else {
        free(old);
    }
}

static int compare_rows(const void *left, const void *right)
{
    const struct row_key a = ((const struct row *)left)->key;
    const struct row_key b = ((const struct row *)right)->key;
    if (a.owner != b.owner) {
        return a.owner < b.owner ? -1 : 1;
    }
    return (a.number > b.number) - (a.number < b.number);
}

static bool scan(void *self, enum row_family family, row_visitor *visit, void *context)
{
    const struct table *table = &((struct disk *)self)->families[family];
    struct row *rows = memory_zeroed(table->count + 1, sizeof *rows);
    size_t count = 0;
    for (struct table_node *node = table_next(table, NULL); node; node = table_next(table, node)) {
        rows[count++] = CONTAINER_OF(node, struct disk_row, node)->row;
    }
    qsort(rows, count, sizeof *rows, compare_rows);
    size_t visited = 0;
    while (visited < count && visit(context, &rows[visited])) {
        visited++;
    }
    free(rows);
    return visited == count;
}

static enum row_result read_part(void *self, struct row_key key, size_t offset, uint8_t *out,
                                 size_t size)
{
    struct disk *disk = self;
    const struct disk_row *stored = find(disk, key);
    if (stored == NULL || offset + size > stored->row.size) {
        return ROW_MISSING;
    }
    if (key.family == FAMILY_BODIES) {
        disk->body_reads++;
        disk->body_read_bytes += size;
    }
    memcpy(out, stored->value + offset, size);
    return ROW_READ;
}

static enum row_result read_row(void *self, struct row_key key, uint8_t *out, size_t size)
{
    const struct disk_row *stored = find(self, key);
    if (stored == NULL || stored->row.size != size) {
        return ROW_MISSING;
    }
    read_part(self, key, 0, out, size);
    return stored->flips == 0 ? ROW_READ : ROW_DAMAGED;
}

struct row_source disk_source(struct disk *disk)
{
    return (struct row_source){
        .self = disk, .scan = scan, .read = read_row, .read_part = read_part};
}

void disk_flip(struct disk *disk, struct row_key key, size_t offset)
{
    struct disk_row *stored = find(disk, key);
    ASSERT(stored != NULL && offset < stored->row.size);
    stored->value[offset] ^= 0x10;
    stored->flips ^= table_hash_number(offset + 1);
}

void disk_mark(struct disk *disk)
{
    disk->marked = true;
}

void disk_rewind(struct disk *disk)
{
    disk->marked = false;
    while (disk->undo != NULL) {
        struct disk_row *old = disk->undo;
        disk->undo = old->earlier;
        disk_write(disk, &old->row);
        free(old);
    }
}

void disk_free(struct disk *disk)
{
    disk_rewind(disk);
    for (size_t family = 0; family < FAMILY_COUNT; family++) {
        struct table *table = &disk->families[family];
        for (struct table_node *node = table_next(table, NULL), *next; node; node = next) {
            next = table_next(table, node);
            free(CONTAINER_OF(node, struct disk_row, node));
        }
        table_free(table);
    }
    *disk = (struct disk){0};
}
