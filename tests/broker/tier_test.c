#include "tests/broker/rig.h"

enum { LIMIT = NIXIE_STANDARD_MESSAGE_BYTES_MAX };

static void start_as(enum nixie_tier tier)
{
    rig.host.options.tier = tier;
    rig_restart(0);
}

/* A body that makes the encoded message exactly this large. */
static const char *body_for(size_t message_bytes)
{
    const size_t overhead = rig_encode((struct letter){.body = rig_repeat("x", KIB)}).size - KIB;
    return rig_repeat("x", message_bytes - overhead);
}

RULE(tier, standard_takes_256_kibibytes_whatever_is_stored_and_leaves_no_trace)
{
    rig_queue("q", "MaxMessageSizeInKilobytes=2048");
    SEND("q", body_for(LIMIT + 1));
    start_as(NIXIE_TIER_STANDARD);
    SEND("q", body_for(LIMIT));
    EQ(TRY_SEND("q", body_for(LIMIT + 1)), NIXIE_TOO_LARGE);
    HAS(rig.error.text, "the Standard tier");
    EQ(rig_open("q", (struct nixie_link_options){.role = NIXIE_SENDER}, 0)->info.message_bytes_max,
       LIMIT);
    TEXT(rig_receive("q")->body, body_for(LIMIT + 1));
    rig_update("q", "MaxDeliveryCount=3");

    start_as(NIXIE_TIER_PREMIUM);
    SEND("q", body_for(2 * MIB));
}

RULE(tier, standard_keeps_a_lower_limit_and_refuses_sizes_that_azure_would)
{
    start_as(NIXIE_TIER_STANDARD);
    rig_queue("q", "MaxMessageSizeInKilobytes=2 MaxSizeInMegabytes=5120");
    EQ(TRY_SEND("q", body_for(2 * KIB + 1)), NIXIE_TOO_LARGE);
    HAS(rig.error.text, "MaxMessageSizeInKilobytes");
    rig_update("q", "MaxMessageSizeInKilobytes=256");
    const char *const refused[] = {"MaxMessageSizeInKilobytes=257", "MaxSizeInMegabytes=6144",
                                   "MaxSizeInMegabytes=1000"};
    for (size_t i = 0; i < COUNT_OF(refused); i++) {
        EQ(rig_try_put("q", NIXIE_QUEUE, NIXIE_UPDATE, refused[i]), NIXIE_OUT_OF_RANGE);
        EQ(rig_try_put("t", NIXIE_TOPIC, NIXIE_CREATE, refused[i]), NIXIE_OUT_OF_RANGE);
        HAS(rig.error.text, "in the Standard tier");
    }
    start_as(NIXIE_TIER_PREMIUM);
    rig_topic("t", "MaxMessageSizeInKilobytes=257 MaxSizeInMegabytes=6144");
}

RULE(tier, standard_holds_a_sessions_state_to_the_same_limit)
{
    start_as(NIXIE_TIER_STANDARD);
    rig_queue("q", "RequiresSession=true");
    const struct receiver *receiver = rig_accept("q", "s", 0);
    for (size_t size = LIMIT; size <= LIMIT + 1; size++) {
        EQ(STATUS("q", .op = NIXIE_OP_SET_SESSION_STATE,
                  .session = {.id = BYTES("s"),
                              .lock = receiver->info.session_lock,
                              .state = nixie_text(rig_repeat("x", size))}),
           size == LIMIT ? NIXIE_OK : NIXIE_TOO_LARGE);
    }
}
