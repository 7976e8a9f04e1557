#include "net/amqp/request.h"

bool amqp_request_parse(struct nixie_bytes message, struct amqp_request *request)
{
    *request = (struct amqp_request){
        .message_id = AMQP_ITEM_ABSENT, .properties = AMQP_ITEM_ABSENT, .body = AMQP_ITEM_ABSENT};
    bool failed = false;
    for (struct amqp_reader sections = amqp_reader_of(message, &failed); amqp_more(&sections);) {
        const struct amqp_item section = amqp_read(&sections);
        const uint64_t descriptor = amqp_descriptor(&section);
        if (descriptor < AMQP_HEADER || descriptor > AMQP_FOOTER || !amqp_check(&section)) {
            return false;
        }
        if (descriptor == AMQP_PROPERTIES) {
            failed |= section.type != AMQP_LIST;
            struct amqp_reader fields = amqp_enter(&section, &failed);
            request->message_id = amqp_read(&fields);
            amqp_skip(&fields, 3); /* user-id, to, subject */
            request->reply_to = amqp_read_bytes(&fields);
        } else if (descriptor == AMQP_APPLICATION_PROPERTIES) {
            request->properties = section;
        } else if (descriptor == AMQP_VALUE) {
            request->body = amqp_undescribed(&section);
        }
    }
    return !failed;
}
