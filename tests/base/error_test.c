#include <criterion/criterion.h>
#include <string.h>

#include "core/base/error.h"

Test(error, stays_one_line_whatever_it_quotes)
{
    struct nixie_error error;
    cr_assert_not(FAIL(&error, NIXIE_INVALID, "no queue '%s'", "a\nb\x1b[2J\x7f"));
    cr_assert_eq(error.status, NIXIE_INVALID);
    cr_assert_str_eq(error.text, "no queue 'a?b?[2J?'");
}

Test(error, is_cut_between_characters)
{
    struct nixie_error error;
    const int room = sizeof error.text - 1;
    for (int before = room - 3; before <= room; before++) {
        error_set(&error, NIXIE_INVALID, "%*s€€", before, "");
        cr_assert_eq((int)strlen(error.text), before == room - 3 ? room : before);
    }
}

Test(error, may_quote_its_own_text)
{
    struct nixie_error error;
    error_set(&error, NIXIE_INVALID, "too long");
    error_set(&error, NIXIE_TOO_LARGE, "rule r: %s", error.text);
    cr_assert_str_eq(error.text, "rule r: too long");
}

Test(error, every_status_has_a_name_of_its_own)
{
    for (enum nixie_status a = NIXIE_OK; a <= NIXIE_SYSTEM; a++) {
        for (enum nixie_status b = a + 1; b <= NIXIE_SYSTEM + 1; b++) {
            cr_assert_str_neq(nixie_status_name(a), nixie_status_name(b));
        }
    }
}
