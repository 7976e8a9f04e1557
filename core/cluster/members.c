#include "core/cluster/members.h"

#include "core/base/assert.h"

const struct member *members_find(const struct members *members, uint64_t id)
{
    for (size_t i = 0; i < members->count; i++) {
        if (members->each[i].id == id) {
            return &members->each[i];
        }
    }
    return NULL;
}

size_t members_voter_count(const struct members *members)
{
    size_t count = 0;
    for (size_t i = 0; i < members->count; i++) {
        count += members->each[i].votes;
    }
    return count;
}

void members_put(struct members *members, const struct member *member)
{
    const struct member *known = members_find(members, member->id);
    const size_t at = known != NULL ? (size_t)(known - members->each) : members->count++;
    ASSERT(at < MEMBERS_MAX);
    members->each[at] = *member;
}

void members_remove(struct members *members, uint64_t id)
{
    size_t kept = 0;
    for (size_t i = 0; i < members->count; i++) {
        if (members->each[i].id != id) {
            members->each[kept++] = members->each[i];
        }
    }
    members->count = kept;
}

struct engine_change members_change(const struct members *before, const struct members *after)
{
    for (const struct member *now = after->each; now < after->each + after->count; now++) {
        const struct member *was = members_find(before, now->id);
        if (was == NULL || was->votes != now->votes) {
            return (struct engine_change){now->votes ? MEMBER_VOTES : MEMBER_LEARNS, now->id};
        }
    }
    for (size_t i = 0; i < before->count; i++) {
        if (members_find(after, before->each[i].id) == NULL) {
            return (struct engine_change){MEMBER_LEAVES, before->each[i].id};
        }
    }
    return (struct engine_change){MEMBER_UNCHANGED, 0};
}

struct engine_members members_for_engine(const struct members *members)
{
    struct engine_members result = {.count = members->count};
    for (size_t i = 0; i < members->count; i++) {
        result.ids[i] = members->each[i].id;
        result.votes[i] = members->each[i].votes;
    }
    return result;
}

struct entry *members_to_entry(const struct members *members)
{
    struct buffer value = {0};
    pack_number(&value, members->format);
    pack_number(&value, members->count);
    for (size_t i = 0; i < members->count; i++) {
        pack_number(&value, members->each[i].id);
        pack_number(&value, members->each[i].votes);
        pack_bytes(&value, nixie_text(members->each[i].address));
    }
    const struct row row = {{FAMILY_CLUSTER, 0, 0}, value.data, value.size};
    struct entry *entry = entry_of_rows(RECORD_MEMBERS, &(struct row_list){&row, 1}, 1);
    buffer_free(&value);
    return entry;
}

void unpack_text(struct unpacker *in, char *text, size_t capacity)
{
    const struct nixie_bytes bytes = unpack_bytes(in);
    size_t size = 0;
    for (; size < bytes.size && size + 1 < capacity && bytes.data[size] >= ' ' &&
           bytes.data[size] <= '~';
         size++) {
        text[size] = (char)bytes.data[size];
    }
    text[size] = '\0';
    if (size < bytes.size) {
        unpack_fail(in);
    }
}

static bool take_row(void *context, const struct row *row)
{
    struct members *members = context;
    struct unpacker in = unpacker_of(bytes_of(row->value, row->value != NULL ? row->size : 0));
    *members = (struct members){.format = unpack_number(&in)};
    for (uint64_t left = unpack_at_most(&in, MEMBERS_MAX); left > 0; left--) {
        struct member member = {.id = unpack_number(&in)};
        member.votes = unpack_at_most(&in, 1);
        unpack_text(&in, member.address, sizeof member.address);
        if (member.id == 0 || members_find(members, member.id) != NULL) {
            unpack_fail(&in);
        }
        members_put(members, &member);
    }
    if (row->key.family != FAMILY_CLUSTER || !unpack_is_whole(&in) ||
        members_voter_count(members) == 0) {
        members->count = 0;
    }
    return members->count > 0;
}

bool members_from_entry(const struct entry *entry, struct members *members)
{
    members->count = 0;
    entry_visit(entry, take_row, members);
    return members->count > 0;
}

bool members_read(const struct row_source *source, struct members *members)
{
    *members = (struct members){0};
    return source->scan(source->self, FAMILY_CLUSTER, take_row, members);
}
