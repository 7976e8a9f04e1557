#include "core/broker/jobs/job_details.h"

#include <inttypes.h>
#include <stdlib.h>

#include "core/base/error.h"

static void keep_first(const char **kept, struct nixie_bytes text)
{
    if (*kept == NULL) {
        *kept = (const char *)bytes_copy(text).data;
    }
}

void job_details_skip_unfit(struct nixie_job_details *details, uint64_t sequence,
                            struct nixie_bytes objection)
{
    if (details->skipped_unfit++ == 0) {
        struct nixie_error line;
        error_set(&line, NIXIE_INVALID, "Message %" PRIu64 ": %.*s", sequence,
                  BYTES_FORMAT(objection));
        keep_first(&details->unfit_error, nixie_text(line.text));
    }
}

void job_details_skip_source(struct nixie_job_details *details, uint64_t sequence,
                             struct nixie_bytes source, const char *objection)
{
    if (details->skipped_source++ == 0) {
        struct nixie_error line;
        error_set(&line, NIXIE_INVALID, "Message %" PRIu64 ": Its source '%.*s' %s.", sequence,
                  BYTES_FORMAT(source), objection);
        keep_first(&details->source_error, nixie_text(line.text));
    }
}

void job_details_add_preview(struct nixie_job_details *details, struct nixie_preview preview)
{
    if (details->preview_count < NIXIE_PREVIEWS_MAX) {
        preview.before = bytes_copy(preview.before);
        preview.after = bytes_copy(preview.after);
        details->previews[details->preview_count++] = preview;
    }
}

void job_details_merge(struct nixie_job_details *into, const struct nixie_job_details *from)
{
    into->skipped_unfit += from->skipped_unfit;
    into->skipped_source += from->skipped_source;
    into->broken_json += from->broken_json;
    keep_first(&into->unfit_error, nixie_text(from->unfit_error));
    keep_first(&into->source_error, nixie_text(from->source_error));
    for (size_t i = 0; i < from->preview_count; i++) {
        job_details_add_preview(into, from->previews[i]);
    }
}

void job_details_pack(const struct nixie_job_details *details, struct buffer *out)
{
    pack_number(out, details->skipped_unfit);
    pack_bytes(out, nixie_text(details->unfit_error));
    pack_number(out, details->skipped_source);
    pack_bytes(out, nixie_text(details->source_error));
    pack_number(out, details->broken_json);
    pack_number(out, details->preview_count);
    for (size_t i = 0; i < details->preview_count; i++) {
        pack_number(out, details->previews[i].sequence_number);
        pack_bytes(out, details->previews[i].before);
        pack_bytes(out, details->previews[i].after);
    }
}

void job_details_unpack(struct nixie_job_details *details, struct unpacker *in)
{
    details->skipped_unfit = unpack_number(in);
    keep_first(&details->unfit_error, unpack_bytes(in));
    details->skipped_source = unpack_number(in);
    keep_first(&details->source_error, unpack_bytes(in));
    details->broken_json = unpack_number(in);
    for (size_t left = unpack_at_most(in, NIXIE_PREVIEWS_MAX); left > 0; left--) {
        struct nixie_preview preview = {.sequence_number = unpack_number(in)};
        preview.before = unpack_bytes(in);
        preview.after = unpack_bytes(in);
        job_details_add_preview(details, preview);
    }
}

void job_details_free(struct nixie_job_details *details)
{
    free((void *)details->unfit_error);
    free((void *)details->source_error);
    for (size_t i = 0; i < details->preview_count; i++) {
        free((void *)details->previews[i].before.data);
        free((void *)details->previews[i].after.data);
    }
}
