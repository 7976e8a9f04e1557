/* Following a job that runs in the broker. */
#pragma once

#include "tools/nixie/cli/client.h"

/* Shows progress until the job ends, and returns it as it then is, or NULL on failure. Takes `job`,
 * which may be NULL. If `own`, an interrupt cancels the job. */
struct json_object *job_follow(const struct invocation *invocation, struct json_object *job,
                               bool own);

/* Says what the job passed over, and how many of its messages have died again. */
void job_remark(struct json_object *job);

/* Prints a dry run's bodies before and after their repair, unless --json was given. */
void job_show_previews(const struct invocation *invocation, struct json_object *job);

/* Says what became of it. Only a job that is done, or still running, is a success. */
enum exit_code job_tell(const struct invocation *invocation, struct json_object *job);
