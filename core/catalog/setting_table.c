#include "core/catalog/setting_table.h"

#include "core/base/memory.h"
#include "core/base/number.h"

enum {
    SENT_TO = NIXIE_QUEUE | NIXIE_TOPIC,
    RECEIVED_FROM = NIXIE_QUEUE | NIXIE_SUBSCRIPTION,
    EVERY_KIND = NIXIE_QUEUE | NIXIE_TOPIC | NIXIE_SUBSCRIPTION,
};

/* In the order of their enums. */
static const char *const statuses[] = {"Active", "Disabled", "SendDisabled", "ReceiveDisabled",
                                       NULL};
static const char *const disposals[] = {"Fault", "Drop", "Reject", "Move", NULL};

/* The rest of the arguments are further members of struct nixie_setting. */
#define SETTING(name_, type_, kinds_, member, ...)                                                 \
    .setting = {.name = (name_), .type = NIXIE_SETTING_##type_, .kinds = (kinds_), __VA_ARGS__},   \
    .offset_bytes = offsetof(struct nixie_settings, member)

/* A setting that Azure lacks, of what is received from. */
#define EXTENSION(name_, type_, member, ...)                                                       \
    SETTING(name_, type_, RECEIVED_FROM, member, .extension = true, __VA_ARGS__)

#define AZURE_ONLY(name_, kinds_, member)                                                          \
    SETTING(name_, BOOLEAN, kinds_, inert.member, .inert = true,                                   \
            .help = "Stored and returned; changes nothing.")

#define NO_CYCLES .inert = true, .help = "Has no meaning: a dead-letter queue has no retry cycles."

#define RETRY_COUNT_RANGE .initial = 5, .max = 1000
#define CYCLE_DELAY_RANGE .initial = 30 * MINUTE_MS, .min = 1, .max = 365 * DAY_MS
#define BACKOFF_RANGE .initial = 1, .min = 1, .max = 1000
#define UNTIL_NEVER(min_ms) .initial = NIXIE_NEVER, .min = (min_ms), .max = NIXIE_NEVER

const struct setting_row setting_table[] = {
    {SETTING("Status", CHOICE, EVERY_KIND, status, .choices = statuses,
             .help = "Whether it takes sends and gives out messages.")},
    {SETTING("LockDuration", DURATION, RECEIVED_FROM, lock_duration_ms,
             .help = "How long a receiver holds a message or a session before it must renew."),
     .initial = MINUTE_MS, .min = 1, .max = 5 * MINUTE_MS},
    {SETTING("MaxDeliveryCount", INTEGER, RECEIVED_FROM, max_delivery_count,
             .help = "Deliveries before a message is dead-lettered, unless PoisonHandling is on."),
     .initial = 10, .min = 1, .max = INT32_MAX},
    {SETTING("MaxSizeInMegabytes", INTEGER, SENT_TO, max_size_mib,
             .help = "The size, for each partition, past which sends are refused."),
     .initial = 1024, .min = 1, .max = INT32_MAX},
    {SETTING("MaxMessageSizeInKilobytes", INTEGER, SENT_TO, max_message_kib,
             .help = "The largest message, properties included."),
     .initial = 1024, .min = 1, .max = NIXIE_MESSAGE_BYTES_MAX / KIB},
    {SETTING("DefaultMessageTimeToLive", DURATION, EVERY_KIND, default_ttl_ms,
             .help = "The default and the ceiling of a message's time to live."),
     UNTIL_NEVER(SECOND_MS)},
    {SETTING("DeadLetteringOnMessageExpiration", BOOLEAN, RECEIVED_FROM, dead_letter_on_expiry,
             .help = "Dead-letter expired messages instead of dropping them.")},
    {SETTING("RequiresSession", BOOLEAN, RECEIVED_FROM, requires_session, .fixed = true,
             .help = "Every message belongs to a session, which one receiver holds at a time.")},
    {SETTING("RequiresDuplicateDetection", BOOLEAN, SENT_TO, requires_duplicate_detection,
             .fixed = true, .help = "Drop a message whose id was seen within the window.")},
    {SETTING("DuplicateDetectionHistoryTimeWindow", DURATION, SENT_TO, duplicate_window_ms,
             .help = "How long duplicate detection remembers an id."),
     .initial = 10 * MINUTE_MS, .min = 1, .max = 7 * DAY_MS},
    {SETTING("EnablePartitioning", BOOLEAN, SENT_TO, enable_partitioning, .fixed = true,
             .help = "Spread it over 16 partitions, so that it can use several shards.")},
    {SETTING("AutoDeleteOnIdle", DURATION, EVERY_KIND, auto_delete_on_idle_ms,
             .help = "Delete it, with all it holds, once it has been unused for this long."),
     UNTIL_NEVER(5 * MINUTE_MS)},
    {SETTING("ForwardTo", ENTITY, RECEIVED_FROM, forward_to,
             .help = "The queue or topic to which every message moves on."),
     .max = 1024},
    {SETTING("ForwardDeadLetteredMessagesTo", ENTITY, RECEIVED_FROM, forward_dead_letters_to,
             .help = "The queue or topic to which every dead letter moves on."),
     .max = 1024},
    {SETTING("DeadLetteringOnFilterEvaluationExceptions", BOOLEAN, NIXIE_SUBSCRIPTION,
             dead_letter_on_rule_failure,
             .help = "Dead-letter a message on which a rule fails instead of dropping it."),
     .initial = true},
    {SETTING("FilteringMessagesBeforePublishing", BOOLEAN, NIXIE_TOPIC, filter_before_publishing,
             .help = "Refuse a send on which a rule fails.")},
    {SETTING("UserMetadata", TEXT, EVERY_KIND, user_metadata, .help = "Any text of your own."),
     .max = 1024},

    {SETTING("CaseSensitiveSessionIds", BOOLEAN, EVERY_KIND, case_sensitive_session_ids,
             .extension = true, .fixed = true,
             .help = "Keep apart session ids that differ only in letter case.")},
    {EXTENSION("ExpireWithoutReceiver", BOOLEAN, expire_without_receiver,
               .help = "Remove expired messages on time even while nobody is receiving.")},
    {EXTENSION("DeadLetterRetention", DURATION, dead_letter_retention_ms,
               .help = "Drop dead letters that are older than this."),
     UNTIL_NEVER(SECOND_MS)},

    {EXTENSION("PoisonHandling", GROUP, poison.enabled,
               .help = "Retry failed messages in cycles, in place of MaxDeliveryCount.")},
    {EXTENSION("PoisonHandling.ReceiveRetryCount", INTEGER, poison.receive_retry_count,
               .help = "Immediate retries in one cycle."),
     RETRY_COUNT_RANGE},
    {EXTENSION("PoisonHandling.MaxRetryCycles", INTEGER, poison.max_retry_cycles,
               .help = "Further cycles, each after a wait in the retry subqueue."),
     .initial = 2, .max = 1000},
    {EXTENSION("PoisonHandling.RetryCycleDelay", DURATION, poison.cycle_delay_ms,
               .help = "The first wait in the retry subqueue."),
     CYCLE_DELAY_RANGE},
    {EXTENSION("PoisonHandling.RetryCycleBackoff", REAL, poison.cycle_backoff,
               .help = "The factor by which each wait is longer than the last."),
     BACKOFF_RANGE},
    {EXTENSION("PoisonHandling.RetryCycleMaxDelay", DURATION, poison.cycle_max_delay_ms,
               .help = "The longest wait."),
     UNTIL_NEVER(1)},
    {EXTENSION("PoisonHandling.RetryCycleJitter", REAL, poison.cycle_jitter,
               .help = "The fraction of each wait that is random."),
     .max = 1},
    {EXTENSION("PoisonHandling.ReceiveErrorHandling", CHOICE, poison.disposal, .choices = disposals,
               .help = "What happens once the attempts are used up.")},

    {EXTENSION("DeadLetterPoisonHandling", GROUP, dead_letter_poison.enabled,
               .help = "Limit the attempts of those who receive from the dead-letter queue.")},
    {EXTENSION("DeadLetterPoisonHandling.ReceiveRetryCount", INTEGER,
               dead_letter_poison.receive_retry_count, .help = "Retries of a dead letter."),
     RETRY_COUNT_RANGE},
    {EXTENSION("DeadLetterPoisonHandling.ReceiveErrorHandling", CHOICE, dead_letter_poison.disposal,
               .choices = disposals, .help = "What happens after those; anything but Move.")},
    {EXTENSION("DeadLetterPoisonHandling.MaxRetryCycles", INTEGER, inert.dead_letter_retry_cycles,
               NO_CYCLES),
     .max = 1000},
    {EXTENSION("DeadLetterPoisonHandling.RetryCycleDelay", DURATION,
               dead_letter_poison.cycle_delay_ms, NO_CYCLES),
     CYCLE_DELAY_RANGE},
    {EXTENSION("DeadLetterPoisonHandling.RetryCycleBackoff", REAL, dead_letter_poison.cycle_backoff,
               NO_CYCLES),
     BACKOFF_RANGE},
    {EXTENSION("DeadLetterPoisonHandling.RetryCycleMaxDelay", DURATION,
               dead_letter_poison.cycle_max_delay_ms, NO_CYCLES),
     UNTIL_NEVER(1)},
    {EXTENSION("DeadLetterPoisonHandling.RetryCycleJitter", REAL, dead_letter_poison.cycle_jitter,
               NO_CYCLES),
     .max = 1},

    {AZURE_ONLY("EnableBatchedOperations", EVERY_KIND, batched_operations), .initial = true},
    {AZURE_ONLY("EnableExpress", SENT_TO, express)},
    {AZURE_ONLY("SupportOrdering", SENT_TO, ordering), .initial = true},
    {AZURE_ONLY("IsAnonymousAccessible", SENT_TO, anonymous_access)},
    {AZURE_ONLY("EnableSubscriptionPartitioning", NIXIE_TOPIC, subscription_partitioning)},
    {AZURE_ONLY("IsClientAffine", NIXIE_SUBSCRIPTION, client_affine)},
};

const size_t setting_count = COUNT_OF(setting_table);

_Static_assert(COUNT_OF(setting_table) <= 64, "was_set has a bit for each row");
