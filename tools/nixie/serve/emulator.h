/* `nixie serve --emulator`: what fixtures expect of the container of Microsoft's Service Bus
 * emulator. For the program's main thread. */
#pragma once

#include "tools/nixie/serve/server.h"

/* Binds the container's two ports on every address. */
bool emulator_listen(struct listeners *listeners, struct nixie_error *error);

/* Runs server_run with the emulator's key, configuration and ready line. Unless `keeps_data`, the
 * data folder is a new one, which is removed at the end. */
bool emulator_run(struct server_options *options, bool keeps_data, struct nixie_error *error);
