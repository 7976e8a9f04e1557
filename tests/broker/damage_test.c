#include "tests/broker/rig.h"

static bool keep_first(void *context, const struct row *row)
{
    *(struct row *)context = *row;
    return false;
}

/* Returns the error with which restoring or verifying refuses the disk, or "". */
static const char *verdict(void)
{
    const struct row_source source = disk_source(&rig.host.disk);
    struct nixie_error error = {0};
    struct nixie_check_report report;
    struct broker *broker = broker_restore(&rig.host.options, &source, rig.host.now, &error);
    const bool whole = broker != NULL && broker_verify(broker, &source, &report, &error);
    if (broker != NULL) {
        broker_destroy(broker);
    }
    return whole ? "" : rig_string(nixie_text(error.text));
}

static const char *verdict_with(enum row_family family, bool missing, enum row_family put_in)
{
    const struct row_source source = disk_source(&rig.host.disk);
    struct row row = {0};
    source.scan(source.self, family, keep_first, &row);
    cr_assert_not_null(row.value, "family %d is empty", family);
    row.value = missing ? NULL : (const uint8_t *)rig_string(bytes_of(row.value, row.size));
    row.size -= put_in == family;
    row.key.family = put_in;
    disk_mark(&rig.host.disk);
    disk_write(&rig.host.disk, &row);
    const char *text = verdict();
    disk_rewind(&rig.host.disk);
    return text;
}

static void store_one_of_each(void)
{
    rig_queue("q", "RequiresSession=true RequiresDuplicateDetection=true");
    SEND("q", "a", .session = "s", .id = "1");
    SEND("q", "b", .session = "s");
    OK(rig_remove("q", 1, NIXIE_REMOVE_TO_DLQ));
    OK(STATUS("q", .op = NIXIE_OP_SET_SESSION_STATE,
              .session = {BYTES("s"), rig_accept("q", "s", 0)->info.session_lock, BYTES("x")}));
    PURGE("q" TDLQ, .limit = 0);
    TEXT(verdict(), "");
}

RULE(damage, a_row_that_is_cut_short_is_reported_and_not_read_as_a_shorter_queue)
{
    const enum row_family families[] = {
        FAMILY_MAIN,       FAMILY_DLQ,   FAMILY_BODIES,   FAMILY_EXTENTS,    FAMILY_BROKER,
        FAMILY_PARTITIONS, FAMILY_NOTES, FAMILY_SESSIONS, FAMILY_DUPLICATES, FAMILY_JOBS};
    store_one_of_each();
    for (size_t index = 0; index < COUNT_OF(families); index++) {
        HAS(verdict_with(families[index], false, families[index]), "damaged");
    }
}

RULE(damage, a_missing_row_that_a_message_needs_is_reported)
{
    const enum row_family families[] = {FAMILY_BODIES, FAMILY_EXTENTS, FAMILY_PARTITIONS,
                                        FAMILY_NOTES, FAMILY_JOBS};
    store_one_of_each();
    for (size_t index = 0; index < COUNT_OF(families); index++) {
        HAS(verdict_with(families[index], true, families[index]), "damaged");
    }
}

RULE(damage, a_message_that_is_in_two_places_is_reported)
{
    store_one_of_each();
    HAS(verdict_with(FAMILY_MAIN, false, FAMILY_TRANSFER_DLQ), "damaged");
}
