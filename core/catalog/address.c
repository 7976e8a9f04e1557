/* nixie_address_parse: from the text of an address to its one canonical form. */
#include "core/base/bytes.h"
#include "core/base/error.h"

enum { ROOT_CHARACTERS_MAX = 260, SUBSCRIPTION_CHARACTERS_MAX = 50, QUOTED_BYTES_MAX = 200 };

#define SUBSCRIPTIONS BYTES("/Subscriptions/")

static bool remove_suffix(struct nixie_bytes *text, struct nixie_bytes suffix)
{
    if (text->size < suffix.size ||
        !bytes_equal_folded(bytes_of(text->data + text->size - suffix.size, suffix.size), suffix)) {
        return false;
    }
    text->size -= suffix.size;
    return true;
}

static struct nixie_bytes trim_slashes(struct nixie_bytes text)
{
    while (text.size > 0 && text.data[0] == '/') {
        text = bytes_of(text.data + 1, text.size - 1);
    }
    while (text.size > 0 && text.data[text.size - 1] == '/') {
        text.size--;
    }
    return text;
}

const char *nixie_place_suffix(enum nixie_place place)
{
    static const char *const suffixes[] = {"", "/$DeadLetterQueue", "/$Transfer/$DeadLetterQueue",
                                           ";retry"};
    return (unsigned)place <= NIXIE_RETRY ? suffixes[place] : "";
}

static enum nixie_place remove_place(struct nixie_bytes *text)
{
    if (remove_suffix(text, BYTES("/$DeadLetterQueue"))) {
        return remove_suffix(text, BYTES("/$Transfer")) ? NIXIE_TRANSFER_DLQ : NIXIE_DLQ;
    }
    if (remove_suffix(text, BYTES(";poison"))) {
        return NIXIE_DLQ;
    }
    return remove_suffix(text, BYTES(";retry")) ? NIXIE_RETRY : NIXIE_MAIN;
}

/* Returns the subscription's name, or an absent one, and leaves the queue's or topic's. */
static struct nixie_bytes remove_subscription(struct nixie_bytes *text)
{
    struct nixie_bytes root = *text;
    while (root.size > 0 && root.data[root.size - 1] != '/') {
        root.size--;
    }
    const struct nixie_bytes name = bytes_of(text->data + root.size, text->size - root.size);
    if (!remove_suffix(&root, SUBSCRIPTIONS)) {
        return BYTES_ABSENT;
    }
    *text = root;
    return name;
}

static bool is_name_character(uint8_t byte)
{
    return (byte >= 'a' && byte <= 'z') || (byte >= 'A' && byte <= 'Z') ||
           (byte >= '0' && byte <= '9') || byte == '.' || byte == '-' || byte == '_';
}

/* Only a whole name can be temporary, so none of its slashes may follow. */
static bool is_temporary(struct nixie_bytes name)
{
    const struct nixie_bytes prefix = BYTES(NIXIE_TEMPORARY_PREFIX);
    return name.size > prefix.size &&
           bytes_equal_folded(bytes_of(name.data, prefix.size), prefix) &&
           memchr(name.data, '/', name.size) == NULL;
}

static struct nixie_bytes without_dollar(struct nixie_bytes name)
{
    return is_temporary(name) ? bytes_of(name.data + 1, name.size - 1) : name;
}

bool nixie_address_is_temporary(const struct nixie_address *address)
{
    return memchr(address->path, '$', address->path_size) != NULL;
}

/* These two return what is wrong, or NULL. */
static const char *segment_fault(struct nixie_bytes segment)
{
    if (segment.size == 0) {
        return "a part of it is empty";
    }
    for (size_t i = 0; i < segment.size; i++) {
        if (!is_name_character(segment.data[i])) {
            return "it may have only letters, digits, '.', '-', '_', and '/' between its parts";
        }
    }
    if (bytes_equal(segment, BYTES(".")) || bytes_equal(segment, BYTES(".."))) {
        return "no URL can reach a part that is '.' or '..'";
    }
    return NULL;
}

static const char *root_fault(struct nixie_bytes root)
{
    if (root.size > ROOT_CHARACTERS_MAX) {
        return "a queue's or topic's name may have at most 260 characters";
    }
    root = without_dollar(root);
    size_t start = 0;
    for (size_t at = 0; at <= root.size; at++) {
        if (at < root.size && root.data[at] != '/') {
            continue;
        }
        const struct nixie_bytes segment = bytes_of(root.data + start, at - start);
        const char *fault = segment_fault(segment);
        if (fault != NULL) {
            return fault;
        }
        if (start > 0 && bytes_equal_folded(segment, BYTES("Subscriptions"))) {
            return "'Subscriptions' stands only between a topic and one subscription's name";
        }
        start = at + 1;
    }
    return NULL;
}

static void append(struct nixie_address *address, struct nixie_bytes text)
{
    memcpy(address->path + address->path_size, text.data, text.size);
    address->path_size += text.size;
}

bool nixie_address_parse(struct nixie_bytes text, struct nixie_address *address,
                         struct nixie_error *error)
{
    struct nixie_bytes root = trim_slashes(text);
    if (root.size == 0) {
        return FAIL(error, NIXIE_INVALID, "The entity name is empty.");
    }
    const enum nixie_place place = remove_place(&root);
    const struct nixie_bytes subscription = remove_subscription(&root);
    const char *fault = root_fault(root);
    if (fault == NULL && subscription.data != NULL) {
        fault = subscription.size > SUBSCRIPTION_CHARACTERS_MAX
                    ? "a subscription's name may have at most 50 characters"
                    : segment_fault(without_dollar(subscription));
    }
    if (fault != NULL) {
        return FAIL(error, NIXIE_INVALID, "'%.*s' is not a valid entity name: %s.",
                    BYTES_FORMAT(bytes_prefix(text, QUOTED_BYTES_MAX)), fault);
    }

    *address = (struct nixie_address){.place = place, .root_size = (uint16_t)root.size};
    append(address, root);
    address->root_hash = address->path_hash = bytes_hash_folded(root);
    if (subscription.data != NULL) {
        append(address, SUBSCRIPTIONS);
        append(address, subscription);
        address->path_hash = bytes_hash_folded(bytes_of(address->path, address->path_size));
    }
    return true;
}
