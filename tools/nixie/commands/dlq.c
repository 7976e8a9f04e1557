#include "tools/nixie/commands/dlq.h"

#include "tools/nixie/commands/commands.h"

const struct command dlq_command = {
    .name = "dlq",
    .summary = "Search, save, repair, redrive or purge dead letters",
    .description = "ENTITY is a queue, or TOPIC/Subscriptions/SUBSCRIPTION. With several "
                   "conditions, a dead letter is selected if it meets them all.",
    .example = "nixie dlq list orders\n"
               "nixie dlq show orders 42\n"
               "nixie dlq redrive orders --reason MaxDeliveryCountExceeded",
    .subcommands = SUBCOMMANDS(&dlq_list_command, &dlq_show_command, &dlq_export_command,
                               &dlq_import_command, &dlq_redrive_command, &dlq_purge_command),
};
