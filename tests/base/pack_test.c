#include <criterion/criterion.h>

#include "core/base/pack.h"

Test(pack, numbers_come_back_on_both_sides_of_each_size)
{
    for (unsigned bits = 1; bits <= 64; bits++) {
        const uint64_t largest = UINT64_MAX >> (64 - bits);
        struct buffer out = {0};
        pack_number(&out, largest);
        cr_assert_eq(out.size, (bits + 6) / 7);
        pack_number(&out, largest + 1);
        struct unpacker in = unpacker_of(buffer_bytes(&out));
        cr_assert_eq(unpack_number(&in), largest);
        cr_assert_eq(unpack_number(&in), largest + 1);
        cr_assert(unpack_is_whole(&in));
        buffer_free(&out);
    }
}

Test(pack, absent_bytes_stay_apart_from_empty_ones)
{
    struct buffer out = {0};
    pack_bytes(&out, BYTES_ABSENT);
    pack_bytes(&out, BYTES(""));
    struct unpacker in = unpacker_of(buffer_bytes(&out));
    cr_assert_null(unpack_bytes(&in).data);
    cr_assert_not_null(unpack_bytes(&in).data);
    cr_assert(unpack_is_whole(&in));
    buffer_free(&out);
}

Test(pack, every_cut_of_a_row_fails)
{
    struct buffer out = {0};
    pack_number(&out, UINT64_MAX);
    pack_bytes(&out, BYTES("poison"));
    for (size_t size = 0; size <= out.size; size++) {
        struct unpacker in = unpacker_of(bytes_of(out.data, size));
        unpack_number(&in);
        const bool same = bytes_equal(unpack_bytes(&in), BYTES("poison"));
        cr_assert_eq(same, size == out.size);
        cr_assert_eq(in.failed, size < out.size);
    }
    buffer_free(&out);
}

Test(pack, a_number_past_its_bound_or_without_an_end_fails)
{
    struct unpacker in = unpacker_of(BYTES("\5\6\1"));
    cr_assert_eq(unpack_at_most(&in, 5), 5);
    cr_assert_eq(unpack_at_most(&in, 5), 0);
    cr_assert_eq(unpack_number(&in), 0, "it read on after a failure");
    cr_assert(in.failed);

    in = unpacker_of(BYTES("\x80\x80\x80\x80\x80\x80\x80\x80\x80\x80\1"));
    unpack_number(&in);
    cr_assert(in.failed);
}

Test(pack, small_differences_of_either_sign_are_small)
{
    for (int64_t difference = -64; difference < 64; difference++) {
        cr_assert_lt(pack_zigzag((uint64_t)difference), 128);
        cr_assert_eq(unpack_zigzag(pack_zigzag((uint64_t)difference)), (uint64_t)difference);
    }
}
