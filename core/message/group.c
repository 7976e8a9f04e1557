#include "core/message/group.h"

#include "core/message/mask.h"
#include "core/message/trace.h"

enum { FRAME_BYTES_MAX = 160, FRAME_LINE_BYTES_MAX = FRAME_BYTES_MAX + 8 };

static size_t put(uint8_t *out, struct nixie_bytes text)
{
    memcpy(out, text.data, text.size);
    return text.size;
}

static size_t summarize(struct nixie_bytes text, uint8_t *out, size_t capacity)
{
    struct trace trace;
    if (!trace_parse(text, &trace)) {
        return mask_text(text, out, capacity);
    }
    const size_t frame_count = capacity / 2 >= TRACE_FRAMES_MAX * (size_t)FRAME_LINE_BYTES_MAX
                                   ? trace.frame_count
                                   : trace.frame_count > 0;
    size_t size = mask_text(trace.exception, out, capacity - frame_count * FRAME_LINE_BYTES_MAX);
    for (size_t i = 0; i < frame_count; i++) {
        const struct trace_frame *frame = &trace.frames[i];
        size += put(out + size, size > 0 ? BYTES("\n  at ") : BYTES("  at "));
        if (frame->file.size > 0) {
            size += put(out + size, bytes_prefix(frame->file, FRAME_BYTES_MAX / 2));
            size += put(out + size, frame->function.size > 0 ? BYTES(":") : BYTES(""));
        }
        if (frame->function.size > 0) {
            size += put(out + size, bytes_prefix(frame->function,
                                                 FRAME_BYTES_MAX / (1 + (frame->file.size > 0))));
        }
    }
    return size;
}

uint64_t group_id(struct nixie_bytes reason, struct nixie_bytes description,
                  struct group_text *text)
{
    struct group_text unwanted;
    text = text != NULL ? text : &unwanted;
    size_t size = summarize(reason, text->bytes, GROUP_REASON_BYTES_MAX);
    text->reason_size = (uint16_t)size;
    text->bytes[size++] = '\n';
    size += summarize(description, text->bytes + size, GROUP_DESCRIPTION_BYTES_MAX);
    text->size = (uint16_t)size;
    const uint64_t id = bytes_hash(bytes_of(text->bytes, size), text->reason_size);
    return id + (id == 0);
}
