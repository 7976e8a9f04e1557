#include <stdlib.h>

#include "net/http/api/finder.h"
#include "net/json/message.h"

enum { LIMIT_DEFAULT = 100, EXAMPLE_BODY_BYTES = 256 };

static struct json_object *group_to_json(const struct nixie_group *group)
{
    struct json_object *object = json_object_new_object();
    json_put(object, "id", json_of_group_id(group->id));
    json_put_text(object, "entity", group->path);
    json_put_text(object, "place", api_place_names[group->place]);
    json_put_flag(object, "forwarded", group->place == NIXIE_MAIN);
    json_put_count(object, "count", group->count);
    json_put_flag(object, "partial", group->partial);
    json_put(object, "reason", json_of_bytes(group->reason));
    json_put(object, "description", json_of_bytes(group->description));
    json_put(object, "first_seen", json_of_time(group->first_ms));
    json_put(object, "last_seen", json_of_time(group->last_ms));
    struct json_object *trend = json_object_new_array();
    for (size_t i = 0; i < NIXIE_TREND_MINUTES; i++) {
        json_object_array_add(trend, json_object_new_uint64(group->trend[i]));
    }
    json_put(object, "trend", json_frozen(trend));
    json_put_count(object, "example_sequence_number", group->example_sequence_number);
    return object;
}

static bool share_place(const struct nixie_group *a, const struct nixie_group *b)
{
    return a->place == b->place && strcmp(a->path, b->path) == 0;
}

static void put_example(const struct nixie_groups *list, const struct nixie_group *first,
                        const struct nixie_message *message, struct json_object *array)
{
    for (const struct nixie_group *group = first; group < list->groups + list->count; group++) {
        if (group->example_sequence_number == message->sequence_number &&
            share_place(group, first)) {
            json_put(json_element(array, (size_t)(group - list->groups)), "example",
                     json_frozen(finder_message_to_json(message, EXAMPLE_BODY_BYTES, true)));
        }
    }
}

/* One peek serves all the groups of a place. An example that has just gone is left out. */
static void put_examples(struct nixie_port *port, const struct nixie_groups *list,
                         struct json_object *array)
{
    bool is_served[NIXIE_GROUPS_MAX] = {0};
    uint64_t numbers[NIXIE_GROUPS_MAX];
    for (size_t i = 0; i < list->count; i++) {
        const struct nixie_group *first = &list->groups[i];
        struct nixie_selection selection = {.sequence_numbers = numbers};
        struct nixie_address address;
        struct nixie_error ignored;
        if (is_served[i] || !nixie_address_parse(nixie_text(first->path), &address, &ignored)) {
            continue;
        }
        address.place = first->place;
        for (size_t j = i; j < list->count; j++) {
            if (share_place(first, &list->groups[j])) {
                is_served[j] = true;
                numbers[selection.sequence_number_count++] =
                    list->groups[j].example_sequence_number;
            }
        }
        for (uint64_t from = 1; from != 0;) {
            struct nixie_request request = {
                .op = NIXIE_OP_PEEK,
                .address = &address,
                .peek = {.from_sequence_number = from, .selection = &selection}};
            from = nixie_call(port, &request) == NIXIE_OK ? request.peek.next_sequence_number : 0;
            for (size_t j = 0; request.peek.batch != NULL && j < request.peek.batch->count; j++) {
                put_example(list, first, &request.peek.batch->messages[j], array);
            }
            nixie_request_release(port, &request);
        }
    }
}

bool api_list_groups(struct api_call *call)
{
    uint64_t limit = LIMIT_DEFAULT;
    uint64_t per_entity = 0;
    bool examples = true;
    bool forwarded = false;
    if (!json_read_count(call->query, "limit", 1, NIXIE_GROUPS_MAX, &limit, &call->error) ||
        !json_read_count(call->query, "per_entity", 1, NIXIE_GROUPS_MAX, &per_entity,
                         &call->error) ||
        !json_read_flag(call->query, "examples", &examples, &call->error) ||
        !json_read_flag(call->query, "forwarded", &forwarded, &call->error) ||
        !api_ask(call, (struct nixie_request){.op = NIXIE_OP_LIST_GROUPS,
                                              .address = call->address,
                                              .groups = {.count_max = limit,
                                                         .per_entity_max = per_entity,
                                                         .forwarded = forwarded}})) {
        return false;
    }
    const struct nixie_groups *list = &call->asked.groups;
    json_put_count(call->reply, "other_count", list->other_count);
    struct json_object *array = json_put_array(call->reply, "groups");
    for (size_t i = 0; i < list->count; i++) {
        json_object_array_add(array, group_to_json(&list->groups[i]));
    }
    if (examples) {
        put_examples(http_port(call->request), list, array);
    }
    return true;
}
