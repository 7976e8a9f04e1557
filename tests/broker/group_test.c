#include "core/broker/state/groups.h"
#include "tests/base/seed.h"
#include "tests/broker/rig.h"

static void die(const char *path, const char *body, const char *reason, const char *description)
{
    SEND(path, body);
    OK(AMEND(rig_receive(path), NIXIE_DEAD_LETTER, .reason = nixie_text(reason),
             .description = nixie_text(description)));
}

/* A reason that no masking joins with another. */
static const char *one_off(size_t number)
{
    char *text = rig_format("fault of a kind xxxx");
    for (char *at = strchr(text, 'x'); *at != '\0'; at++, number /= 20) {
        *at = (char)('g' + number % 20);
    }
    return text;
}

/* Imports dead letters whose reasons are `one_off` of `first`, `first + step` and so on. */
static void import(const char *path, size_t count, size_t first, size_t step)
{
    struct letter *letters = rig_allocate(count * sizeof *letters);
    struct nixie_death *deaths = rig_allocate(count * sizeof *deaths);
    for (size_t i = 0; i < count; i++) {
        letters[i].body = "a";
        deaths[i].reason = nixie_text(one_off(first + i * step));
    }
    struct nixie_request request = rig_send_request(letters, count);
    request.op = NIXIE_OP_IMPORT;
    request.send.deaths = deaths;
    OK(rig_call(path, request)->error.status);
}

static const struct nixie_groups *groups_of(const char *path)
{
    const struct nixie_request *request = CALL(path, .op = NIXIE_OP_LIST_GROUPS);
    OK(request->error.status);
    return &request->groups;
}

/* "q: reason / description = 2; ..." */
static const char *listing(const char *path)
{
    const struct nixie_groups *list = groups_of(path);
    const char *text = "";
    for (size_t i = 0; i < list->count; i++) {
        const struct nixie_group *group = &list->groups[i];
        text = rig_format("%s%s%s: %s / %s = %lu", text, i > 0 ? "; " : "", group->path,
                          rig_string(group->reason), rig_string(group->description), group->count);
    }
    return text;
}

static uint64_t count_in(const char *path, uint64_t id)
{
    const struct nixie_selection selection = {.group = id};
    return CALL(path, .op = NIXIE_OP_COUNT, .peek.selection = &selection)->peek.match_count;
}

RULE(groups, one_cause_is_one_group_whose_id_selects_it_and_survives_a_restart)
{
    rig_queue("q", "");
    die("q", "a", "Card 1200 has expired", NULL);
    die("q", "b", "Failed", "Payment 7 was declined");
    die("q", "c", "Failed", "No answer from 10.0.0.1");
    die("q", "d", "Failed", "Payment 8 was declined");
    die("q", "e", "Card 1201 has expired", NULL);
    die("q", "f", "Failed", "Payment 9 was declined");
    const char *expected =
        "q: Failed / Payment <*> was declined = 3; q: Card <*> has expired /  = 2; "
        "q: Failed / No answer from <*> = 1";
    TEXT(listing("q"), expected);
    const uint64_t id = groups_of("q")->groups[0].id;
    rig_restart(0);
    TEXT(listing(NULL), expected);
    EQ(groups_of("q" DLQ)->groups[0].id, id);
    EQ(groups_of("q" TDLQ)->count, 0);
    EQ(REDRIVE("q" DLQ, .selection.group = id).taken, 3);
    TEXT(rig_drain("q"), "b d f");
    TEXT(listing("q"), "q: Card <*> has expired /  = 2; q: Failed / No answer from <*> = 1");
    EQ(STATUS("none", .op = NIXIE_OP_LIST_GROUPS), NIXIE_NOT_FOUND);
}

