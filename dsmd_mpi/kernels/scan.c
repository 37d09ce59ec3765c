/* The twin, scan.py, says what the kernel does. */
#include "common.h"

#include <float.h>

#define LONGEST 63

static const long double POWERS[] = {
    1e0L,  1e1L,  1e2L,  1e3L,  1e4L,  1e5L,  1e6L,  1e7L,  1e8L,  1e9L,  1e10L, 1e11L, 1e12L, 1e13L,
    1e14L, 1e15L, 1e16L, 1e17L, 1e18L, 1e19L, 1e20L, 1e21L, 1e22L, 1e23L, 1e24L, 1e25L, 1e26L, 1e27L};

INLINE int is_digit(char c) { return (unsigned char)(c - '0') < 10; }

/* Where both factors are exact, one operation rounds correctly. Returns whether they were. */
INLINE int quickly(uint64_t digits, int exponent, double *out) {
    int size = abs(exponent);
    if (FLT_EVAL_METHOD == 0 && digits < 1ULL << 53 && size <= 22) {
        double power = POWERS[size];
        return *out = exponent < 0 ? (int64_t)digits / power : (int64_t)digits * power, 1;
    }
#if LDBL_MANT_DIG == 64
    if (size <= 27) { /* rounding twice can only go wrong next to a tie */
        long double wide = exponent < 0 ? digits / POWERS[size] : digits * POWERS[size];
        uint64_t bits;
        memcpy(&bits, &wide, 8);
        return *out = wide, (bits & 0x7FF) - 0x3FF > 2;
    }
#endif
    return 0;
}

/* Appends a run of digits to `digits`, which may wrap, and returns where the run ends. */
INLINE const char *read_digits(const char *at, const char *end, uint64_t *digits) {
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    for (uint64_t word; end - at >= 8; at += 8) {
        memcpy(&word, at, 8);
        word ^= 0x3030303030303030ULL;
        if ((word | (word + 0x0606060606060606ULL)) & 0xF0F0F0F0F0F0F0F0ULL) break;
        word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FFULL;
        word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFFULL;
        *digits = *digits * 100000000 + ((word * 10000 + (word >> 32)) & 0xFFFFFFFF);
    }
#endif
    for (; is_digit(*at); at++) *digits = *digits * 10 + (*at - '0');
    return at;
}

/* The end of the number at `start`, or NULL. A bytes object ends in a NUL, which stops each loop. */
INLINE const char *read_number(const char *start, const char *end, double *out) {
    const char *first = start + (*start == '-' || *start == '+');
    uint64_t digits = 0;
    const char *middle = read_digits(first, first, &digits), *at = middle;
    int point = *at == '.';
    if (point) at = read_digits(at + 1, end, &digits);
    idx counted = at - first - point, exponent = middle + point - at;
    if (counted > 19)
        for (const char *lead = first; lead < at && (*lead == '0' || lead == middle); lead++) counted -= lead != middle;
    if (at - first == point) return NULL;
    if (*at == 'e' || *at == 'E') {
        int sign = at[1] == '-' ? -1 : 1, written = 0;
        at += 1 + (at[1] == '-' || at[1] == '+');
        if (!is_digit(*at)) return NULL;
        for (; is_digit(*at); at++) written = written < 10000 ? written * 10 + (*at - '0') : written;
        exponent += sign * written;
    }
    if (at - start > LONGEST) return NULL;
    if (counted > 19 || !quickly(digits, exponent, out)) {
        char *rest;
        *out = PyOS_string_to_double(first, &rest, NULL);
    }
    *out *= 1 - 2 * (*start == '-'); /* signs are too random to branch on */
    return at;
}

KERNEL(scan_numbers, 2) {
    char mark = whole(call, args[1], 1, 127);
    if (!require(call, PyBytes_Check(args[0]), "the text must be bytes")) return NULL;
    const char *at = PyBytes_AS_STRING(args[0]), *end = at + PyBytes_GET_SIZE(args[0]);
    idx room = (end - at) / 2 + 1, count = 0;
    double *numbers = scratch(call, 8 * room);
    char *ends = scratch(call, room), tab = mark == '\t' ? ' ' : '\t';
    if (call->failed) return NULL;
    while (at < end) {
        while (*at == ' ' || *at == tab) at++;
        const char *start = at, *after = at = read_number(at, end, numbers + count);
        if (at && fabs(numbers[count]) == 1 && PyErr_Occurred()) return hold(call, NULL); /* -1 may be an error */
        if (!at) return Py_None;
        while (*at == ' ' || *at == tab) at++;
        if (*at == ':' && mark == ':') {
            while (is_digit(*start)) start++;
            if (start != at || at[1] == ' ' || at[1] == '\t') return Py_None;
        }
        if (*at == '\n' || *at == mark) ends[count++] = *at++;
        else if (at > after) ends[count++] = ' ';
        else return Py_None;
    }
    Array *values = fresh(call, NPY_DOUBLE, 1, &count), *marks = fresh(call, NPY_UINT8, 1, &count);
    if (call->failed) return NULL;
    memcpy(PyArray_DATA(values), numbers, 8 * count);
    memcpy(PyArray_DATA(marks), ends, count);
    return hold(call, PyTuple_Pack(2, values, marks));
}
