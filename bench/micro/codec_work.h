/* The steps that codec_bench.cc times. They are in C because the internal headers are not C++. */
#pragma once

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

enum codec_rules { CODEC_TRUE, CODEC_SQL, CODEC_CORRELATION };

/* A message with an id, a subject, up to four properties and a body of 256 bytes, and a rule for
 * each subscription. Of SQL and correlation filters, which test two values, one matches. */
struct codec_work *codec_work_create(size_t property_count, enum codec_rules rules,
                                     size_t rule_count);
void codec_work_destroy(struct codec_work *work);

void codec_work_write(struct codec_work *work);
void codec_work_inspect(struct codec_work *work);
void codec_work_store(struct codec_work *work);
void codec_work_encode(struct codec_work *work); /* As a locked dead letter. */
void codec_work_match(struct codec_work *work);

#ifdef __cplusplus
}
#endif