RULE(groups, used_up_attempts_group_by_the_last_error_and_are_found_by_it)
{
    rig_queue("q", "MaxDeliveryCount=1");
    const char *errors[] = {"No answer after 5 ms", "Bad price", "No answer after 7 ms"};
    for (size_t i = 0; i < COUNT_OF(errors); i++) {
        SEND("q", rig_format("%zu", i));
        OK(AMEND(rig_receive("q"), NIXIE_ABANDON,
                 .properties = rig_map(STRING("error", errors[i]))));
    }
    rig_restart(0);
    TEXT(listing("q"), "q:  / No answer after <*> ms = 2; q:  / Bad price = 1");
    const struct nixie_conditions conditions = {.description = BYTES("answer")};
    TEXT(rig_bodies(rig_search("q" DLQ, &(struct nixie_selection){.conditions = &conditions})),
         "0 2");
}

RULE(groups, times_trend_and_example_follow_the_dead_letters)
{
    rig_queue("q", "");
    const uint64_t first_ms = rig_now();
    die("q", "a", "bad", NULL);
    rig_advance(HOUR_MS);
    die("q", "b", "bad", NULL);
    die("q", "c", "bad", NULL);
    rig_advance(10 * MINUTE_MS);
    die("q", "d", "bad", NULL);
    const uint64_t last = rig.sequence_number;
    rig_advance(MINUTE_MS);
    const struct nixie_group *group = groups_of("q")->groups;
    EQ(group->first_ms, first_ms);
    EQ(group->last_ms, rig_now() - MINUTE_MS);
    EQ(group->example_sequence_number, last);
    for (size_t i = 0; i < NIXIE_TREND_MINUTES; i++) {
        EQ(group->trend[i], i == 58 ? 1 : i == 48 ? 2 : 0);
    }
    OK(rig_remove("q" DLQ, last, NIXIE_REMOVE_DELETE));
    group = groups_of("q")->groups;
    EQ(group->example_sequence_number, last - 3);
    EQ(group->trend[58], 0);
}

RULE(groups, a_topic_lists_its_subscriptions_and_partitions_add_up)
{
    rig_topic("t", "");
    rig_subscription(SUB("s"), "");
    rig_queue("q", "EnablePartitioning=true");
    import(SUB("s") DLQ, 2, 0, 0);
    for (int i = 0; i < 40; i++) {
        die("q", "a", i < 30 ? "bad" : "late", NULL);
    }
    TEXT(listing("t"), SUB("s") ": fault of a kind gggg /  = 2");
    TEXT(listing("q"), "q: bad /  = 30; q: late /  = 10");
    const struct nixie_groups *list =
        &CALL(NULL, .op = NIXIE_OP_LIST_GROUPS, .groups.per_entity_max = 1)->groups;
    EQ(list->count, 2);
    EQ(list->other_count, 10);
}

RULE(groups, a_flood_of_one_offs_hides_no_large_group_that_comes_later)
{
    enum { FLOOD = 4000, LARGE = 150000 };
    rig_queue("q", "");
    import("q" DLQ, FLOOD, 0, 1);
    for (size_t i = 0; i < 20; i++) {
        import("q" DLQ, 2, LARGE, 0);
        import("q" DLQ, 200, FLOOD + 200 * i, 1);
    }
    for (int run = 0; run < 2; run++) {
        rig_advance(SECOND_MS);
        const struct nixie_groups *list = groups_of("q");
        EQ(list->count, NIXIE_GROUPS_MAX);
        TEXT(rig_string(list->groups[0].reason), one_off(LARGE));
        EQ(list->groups[0].count, 40);
        EQ(list->other_count, 2 * FLOOD - (NIXIE_GROUPS_MAX - 1));
        rig_restart(0);
    }
}

RULE(groups, hidden_groups_come_out_once_there_is_room)
{
    rig_queue("q", "");
    import("q" DLQ, GROUPS_MAX + 5, 0, 1);
    EQ(PURGE("q" DLQ, .limit = GROUPS_MAX).taken, GROUPS_MAX);
    rig_advance(SECOND_MS);
    EQ(groups_of("q")->count, 5);
    EQ(groups_of("q")->other_count, 0);
    EQ(count_in("q" DLQ, groups_of("q")->groups[4].id), 1);
}

