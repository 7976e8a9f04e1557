/* What a redrive has to tell beside its counts: what it left behind, and its previews. The details
 * own their text. Zeroed ones are empty. */
#pragma once

#include "core/base/pack.h"

/* Each counts one message, and keeps the words about the first. */
void job_details_skip_unfit(struct nixie_job_details *details, uint64_t sequence,
                            struct nixie_bytes objection);
void job_details_skip_source(struct nixie_job_details *details, uint64_t sequence,
                             struct nixie_bytes source, const char *objection);

/* Copies it, unless there are enough. */
void job_details_add_preview(struct nixie_job_details *details, struct nixie_preview preview);

/* Adds one partition's to those of the whole job. */
void job_details_merge(struct nixie_job_details *into, const struct nixie_job_details *from);

void job_details_pack(const struct nixie_job_details *details, struct buffer *out);
void job_details_unpack(struct nixie_job_details *details, struct unpacker *in);
void job_details_free(struct nixie_job_details *details);
