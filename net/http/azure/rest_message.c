#include "net/http/azure/rest_message.h"

#include "core/base/number.h"
#include "net/typed_value.h"

bool rest_header_is_reserved(struct nixie_bytes name)
{
    /* A name that ends in '-' stands for all that begin so. */
    static const char *const reserved[] = {"Accept",
                                           "Accept-",
                                           "Access-Control-",
                                           "Age",
                                           "Allow",
                                           "Alt-Svc",
                                           "Authorization",
                                           "BrokerProperties",
                                           "Cache-Control",
                                           "Clear-Site-Data",
                                           "Connection",
                                           "Content-",
                                           "Cookie",
                                           "Cross-Origin-",
                                           "Date",
                                           "ETag",
                                           "Expect",
                                           "Expires",
                                           "Forwarded",
                                           "Host",
                                           "HTTP2-",
                                           "If-",
                                           "Keep-Alive",
                                           "Last-Modified",
                                           "Link",
                                           "Location",
                                           "Origin",
                                           "Postman-Token",
                                           "Pragma",
                                           "Proxy-",
                                           "Range",
                                           "Referer",
                                           "Refresh",
                                           "Retry-After",
                                           "Sec-",
                                           "Server",
                                           "Set-Cookie",
                                           "Strict-Transport-Security",
                                           "TE",
                                           "Trailer",
                                           "Transfer-Encoding",
                                           "Upgrade",
                                           "User-Agent",
                                           "Vary",
                                           "Via",
                                           "WWW-Authenticate",
                                           "X-Accel-",
                                           "X-Content-Type-Options",
                                           "X-Forwarded-",
                                           "x-ms-",
                                           "X-Real-IP",
                                           "X-Sendfile"};
    for (size_t i = 0; i < COUNT_OF(reserved); i++) {
        const struct nixie_bytes word = nixie_text(reserved[i]);
        const size_t size =
            word.data[word.size - 1] == '-' ? min_u64(name.size, word.size) : name.size;
        if (bytes_equal_folded(bytes_of(name.data, size), word)) {
            return true;
        }
    }
    return false;
}

const char *rest_field_name(enum nixie_field field)
{
    if (field == NIXIE_CONTENT_TYPE) {
        return NULL;
    }
    return field == NIXIE_PARTITION_KEY ? "PartitionKey" : rule_field_names[field];
}
