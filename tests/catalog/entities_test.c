#include <stdio.h>

#include "core/base/buffer.h"
#include "tests/catalog/rig.h"

TestSuite(entities, .init = rig_open, .fini = rig_close);

static const char *list(const char *topic, unsigned kinds, size_t skip, size_t count_max)
{
    static struct buffer text;
    ASSERT_OK(rig_call(
        topic, (struct nixie_request){.op = NIXIE_OP_LIST_ENTITIES,
                                      .entity = {kinds, .skip = skip, .count_max = count_max}}));
    text.size = 0;
    for (size_t i = 0; i < rig.request.entity.count; i++) {
        buffer_printf(&text, "%s ", rig.request.entity.entities[i].path);
    }
    buffer_printf(&text, "%s", rig.request.entity.more ? "..." : ".");
    return (const char *)text.data;
}

Test(entities, queues_and_topics_share_one_space_of_names_in_any_letter_case)
{
    rig_create("Orders", NIXIE_QUEUE, "");
    cr_assert_str_eq(rig_changes(), "+Orders");
    ASSERT_REFUSED(rig_put("ORDERS", NIXIE_QUEUE, NIXIE_CREATE, ""), NIXIE_EXISTS, "'Orders'");
    ASSERT_REFUSED(rig_put("orders", NIXIE_TOPIC, NIXIE_CREATE_OR_UPDATE, ""), NIXIE_EXISTS,
                   "as a queue");
    ASSERT_REFUSED(rig_put("orders", NIXIE_TOPIC, NIXIE_UPDATE, ""), NIXIE_NOT_FOUND,
                   "The messaging entity 'orders' could not be found.");
    cr_assert_str_eq(rig_get("orders")->address.path, "Orders");
}

Test(entities, the_path_must_suit_the_kind)
{
    rig_create("q", NIXIE_QUEUE, "");
    ASSERT_REFUSED(rig_put("x", 0, NIXIE_CREATE, ""), NIXIE_INVALID, "as a queue or as a topic");
    ASSERT_REFUSED(rig_put("t/Subscriptions/s", NIXIE_QUEUE, NIXIE_CREATE, ""), NIXIE_INVALID,
                   "Only a subscription");
    ASSERT_REFUSED(rig_put("q/Subscriptions/s", 0, NIXIE_CREATE, ""), NIXIE_NOT_FOUND, "'q'");
    ASSERT_REFUSED(rig_put("q;poison", 0, NIXIE_UPDATE, ""), NIXIE_NOT_ALLOWED, "subqueues");
    ASSERT_REFUSED(rig_delete("q/$DeadLetterQueue"), NIXIE_NOT_ALLOWED, "subqueues");
    ASSERT_REFUSED(rig_delete(NULL), NIXIE_INVALID, "no entity");
}

Test(entities, an_update_changes_only_what_it_sets_and_leaves_older_versions_alone)
{
    rig_create("q", NIXIE_QUEUE, "LockDuration=PT5S MaxDeliveryCount=3 UserMetadata=a");
    struct definition *first = definition_retain(rig.changes->definition);
    ASSERT_OK(rig_put("q", 0, NIXIE_UPDATE, "MaxDeliveryCount UserMetadata=b"));
    const struct definition *second = rig_get("q");
    cr_assert_eq(second->settings.lock_duration_ms, 5000);
    cr_assert_eq(second->settings.max_delivery_count, 10);
    cr_assert_eq(first->settings.max_delivery_count, 3);
    cr_assert_str_eq(first->settings.user_metadata->text, "a");
    cr_assert(second->id == first->id && second->usage == first->usage);
    cr_assert_gt(second->updated_ms, first->updated_ms, "although the clock stood still");
    definition_release(first);
}

Test(entities, an_update_of_a_version_that_is_gone_is_refused)
{
    rig_create("q", NIXIE_QUEUE, "");
    const struct nixie_request update = {
        .op = NIXIE_OP_PUT_ENTITY, .entity = {.mode = NIXIE_UPDATE, .if_updated_ms = rig.now_ms}};
    ASSERT_OK(rig_call("q", update));
    ASSERT_REFUSED(rig_call("q", update), NIXIE_BUSY, "has changed");
}