/* The table alone, with messages that come and go on both sides of a recount's cursor. */
Test(groups, every_count_is_exact_through_any_churn)
{
    enum { MESSAGES = 8000, IDS = 3 * GROUPS_MAX };
    static uint64_t ids[MESSAGES];
    static uint64_t counts[IDS + 1];
    uint64_t random = test_seed("groups");
    struct groups *groups = NULL;
    size_t recounts = 0;
    for (size_t step = 0; step < 200000; step++) {
        const uint64_t at = random_next(&random) % MESSAGES;
        if (ids[at] != 0) {
            groups_remove(&groups, (struct group_member){ids[at], at, at * SECOND_MS});
            counts[ids[at]]--;
            ids[at] = 0;
        } else {
            const uint64_t kinds = 1 + random_next(&random) % IDS;
            counts[ids[at] = 1 + random_next(&random) % kinds]++;
            groups_add(&groups, (struct group_member){ids[at], at, at * SECOND_MS}, 1);
        }
        if (groups_need_recount(groups) && groups->recount == NULL) {
            groups_begin_recount(groups);
        }
        if (groups == NULL || groups->recount == NULL) {
            continue;
        }
        uint64_t next = groups->recount_from;
        while (next < MESSAGES && ids[next] == 0) {
            next++;
        }
        if (next < MESSAGES) {
            groups_recount(groups, (struct group_member){ids[next], next, next * SECOND_MS});
            continue;
        }
        groups_end_recount(groups);
        recounts++;
        uint64_t total = groups->table.other_count;
        for (const struct group *group = NULL; (group = groups_next(groups, group)) != NULL;) {
            cr_assert_eq(group->count, counts[group->id]);
            cr_assert(group->example == 0 || ids[group->example] == group->id);
            total += group->count;
        }
        cr_assert_eq(total, groups->count);
        cr_assert_leq(groups->table.by_id.count, GROUPS_MAX);
    }
    cr_assert_gt(recounts, 10);
    groups_destroy(groups);
}

RULE(newest, the_order_is_that_of_death_across_partitions_and_pages)
{
    enum { COUNT = 150, PAGE = 40 };
    rig_queue("q", "EnablePartitioning=true LockDuration=PT5M");
    struct seen *seen[COUNT];
    for (size_t i = 0; i < COUNT; i++) {
        SEND("q", "a");
        seen[i] = rig_receive("q");
    }
    for (size_t i = 0; i < COUNT; i++) {
        rig_advance(1);
        OK(rig_settle(seen[i * 7 % COUNT], NIXIE_DEAD_LETTER));
    }
    const struct nixie_position *after = NULL;
    for (size_t left = COUNT; left > 0;) {
        const struct nixie_newest *page = &CALL("q" DLQ, .op = NIXIE_OP_LIST_NEWEST,
                                                .newest = {.after = after, .count_max = PAGE})
                                               ->newest;
        EQ(page->count, min_u64(left, PAGE));
        for (size_t i = 0; i < page->count; i++) {
            after = &page->positions[i];
            EQ(after->sequence_number, seen[--left * 7 % COUNT]->message.sequence_number);
        }
    }
}

RULE(newest, those_of_one_instant_go_by_number)
{
    rig_queue("q", "");
    import("q" DLQ, 4000, 0, 0);
    import("q" DLQ, 4000, 0, 0);
    const struct nixie_newest *first = &CALL("q" DLQ, .op = NIXIE_OP_LIST_NEWEST)->newest;
    const struct nixie_newest *second =
        &CALL("q" DLQ, .op = NIXIE_OP_LIST_NEWEST, .newest.after = &first->positions[4095])->newest;
    EQ(first->count + second->count, 8000);
    for (size_t i = 0; i < 8000; i++) {
        EQ((i < 4096 ? first->positions[i] : second->positions[i - 4096]).sequence_number,
           first->positions[0].sequence_number - i);
    }
}
