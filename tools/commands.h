/* The commands that main.c lists. Each is defined in the file of its name. */
#pragma once

#include "tools/command.h"

extern const struct command serve_command;