Test(entities, fixed_settings_may_be_repeated_but_not_changed)
{
    rig_create("q", NIXIE_QUEUE, "RequiresSession=true");
    ASSERT_OK(rig_put("q", 0, NIXIE_UPDATE, "RequiresSession=true EnablePartitioning=false"));
    ASSERT_REFUSED(rig_put("q", 0, NIXIE_UPDATE, "RequiresSession"), NIXIE_INVALID,
                   "RequiresSession property of an existing Queue cannot be changed");
    ASSERT_REFUSED(rig_put("q", 0, NIXIE_UPDATE, "EnablePartitioning=1"), NIXIE_INVALID, "Enable");
    ASSERT_REFUSED(rig_put("q", 0, NIXIE_UPDATE, "RequiresDuplicateDetection=1"), NIXIE_INVALID,
                   "Duplicate");
}

Test(entities, an_update_is_checked_together_with_what_stays)
{
    rig_create("q", NIXIE_QUEUE, "PoisonHandling.RetryCycleMaxDelay=PT1H");

    ASSERT_REFUSED(rig_put("q", 0, NIXIE_UPDATE, "PoisonHandling.RetryCycleDelay=PT2H"),
                   NIXIE_INVALID, "(PT1H) must be at least RetryCycleDelay (PT2H)");
}

Test(entities, a_forward_target_must_exist_only_when_it_is_set_or_changed)
{
    ASSERT_REFUSED(rig_put("a", NIXIE_QUEUE, NIXIE_CREATE, "ForwardTo=b"), NIXIE_INVALID,
                   "'b' does not exist");
    rig_create("b", NIXIE_TOPIC, "");
    rig_create("a", NIXIE_QUEUE, "ForwardTo=sb://host:1/B");
    cr_assert_str_eq(rig_get("a")->forward_to->path, "B");
    ASSERT_OK(rig_delete("b"));
    ASSERT_OK(rig_put("a", 0, NIXIE_UPDATE, "ForwardTo=b LockDuration=PT1S"));
    ASSERT_REFUSED(rig_put("a", 0, NIXIE_UPDATE, "ForwardDeadLetteredMessagesTo=b"), NIXIE_INVALID,
                   "'b' does not exist");
    ASSERT_OK(rig_put("a", 0, NIXIE_UPDATE, "ForwardTo="));
    cr_assert_null(rig_get("a")->forward_to);
}

Test(entities, forwarding_may_go_round_through_others_but_not_straight_back)
{
    rig_create("a", NIXIE_QUEUE, "");
    rig_create("b", NIXIE_QUEUE, "ForwardTo=a");
    ASSERT_OK(rig_put("a", 0, NIXIE_UPDATE, "ForwardTo=b"));
    ASSERT_REFUSED(rig_put("a", 0, NIXIE_UPDATE, "ForwardTo=A"), NIXIE_INVALID, "to itself");
}

Test(entities, a_subscription_takes_after_its_topic_and_goes_before_it)
{
    rig_create("Top", NIXIE_TOPIC, "EnablePartitioning=true");
    const uint64_t topic_id = rig_get("top")->id;
    rig_create("top/subscriptions/b", NIXIE_SUBSCRIPTION, "");
    cr_assert_str_eq(rig_changes(), "+Top/Subscriptions/b +Top/Subscriptions/b:$Default");
    cr_assert_eq(rig.changes->definition->partition_count, PARTITION_COUNT);
    cr_assert_eq(rig.changes->definition->topic_id, topic_id);
    rig_create("top/subscriptions/a", NIXIE_SUBSCRIPTION, "");
    rig_create("top/other", NIXIE_QUEUE, "");

    ASSERT_OK(rig_delete("top"));
    cr_assert_str_eq(rig_changes(), "-Top/Subscriptions/a -Top/Subscriptions/b -Top");
    cr_assert_eq(rig_compact(), 2, "only the queue and the last id are left");
}

Test(entities, lists_are_sorted_paged_and_of_the_kinds_asked_for)
{
    const char *const topics[] = {"t", "t-", "t/x", "U"};
    for (size_t i = 0; i < COUNT_OF(topics); i++) {
        rig_create(topics[i], NIXIE_TOPIC, "");
    }
    const char *const subscriptions[] = {"t/Subscriptions/B", "t/x/Subscriptions/c",
                                         "t-/Subscriptions/d", "t/Subscriptions/a"};
    for (size_t i = 0; i < COUNT_OF(subscriptions); i++) {
        rig_create(subscriptions[i], NIXIE_SUBSCRIPTION, "");
    }
    rig_create("z", NIXIE_QUEUE, "");
    rig_create("A", NIXIE_QUEUE, "");
    cr_assert_str_eq(list(NULL, NIXIE_QUEUE, 0, 0), "A z .");
    cr_assert_str_eq(list(NULL, NIXIE_TOPIC, 1, 2), "t- t/x ...");
    cr_assert_str_eq(list(NULL, NIXIE_QUEUE | NIXIE_TOPIC, 4, 2), "U z .");
    cr_assert_str_eq(list(NULL, 0, SIZE_MAX, 1), ".");
    cr_assert_str_eq(list("T", 0, 0, 0), "t/Subscriptions/a t/Subscriptions/B .");
    cr_assert_str_eq(list("t", 0, 1, 5), "t/Subscriptions/B .");
    cr_assert_str_eq(list("u", 0, 0, 0), ".");
}

