#include "core/message/properties.h"

#include "core/base/number.h"
#include "core/message/edits.h"
#include "core/message/value.h"

enum { ADDED_REASON, ADDED_DESCRIPTION, ADDED_REDRIVE_COUNT, ADDED_COUNT };

void property_walk_open(struct property_walk *walk, const struct stored *stored,
                        const struct nixie_note *note)
{
    *walk = (struct property_walk){.note = note, .sent = stored->properties.bytes};
}

void property_walk_begin(struct property_walk *walk, const struct nixie_message *message)
{
    struct stored stored;
    stored_open(message->stored, &stored);
    property_walk_open(walk, &stored, message->note);
}

/* Whether a property of the sender's, or an edited one, is shown. A cause of death in the note
 * hides both halves of an older one. Otherwise they must be strings, or Go's SDK panics. */
static bool admit(const struct nixie_note *note, struct nixie_bytes name, struct amqp_item *value)
{
    if (is_named(name, REASON_NAME) || is_named(name, DESCRIPTION_NAME)) {
        *value = string_item(item_text(value));
        return value->bytes.data != NULL && note->reason.data == NULL &&
               note->description.data == NULL;
    }
    return note->redrive_count == 0 || !is_named(name, REDRIVE_COUNT_NAME);
}

/* With a `wanted` name that is present, passes over all others. */
AMQP_INLINE bool next_sent(struct property_walk *walk, struct nixie_bytes wanted,
                           struct nixie_bytes *name, struct amqp_item *value)
{
    const struct nixie_bytes edits = walk->note->edits;
    bool failed = false;
    struct amqp_reader entries = amqp_reader_of(walk->sent, &failed);
    while (amqp_more(&entries)) {
        const struct nixie_bytes key = amqp_read(&entries).bytes;
        const struct amqp_item item = amqp_read(&entries);
        if (wanted.data != NULL && !is_named(key, wanted)) {
            continue;
        }
        struct edit edit;
        *value = item;
        if (!failed && (edits.size == 0 || !edits_find(edits, key, &edit)) &&
            admit(walk->note, key, value)) {
            walk->sent = amqp_rest(&entries);
            *name = key;
            return true;
        }
    }
    walk->sent = BYTES_ABSENT;
    return false;
}

static bool show_edit(const struct nixie_note *note, const struct edit *edit,
                      struct nixie_bytes *name, struct amqp_item *value)
{
    *value = amqp_item_of(edit->value);
    if (edit->value.data == NULL || edit_is_system(edit) || !admit(note, edit->name, value)) {
        return false;
    }
    *name = edit->name;
    return true;
}

static bool next_added(struct property_walk *walk, struct nixie_bytes *name,
                       struct amqp_item *value)
{
    const struct nixie_note *note = walk->note;
    while (walk->next_added < ADDED_COUNT) {
        const unsigned added = walk->next_added++;
        if (added == ADDED_REDRIVE_COUNT) {
            amqp_store(walk->redrive_count, min_u64(note->redrive_count, INT32_MAX), 4);
            *name = REDRIVE_COUNT_NAME;
            *value = (struct amqp_item){
                .type = AMQP_INT, .code = AMQP_CODE_INT, .bytes = bytes_of(walk->redrive_count, 4)};
            return note->redrive_count > 0;
        }
        const bool is_reason = added == ADDED_REASON;
        const struct nixie_bytes text = is_reason ? note->reason : note->description;
        if (text.data != NULL) {
            *name = is_reason ? REASON_NAME : DESCRIPTION_NAME;
            *value =
                walk->cause_form == CAUSE_AS_TEXT
                    ? string_item(text)
                    : cause_value(note->edits, is_reason ? EDIT_REASON : EDIT_DESCRIPTION, text);
            return true;
        }
    }
    return false;
}

bool property_walk_next(struct property_walk *walk, struct nixie_bytes *name,
                        struct amqp_item *value)
{
    if (next_sent(walk, BYTES_ABSENT, name, value)) {
        return true;
    }
    while (walk->next_edit < edits_count(walk->note->edits)) {
        const struct edit edit = edits_at(walk->note->edits, walk->next_edit++);
        if (show_edit(walk->note, &edit, name, value)) {
            return true;
        }
    }
    return next_added(walk, name, value);
}

bool property_walk_find(struct property_walk *walk, struct nixie_bytes *name,
                        struct amqp_item *value)
{
    const struct nixie_bytes wanted = name->data != NULL ? *name : BYTES("");
    struct edit edit;
    if (edits_find(walk->note->edits, wanted, &edit) ? show_edit(walk->note, &edit, name, value)
                                                     : next_sent(walk, wanted, name, value)) {
        return true;
    }
    for (struct nixie_bytes added; next_added(walk, &added, value);) {
        if (is_named(added, wanted)) {
            *name = added;
            return true;
        }
    }
    return false;
}

bool nixie_message_property(const struct nixie_message *message, struct nixie_bytes name,
                            struct nixie_value *value)
{
    struct property_walk walk;
    struct amqp_item item;
    property_walk_begin(&walk, message);
    if (!property_walk_find(&walk, &name, &item)) {
        return false;
    }
    *value = amqp_to_value(&item);
    return true;
}

void properties_write(struct amqp_writer *writer, const struct stored *stored,
                      const struct nixie_note *note, enum cause_form cause_form)
{
    if (note->edits.size > 0 || note->redrive_count > 0 ||
        (stored->flags & STORED_RESERVED_NAMES)) {
        struct property_walk walk;
        struct nixie_bytes name;
        struct amqp_item value;
        property_walk_open(&walk, stored, note);
        walk.cause_form = cause_form;
        while (property_walk_next(&walk, &name, &value)) {
            amqp_write_string(writer, name);
            amqp_write_item(writer, &value);
        }
        return;
    }
    /* Nothing can hide one of the sender's, so they need not be read. */
    amqp_write_encoded(writer, stored->properties.bytes, stored->properties.count);
    if (note->reason.data != NULL) {
        amqp_write_string(writer, REASON_NAME);
        amqp_write_string(writer, note->reason);
    }
    if (note->description.data != NULL) {
        amqp_write_string(writer, DESCRIPTION_NAME);
        amqp_write_string(writer, note->description);
    }
}
