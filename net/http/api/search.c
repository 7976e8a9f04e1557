/* Searching and counting the dead letters of many entities: both DLQs of each, and those that were
 * forwarded into it. */
#include <stdlib.h>
#include <strings.h>

#include "net/http/api/finder.h"

struct places {
    struct nixie_address *all;
    size_t count, capacity;
};

static int by_name(const void *left, const void *right)
{
    const struct nixie_address *a = left;
    const struct nixie_address *b = right;
    const int order = strcasecmp(a->path, b->path);
    return order != 0 ? order : (int)a->place - (int)b->place;
}

static void add_places(struct places *places, const struct nixie_entity *entity,
                       enum nixie_place named)
{
    const struct nixie_stats *stats = &entity->stats;
    const uint64_t counts[] = {[NIXIE_MAIN] = stats->forwarded_dead_letter,
                               [NIXIE_DLQ] = stats->dead_letter,
                               [NIXIE_TRANSFER_DLQ] = stats->transfer_dead_letter};
    for (size_t place = 0; place < COUNT_OF(counts); place++) {
        struct nixie_address address;
        struct nixie_error ignored;
        if (counts[place] > 0 && (named == NIXIE_MAIN || named == place) &&
            nixie_address_parse(nixie_text(entity->path), &address, &ignored)) {
            address.place = (enum nixie_place)place;
            ARRAY_RESERVE(places->all, places->capacity, places->count + 1);
            places->all[places->count++] = address;
        }
    }
}

static bool list_places(struct api_call *call, struct places *places)
{
    struct nixie_address whole = call->parsed_address;
    whole.place = NIXIE_MAIN;
    const struct nixie_request one = {.op = NIXIE_OP_GET_ENTITY, .address = &whole};
    const struct nixie_request many = {.op = NIXIE_OP_LIST_ENTITIES,
                                       .address = call->address != NULL ? &whole : NULL,
                                       .entity.kinds = NIXIE_QUEUE | NIXIE_SUBSCRIPTION};
    if ((call->address != NULL && !api_ask(call, one)) ||
        ((call->address == NULL || call->asked.entity.entities->kind == NIXIE_TOPIC) &&
         !api_ask(call, many))) {
        return false;
    }
    for (size_t i = 0; i < call->asked.entity.count; i++) {
        add_places(places, &call->asked.entity.entities[i], call->parsed_address.place);
    }
    if (places->count > 0) {
        qsort(places->all, places->count, sizeof *places->all, by_name);
    }
    return true;
}

/* One place that cannot be read does not end the search, but the caller must know of it. */
static bool search_place(struct finder *finder)
{
    struct api_call *call = finder->call;
    const bool wants_forwarded = finder->wanted.selection.forwarded;
    finder->wanted.selection.forwarded |= finder->address.place == NIXIE_MAIN;
    const bool searched = finder_fill(finder);
    finder->wanted.selection.forwarded = wants_forwarded;
    if (searched) {
        return true;
    }
    const enum nixie_status status = call->error.status;
    if (status == NIXIE_NOT_ALLOWED) {
        error_set(&call->error, status, "%s: %s", finder->address.path, call->error.text);
        json_object_array_add(json_at(call->reply, "unsearched"),
                              json_of_bytes(nixie_text(call->error.text)));
    }
    finder->place_is_done = true;
    return status == NIXIE_NOT_ALLOWED || status == NIXIE_NOT_FOUND;
}

static bool search_places(struct finder *finder)
{
    struct places places = {0};
    struct nixie_address from = {0};
    bool going = finder_read_cursor(finder, &from) && list_places(finder->call, &places);
    json_put_array(finder->call->reply, "unsearched");
    finder->names_entity = true;
    finder->place_is_done = true;
    bool has_searched = false;
    for (size_t i = 0; going && finder->place_is_done && i < places.count; i++) {
        const int order = by_name(&places.all[i], &from);
        if (order < 0) {
            continue;
        }
        finder->address = places.all[i];
        finder->at = order == 0 ? finder->at : (struct nixie_position){0};
        finder->place_is_done = false;
        going = (has_searched && finder_is_full(finder)) || search_place(finder);
        has_searched = true;
    }
    free(places.all);
    return going;
}

bool api_search(struct api_call *call)
{
    struct finder finder;
    const bool searched = finder_begin(&finder, call, false) && search_places(&finder);
    finder_put_cursor(&finder);
    finder_end(&finder);
    return searched;
}

bool api_count(struct api_call *call)
{
    struct finder finder;
    struct nixie_address unused;
    const bool counted =
        finder_begin(&finder, call, true) &&
        (call->address != NULL ? finder_read_cursor(&finder, &unused) && finder_fill(&finder)
                               : search_places(&finder));
    finder_put_cursor(&finder);
    finder_end(&finder);
    return counted;
}
