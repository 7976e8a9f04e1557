/* Loading a configuration from text. */
#pragma once

#include <criterion/criterion.h>

#include "core/base/buffer.h"
#include "tools/nixie/config/model.h"

extern struct config *config;      /* The last one loaded, or NULL. */
extern struct config_source given; /* Set its parameters before loading. */

/* Gives the warnings, and then any error, without the file's name. */
const char *load(const char *text);
void forget(void);

const char *setting(const char *path, const char *name);

/* "q t t/Subscriptions/s:rule", with a ? after one that is only named. */
const char *entities(void);
