#include "core/filter/operators.h"

#include <math.h>

#include "core/filter/convert.h"
#include "core/filter/decimal.h"

static const char *const symbols[] = {"==", "!=", "<", "<=", ">", ">=", "+", "-", "*", "/", "%"};

static bool mismatch(enum operation operation, enum kind left, enum kind right,
                     struct nixie_error *error)
{
    return FAIL(error, NIXIE_INVALID,
                "Operator '%s' cannot be applied to operands of type '%s' and '%s'",
                symbols[operation], kind_keyword(left), kind_keyword(right));
}

static bool overflow(struct nixie_error *error)
{
    return FAIL(error, NIXIE_OUT_OF_RANGE, "Arithmetic operation resulted in an overflow.");
}

static bool zero_divisor(struct nixie_error *error)
{
    return FAIL(error, NIXIE_INVALID, "Attempted to divide by zero.");
}

static bool is_signed(enum kind kind)
{
    return kind >= KIND_SBYTE && kind <= KIND_LONG;
}

/* C#'s binary numeric promotion. KIND_UNKNOWN where it has none. */
static enum kind promote(enum kind a, enum kind b)
{
    const enum kind high = a > b ? a : b;
    const enum kind low = a > b ? b : a;
    if (low < KIND_CHAR || high > KIND_DECIMAL) {
        return KIND_UNKNOWN;
    }
    if (high == KIND_DECIMAL) {
        return low == KIND_FLOAT || low == KIND_DOUBLE ? KIND_UNKNOWN : high;
    }
    if (high == KIND_ULONG) {
        return is_signed(low) ? KIND_UNKNOWN : high;
    }
    if (high >= KIND_LONG || high == KIND_UINT) {
        return high;
    }
    return low == KIND_UINT ? KIND_LONG : KIND_INT;
}

static double as_real(const struct operand *operand, enum kind kind)
{
    const double real = kind_is_real(operand->kind) ? operand->real : (double)operand->integer;
    return kind == KIND_FLOAT ? (float)real : real;
}

/* With neither of the three, they are unordered. */
static struct operand verdict_of(enum operation operation, bool less, bool equal, bool greater)
{
    const bool results[] = {equal, !equal, less, less || equal, greater, greater || equal};
    return integer_operand(KIND_BOOL, results[operation]);
}

static bool compare(enum operation operation, struct operand *left, struct operand right,
                    struct scratch *scratch, struct nixie_error *error)
{
    const bool tests_equality = operation <= OPERATION_NOT_EQUAL;
    const enum kind common = promote(left->kind, right.kind);
    const bool alike = left->kind == right.kind;
    if (left->kind == KIND_NULL || right.kind == KIND_NULL) {
        *left = verdict_of(operation, false, alike && tests_equality, false);
    } else if (kind_is_real(common)) {
        const double a = as_real(left, common);
        const double b = as_real(&right, common);
        *left = verdict_of(operation, b > a, a == b, a > b);
    } else if (common != KIND_UNKNOWN || (kind_is_time(left->kind) && kind_is_time(right.kind)) ||
               (alike &&
                (right.kind == KIND_DURATION || (right.kind == KIND_BOOL && tests_equality)))) {
        const __int128 a = left->integer;
        *left = verdict_of(operation, right.integer > a, a == right.integer, a > right.integer);
    } else if (tests_equality && alike) {
        *left = verdict_of(operation, false, bytes_equal(left->bytes, right.bytes), false);
    } else if (tests_equality && ((left->kind == KIND_GUID && right.kind == KIND_STRING) ||
                                  (left->kind == KIND_STRING && right.kind == KIND_GUID))) {
        if (!operand_convert(right.kind == KIND_GUID ? left : &right, KIND_GUID, scratch, error)) {
            return false;
        }
        *left = verdict_of(operation, false, bytes_equal(left->bytes, right.bytes), false);
    } else {
        return mismatch(operation, left->kind, right.kind, error);
    }
    return true;
}

static bool concatenate(struct operand *left, struct operand right, struct scratch *scratch,
                        struct nixie_error *error)
{
    if (left->kind == KIND_NULL || right.kind == KIND_NULL) {
        *left = left->kind == KIND_NULL ? right : *left;
        return true;
    }
    if (!operand_convert(left, KIND_STRING, scratch, error) ||
        !operand_convert(&right, KIND_STRING, scratch, error)) {
        return false;
    }
    uint8_t *text = scratch_take(scratch, left->bytes.size + right.bytes.size, error);
    if (text == NULL) {
        return false;
    }
    memcpy(mempcpy(text, left->bytes.data, left->bytes.size), right.bytes.data, right.bytes.size);
    left->bytes = bytes_of(text, left->bytes.size + right.bytes.size);
    return true;
}

