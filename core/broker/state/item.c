#include "core/broker/state/item.h"

static void hold(struct extents *extents, struct held_item *held, struct item item,
                 void (*moved)(struct held_item *held))
{
    held->item = item;
    held->moved = moved;
    extent_retain(extents->by_index[item.extent], item.size);
    list_append(&extents->held_items, &held->member);
}

void item_write(struct extents *extents, struct held_item *held, struct nixie_bytes bytes,
                void (*moved)(struct held_item *held))
{
    item_release(extents, held);
    if (bytes.size > 0) {
        struct item item = {.size = (uint32_t)bytes.size};
        memcpy(extents_append_item(extents, ITEM_SESSION_STATE, &item), bytes.data, bytes.size);
        hold(extents, held, item, moved);
    }
}

void item_release(struct extents *extents, struct held_item *held)
{
    if (held->item.size > 0) {
        extent_release(extents, extents->by_index[held->item.extent], held->item.size);
        list_remove(&held->member);
        held->item = (struct item){0};
    }
}

void item_pack(const struct extents *extents, const struct held_item *held, struct buffer *out)
{
    pack_number(out, held->item.size);
    if (held->item.size > 0) {
        const struct extent_key key = extents->by_index[held->item.extent]->on_disk->key;
        pack_number(out, key.owner);
        pack_number(out, key.number);
        pack_number(out, held->item.offset);
    }
}

bool item_restore(struct extents *extents, struct held_item *held, struct unpacker *in,
                  extent_finder *find, void *context, void (*moved)(struct held_item *held))
{
    struct item item = {.size = (uint32_t)unpack_at_most(in, NIXIE_MESSAGE_BYTES_MAX)};
    if (item.size == 0) {
        return !in->failed;
    }
    struct extent_key key = {.owner = unpack_number(in)};
    key.number = unpack_number(in);
    item.offset = (uint32_t)unpack_at_most(in, EXTENT_BYTES);
    struct disk_extent *on_disk = find(context, key);
    if (in->failed || !disk_extent_has(on_disk, item.offset, item.size)) {
        return false;
    }
    item.extent = extents_adopt(extents, on_disk, NULL)->index;
    hold(extents, held, item, moved);
    return true;
}

static void was_fetched(struct fetch *fetch)
{
    struct item_read *read = CONTAINER_OF(fetch, struct item_read, fetch);
    struct fetch finished = *fetch;
    if (fetch->cold_count > 0) {
        const struct cold_item *cold = &fetch->cold[0];
        read->bytes = cold->data != NULL ? bytes_of(cold->data, cold->item.size) : BYTES_ABSENT;
    }
    read->done(read);
    fetch_clear(&finished, finished.extents);
    fetch_free(&finished);
}

void item_read(struct extents *extents, const struct held_item *held, struct item_read *read,
               void (*done)(struct item_read *read))
{
    *read = (struct item_read){.bytes = BYTES(""), .done = done};
    if (held->item.size > 0) {
        read->bytes = bytes_of(fetch_add(&read->fetch, extents, held->item, 0), held->item.size);
    }
    fetch_start(&read->fetch, extents, was_fetched);
}