Test(entities, a_restart_brings_everything_back_and_no_id_is_used_twice)
{
    rig_create("t", NIXIE_TOPIC, "MaxSizeInMegabytes=1 EnableExpress=true");
    rig_create("t/Subscriptions/s", NIXIE_SUBSCRIPTION,
               "ForwardTo=sb://h/t UserMetadata=a=b PoisonHandling.RetryCycleJitter=0.1");
    rig_create("gone", NIXIE_QUEUE, "");
    const uint64_t gone_id = rig_get("gone")->id;
    struct catalog_change *idle = catalog_delete(rig.catalog, gone_id);
    cr_assert_eq(idle->type, CHANGE_DELETE);
    catalog_changes_free(idle);
    cr_assert_null(catalog_delete(rig.catalog, gone_id));

    cr_assert(rig_restart());
    cr_assert_str_eq(rig_changes(), "+t +t/Subscriptions/s +t/Subscriptions/s:$Default +");
    cr_assert_str_eq(rig_setting("t", "EnableExpress"), "true");
    cr_assert_str_eq(rig_setting("t/Subscriptions/s", "ForwardTo"), "sb://h/t");
    cr_assert_str_eq(rig_setting("t/Subscriptions/s", "UserMetadata"), "a=b");
    const struct definition *subscription = rig_get("t/Subscriptions/s");
    cr_assert(subscription->settings.poison.enabled && subscription->created_ms == rig.now_ms);
    cr_assert_eq(subscription->settings.poison.cycle_jitter, 0.1);
    cr_assert_str_eq(subscription->forward_to->path, "t");
    rig_create("gone", NIXIE_QUEUE, "");
    cr_assert_gt(rig_get("gone")->id, gone_id);
}

Test(entities, a_row_that_is_cut_short_stops_the_restart)
{
    rig_create("t", NIXIE_TOPIC, "UserMetadata=x");
    rig_create("t/Subscriptions/s", NIXIE_SUBSCRIPTION, "");
    const size_t row_count = rig_compact();
    for (size_t i = 0; i < row_count; i++) {
        const size_t size = rig.rows[i].size;
        for (size_t cut = 0; cut < size; cut++) {
            rig.rows[i].size = cut;
            cr_assert_not(rig_restart(), "row %zu of %zu bytes", i, cut);
            cr_assert_not_null(strstr(rig.request.error.text, "damaged"));
        }
        rig.rows[i].size = size;
    }
    cr_assert(rig_restart());
}

Test(entities, a_topic_has_a_limit_of_subscriptions)
{
    rig_create("t", NIXIE_TOPIC, "");
    for (int i = 0; i < NIXIE_SUBSCRIPTIONS_MAX; i++) {
        char path[64];
        (void)snprintf(path, sizeof path, "t/Subscriptions/%d", i);
        rig_create(path, NIXIE_SUBSCRIPTION, "");
    }
    ASSERT_REFUSED(rig_put("t/Subscriptions/x", 0, NIXIE_CREATE, ""), NIXIE_FULL, "10000");
    ASSERT_OK(rig_delete("t/Subscriptions/7"));
    ASSERT_OK(rig_put("t/Subscriptions/x", 0, NIXIE_CREATE, ""));
}

Test(entities, the_namespace_has_a_limit_of_entities_and_lists_them_all_in_order)
{
    const struct nixie_request create = {.op = NIXIE_OP_PUT_ENTITY, .entity.kinds = NIXIE_QUEUE};
    for (uint64_t i = 0; i < NIXIE_ENTITIES_MAX; i++) {
        char path[16];
        (void)snprintf(path, sizeof path, "%06u", (unsigned)(i * 7919 % NIXIE_ENTITIES_MAX));
        ASSERT_OK(rig_call(path, create));
    }
    ASSERT_REFUSED(rig_call("more", create), NIXIE_FULL, "250000");
    cr_assert_str_eq(list(NULL, 0, 123456, 2), "123456 123457 ...");
    cr_assert_str_eq(list(NULL, 0, 249999, 2), "249999 .");
}