static bool compute_integer(enum operation operation, enum kind kind, struct operand *left,
                            __int128 b, struct nixie_error *error)
{
    const __int128 a = left->integer;
    __int128 result = 0;
    if (operation >= OPERATION_DIVIDE) {
        if (b == 0) {
            return zero_divisor(error);
        }
        result = operation == OPERATION_DIVIDE ? a / b : a % b;
    } else if (operation != OPERATION_MULTIPLY) {
        result = operation == OPERATION_ADD ? a + b : a - b;
    } else if (a > INT64_MAX && b > INT64_MAX) {
        return overflow(error); /* The one product that 128 bits may not hold. */
    } else {
        result = a * b;
    }
    *left = integer_operand(kind, result);
    return kind_holds(kind, result) || overflow(error);
}

static bool compute_real(enum operation operation, enum kind kind, struct operand *left, double b,
                         struct nixie_error *error)
{
    const double a = as_real(left, kind);
    if (kind == KIND_DECIMAL && operation >= OPERATION_DIVIDE && b == 0) {
        return zero_divisor(error);
    }
    const double result = operation == OPERATION_ADD        ? a + b
                          : operation == OPERATION_SUBTRACT ? a - b
                          : operation == OPERATION_MULTIPLY ? a * b
                          : operation == OPERATION_DIVIDE   ? a / b
                                                            : fmod(a, b);
    *left = real_operand(kind, kind == KIND_DECIMAL ? decimal_round(result)
                               : kind == KIND_FLOAT ? (float)result
                                                    : result);
    return true;
}

/* The kind of a sum or difference of times and durations. KIND_UNKNOWN if there is none. */
static enum kind timed_kind(enum operation operation, enum kind left, enum kind right)
{
    if (operation > OPERATION_SUBTRACT) {
        return KIND_UNKNOWN;
    }
    if (right == KIND_DURATION && (kind_is_time(left) || left == KIND_DURATION)) {
        return left;
    }
    const bool between_times = kind_is_time(left) && kind_is_time(right);
    return between_times && operation == OPERATION_SUBTRACT ? KIND_DURATION : KIND_UNKNOWN;
}

bool operator_apply(enum operation operation, struct operand *left, struct operand right,
                    struct scratch *scratch, struct nixie_error *error)
{
    if (left->kind == KIND_UNKNOWN || right.kind == KIND_UNKNOWN) {
        *left = integer_operand(KIND_UNKNOWN, 0);
        return true;
    }
    if (operation < OPERATION_ADD) {
        return compare(operation, left, right, scratch, error);
    }
    if (operation == OPERATION_ADD && (left->kind == KIND_STRING || right.kind == KIND_STRING)) {
        return concatenate(left, right, scratch, error);
    }
    if (left->kind == KIND_NULL || right.kind == KIND_NULL) {
        *left = integer_operand(KIND_NULL, 0);
        return true;
    }
    enum kind kind = promote(left->kind, right.kind);
    if (kind_is_real(kind)) {
        return compute_real(operation, kind, left, as_real(&right, kind), error);
    }
    kind = kind != KIND_UNKNOWN ? kind : timed_kind(operation, left->kind, right.kind);
    return kind != KIND_UNKNOWN ? compute_integer(operation, kind, left, right.integer, error)
                                : mismatch(operation, left->kind, right.kind, error);
}

bool operator_sign(enum operation operation, struct operand *left, struct nixie_error *error)
{
    const bool negates = operation == OPERATION_SUBTRACT;
    if (left->kind <= KIND_NULL) {
        return true;
    }
    if (kind_is_real(left->kind)) {
        left->real = negates ? -left->real : left->real;
        return true;
    }
    const enum kind kind = left->kind == KIND_DURATION
                               ? KIND_DURATION
                               : promote(left->kind, negates ? KIND_INT : KIND_BYTE);
    if (kind == KIND_UNKNOWN) {
        return FAIL(error, NIXIE_INVALID, "Operator '%s' cannot be applied to operand of type '%s'",
                    symbols[operation], kind_keyword(left->kind));
    }
    *left = integer_operand(kind, negates ? -left->integer : left->integer);
    return kind_holds(kind, left->integer) || overflow(error);
}
