#include <stdio.h>

#include "tests/runtime/rig.h"

Test(example, follows_a_message_to_the_dlq, .timeout = 120)
{
    struct rig rig;
    rig_prepare(&rig, &(struct setup){0});
    char command[1024];
    (void)snprintf(command, sizeof command, "'%s' %s", EXAMPLE_PATH, rig.data_path);
    FILE *program = popen(command, "r"); // NOLINT(cert-env33-c)
    char output[256] = "";
    cr_assert_gt(fread(output, 1, sizeof output - 1, program), 0);
    cr_assert_eq(pclose(program), 0);
    cr_assert_str_eq(output, "order-1: attempt 1\n"
                             "order-1: attempt 2\n"
                             "order-1: attempt 3\n"
                             "order-1: dead, MaxDeliveryCountExceeded\n");
    rig_destroy(&rig);
}
