/* Reads items one after another on a thread that may block, for a broker that is not running. */
#pragma once

#include "core/broker/state/extent.h"

/* Queues that were written to together are spread over the same extents. */
enum { ITEM_READER_EXTENTS = 512 };

/* Zero all but `source`. */
struct item_reader {
    const struct row_source *source;
    bool failed; /* The system has refused a read. */
    struct buffer alone[ITEM_KIND_COUNT];
    struct recent_extent {
        struct extent_key key;
        struct extent_buffer *buffer; /* NULL until it has been wanted several times. */
        uint32_t wanted_count;
    } recent[ITEM_KIND_COUNT][ITEM_READER_EXTENTS];
};

/* Absent if the item is damaged. The bytes last until the next read of that kind. */
struct nixie_bytes item_reader_read(struct item_reader *reader, enum item_kind kind,
                                    const struct disk_extent *on_disk, uint32_t offset,
                                    uint32_t size);

void item_reader_free(struct item_reader *reader);
