/* What a partition knows of its messages beyond their records: a session id, a dead-letter reason,
 * changed properties. Equal notes are kept once, as one row, and records refer to them by index.
 *
 * Texts that many messages share would be wasteful to store for each, and texts that none share
 * wasteful to keep in memory. Only time tells them apart, so a partition's notes take the first
 * that come, up to a budget. A message with any other has a detail as well (state/detail.h):
 *
 *   record --> note                      record --> detail --> note
 *                                                          `-> item, in an extent
 *
 * A note that is only a session's id is folded into that session at each commit, since there may be
 * one for every message. Its index and row stay, and whoever asks for it unfolds it.
 */
#pragma once

#include "core/base/list.h"
#include "core/base/slots.h"
#include "core/broker/state/detail.h"
#include "core/broker/state/shared_reasons.h"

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
    uint64_t group; /* 0 if it has no text. */
    uint32_t index;
    uint32_t packed_size;
    uint32_t pin_count; /* Of its references, those of batches. */
    bool stored, unwritten;
    bool surplus;        /* From format 1, and over the budget: see lifecycle/spill.h. */
    bool surplus_reason; /* Its reason is over the budget too. */
    uint8_t packed[];
};

union note_slot {
    struct note *note;
    uint64_t folded; /* If odd: twice the slot of its session, plus 1. */
};

struct notes {
    struct table by_content;
    struct note *recent;   /* The last to be interned, or NULL: neighbours tend to share one. */
    struct slots by_index; /* Of note_slot, by the index less 1: index 0 is the empty note. */
    struct slots details;
    struct shared_reasons reasons;
    uint64_t text_bytes; /* Of the notes that have a description, edits or an error. */
    uint64_t spill_from; /* Where the walk for surplus notes has come to; 0 if there is none. */
    uint32_t last_serial;
};

extern const struct nixie_note note_empty;

/* An `index` is what a record's `note` holds. NULL unless it is that of a detail. */
static inline struct detail *detail_at(const struct notes *notes, uint32_t index)
{
    return index & NOTE_IS_DETAIL
               ? slots_at(&notes->details, sizeof(struct detail), index & ~NOTE_IS_DETAIL)
               : NULL;
}

/* NULL for the empty note, as is the next. */
static inline union note_slot *note_slot_at(const struct notes *notes, uint32_t index)
{
    if (index & NOTE_IS_DETAIL) {
        index = detail_at(notes, index)->note;
    }
    return index != 0 ? slots_at(&notes->by_index, sizeof(union note_slot), index - 1) : NULL;
}

/* If so it has only a session id, which spares a walk over many records unfolding it. */
static inline bool note_is_folded(const struct notes *notes, uint32_t index)
{
    const union note_slot *slot = note_slot_at(notes, index);
    return slot != NULL && slot->folded % 2 == 1;
}

struct note *note_unfold(const struct notes *notes, const union note_slot *slot);

static inline struct note *note_at(const struct notes *notes, uint32_t index)
{
    const union note_slot *slot = note_slot_at(notes, index);
    if (slot == NULL) {
        return NULL;
    }
    return slot->folded % 2 == 1 ? note_unfold(notes, slot) : slot->note;
}

/* Without the parts that a detail has. */
static inline const struct nixie_note *note_view(const struct notes *notes, uint32_t index)
{
    const struct note *note = note_at(notes, index);
    return note != NULL ? &note->view : &note_empty;
}

/* Returns an index for this whole content, with a reference for the caller. */
uint32_t note_intern(struct partition *partition, const struct nixie_note *content);

/* The same, but the parts of `kept`, if it has any, come from its item and not from `content`. */
uint32_t note_intern_with(struct partition *partition, const struct nixie_note *content,
                          struct detail kept);

/* Gives up the reference of a record. */
void note_release_index(struct partition *partition, uint32_t index);

/* Takes NULL. The note lasts until the next commit, so its view may still be read. */
void note_release(struct note *note);

/* A reference that also keeps the view where it is, for other threads. */
void note_pin(struct note *note);
void note_unpin(struct note *note);

/* None of these three reads anything. */
uint64_t note_group(const struct notes *notes, uint32_t index);
bool note_has_reason(const struct partition *partition, uint32_t index, struct nixie_bytes reason);

static inline bool note_reason_is_shared(const struct notes *notes, uint32_t index)
{
    const struct detail *detail = detail_at(notes, index);
    const struct note *note = note_at(notes, index);
    return (detail == NULL || !(detail->parts & DETAIL_REASON)) &&
           (note == NULL || !note->surplus_reason);
}

void note_pack(const struct nixie_note *content, struct buffer *out);
void note_unpack(struct unpacker *in, struct nixie_note *content);

/* Stages the shard's new notes, and the end of those that nothing refers to. */
void notes_stage(struct shard *shard);

/* Restores notes in the order of their indexes, with no references. */
bool note_restore(struct partition *partition, uint64_t index, struct nixie_bytes row);

/* Turns the index that a page has into one with a reference. `detail` is the one that follows the
 * record there, or NULL. Returns false if there is no such note. */
bool note_restore_reference(struct partition *partition, uint32_t *index,
                            const struct detail *detail);

/* Once every page has been restored: has the next commit delete the notes that none refers to. */
void notes_resume(struct partition *partition);

void notes_free(struct notes *notes);
