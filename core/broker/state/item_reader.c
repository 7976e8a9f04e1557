#include "core/broker/state/item_reader.h"

enum { READS_ALONE_MAX = 4 };

struct nixie_bytes item_reader_read(struct item_reader *reader, enum item_kind kind,
                                    const struct disk_extent *on_disk, uint32_t offset,
                                    uint32_t size)
{
    /* One place is enough for those that a single large message fills. */
    const size_t place =
        on_disk->size > EXTENT_BYTES ? 0 : extent_key_hash(on_disk->key) % ITEM_READER_EXTENTS;
    struct recent_extent *recent = &reader->recent[kind][place];
    if (!extent_key_equal(recent->key, on_disk->key)) {
        free(recent->buffer);
        recent->buffer = NULL;
        recent->key = on_disk->key;
        recent->wanted_count = 0;
    }
    if (recent->buffer == NULL && (++recent->wanted_count > READS_ALONE_MAX ||
                                   disk_extent_is_worth_reading(on_disk, 1, size))) {
        recent->buffer = extent_buffer_read(on_disk, reader->source);
        reader->failed |= recent->buffer == NULL;
    }
    if (reader->failed) {
        return BYTES_ABSENT;
    }
    if (recent->buffer != NULL) {
        return extent_buffer_item(recent->buffer, on_disk, offset, size);
    }
    uint8_t *data = buffer_reserve(&reader->alone[kind], item_stored_bytes(on_disk, size));
    reader->failed = !disk_extent_read_item(on_disk, offset, size, data, reader->source);
    return !reader->failed && disk_extent_item_is_whole(on_disk, offset, size, data)
               ? bytes_of(data, size)
               : BYTES_ABSENT;
}

void item_reader_free(struct item_reader *reader)
{
    for (enum item_kind kind = 0; kind < ITEM_KIND_COUNT; kind++) {
        buffer_free(&reader->alone[kind]);
        for (size_t i = 0; i < ITEM_READER_EXTENTS; i++) {
            free(reader->recent[kind][i].buffer);
        }
    }
}
