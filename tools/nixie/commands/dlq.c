#include "tools/nixie/commands/dlq.h"

#include "tools/nixie/cli/output.h"
#include "tools/nixie/commands/commands.h"

void dlq_mention_forwarded(const struct invocation *invocation, const struct place *place)
{
    if (place->address.place != NIXIE_DLQ) {
        return;
    }
    struct nixie_error ignored; /* A key may open the DLQ and nothing else. */
    OWNED_JSON reply = client_try(
        invocation, (struct client_request){"GET", "stats", .entity = place->address.path},
        &ignored);
    const uint64_t count =
        json_count_at(json_element(json_at(reply, "stats"), 0), "forwarded_dead_letter");
    if (count > 0) {
        remark("%s itself holds %s from other entities: give --forwarded for those.",
               place->address.path, counted(count, "dead letter").text);
    }
}

const struct command dlq_command = {
    .name = "dlq",
    .summary = "Group, search, save, repair, redrive or purge dead letters",
    .description = "ENTITY is a queue, or TOPIC/Subscriptions/SUBSCRIPTION. With several "
                   "conditions, a dead letter is selected if it meets them all.",
    .example = "nixie dlq groups\n"
               "nixie dlq show orders --group 58acc548b34e2fd3\n"
               "nixie dlq redrive orders --group 58acc548b34e2fd3",
    .subcommands = SUBCOMMANDS(&dlq_groups_command, &dlq_list_command, &dlq_count_command,
                               &dlq_show_command, &dlq_export_command, &dlq_import_command,
                               &dlq_redrive_command, &dlq_purge_command),
};
