/* What a partition knows of its messages beyond their records: a session id, a dead-letter reason,
 * changed properties. Equal notes are kept once, as one row, and records refer to them by index. */
#pragma once

#include "core/base/list.h"
#include "core/base/pack.h"
#include "core/base/table.h"

struct shard;
struct partition;

struct note {
    struct nixie_note view; /* Points into `packed`. It never changes, so any thread may read it. */
    struct table_node node;
    struct list changed;
    struct partition *partition;
    struct session *session;
    struct reason *reason; /* Set while any of its records is dead. */
    uint64_t references, dead_count;
    uint32_t index;
    uint32_t packed_size;
    bool stored;
    uint8_t packed[];
};

struct notes {
    struct table by_content;
    struct note *recent;    /* The last to be interned, or NULL: neighbours tend to share one. */
    struct note **by_index; /* Index 0 stands for the empty note, and is not in here. */
    size_t index_count, index_capacity;
    uint32_t *free_indexes;
    size_t free_count, free_capacity;
};

extern const struct nixie_note note_empty;

/* NULL for index 0. */
static inline struct note *note_at(const struct notes *notes, uint32_t index)
{
    return index != 0 ? notes->by_index[index] : NULL;
}

static inline const struct nixie_note *note_view(const struct notes *notes, uint32_t index)
{
    return index != 0 ? &notes->by_index[index]->view : &note_empty;
}

/* Returns the index of the note with this content, with a reference for the caller. */
uint32_t note_intern(struct partition *partition, const struct nixie_note *content);

/* Takes NULL. The note lasts until the next commit, so its view may still be read. */
void note_release(struct note *note);

void note_pack(const struct nixie_note *content, struct buffer *out);
void note_unpack(struct unpacker *in, struct nixie_note *content);

/* Stages the shard's new notes, and the end of those that nothing refers to. */
void notes_stage(struct shard *shard);

/* Restores notes in the order of their indexes, with no references. */
bool note_restore(struct partition *partition, uint64_t index, struct nixie_bytes packed);
void notes_free(struct notes *notes);
