/* The twin, steps.py, says what each kernel does. */
#include "parts.h"

#define SHORT_ROW 64

INLINE double between(double x, double lower, double upper) {
    x = lower > x ? lower : x;
    return upper < x ? upper : x;
}

INLINE void cut(double *z, idx dim, double top, double level, int absolute) {
    if (!isfinite(top)) top = NAN;
    for (idx k = 0; k < dim; k++) {
        double x = between((absolute ? fabs(z[k]) : z[k]) - top - level, 0, INFINITY);
        z[k] = absolute ? copysign(x, z[k]) : x;
    }
}

/* 2^n for a whole n in the normal range. Adding 1.5 * 2^52 leaves n in the lowest bits. */
INLINE double power_of_two(double n) {
    uint64_t bits;
    n += 0x1.8p52;
    memcpy(&bits, &n, 8);
    bits = (bits + 1023) << 52;
    memcpy(&n, &bits, 8);
    return n;
}

/* e^x = 2^n e^r, with Taylor's series for r. The power comes in halves, to underflow gently. */
INLINE double exponential(double x) {
    x = between(x, -750, 750);
    double n = (x * M_LOG2E + 0x1.8p52) - 0x1.8p52, half = (n * 0.5 + 0x1.8p52) - 0x1.8p52;
    double r = (x - n * 0x1.62e42feep-1) - n * 0x1.a39ef35793c76p-33, y = r * r;
    double even = 0.5 + y * (1. / 24 + y * (1. / 720 + y * (1. / 40320 + y * (1. / 3628800 + y * (1. / 479001600)))));
    double odd = 1. / 6 + y * (1. / 120 + y * (1. / 5040 + y * (1. / 362880 + y * (1. / 39916800))));
    return (1 + (r + y * (even + r * odd))) * power_of_two(half) * power_of_two(n - half);
}

#define LOOPS "steps_loops.h"
#include "each_width.h"

static int same_shape(Array *a, Array *b) {
    int same = PyArray_NDIM(a) == PyArray_NDIM(b);
    for (int axis = 0; same && axis < PyArray_NDIM(a); axis++) same = DIM(a, axis) == DIM(b, axis);
    return same;
}

/* The numbers of an array that is shaped like w; NULL for None. */
static const double *like(Call *call, PyObject *object, Array *w) {
    Array *array = object == Py_None ? NULL : input(call, object, NPY_DOUBLE, ANY_RANK);
    return array && require(call, same_shape(array, w), "the shapes differ") ? DATA(double, array) : NULL;
}

static Step take_step(Call *call, PyObject *const *args) {
    Array *w = input(call, args[0], NPY_DOUBLE, ANY_RANK);
    Step s = {.g = like(call, args[1], w), .eta = real(call, args[2])};
    Array *z = w ? fresh(call, NPY_DOUBLE, PyArray_NDIM(w), PyArray_DIMS(w)) : NULL;
    if (!z) return s;
    s.w = DATA(double, w), s.z = DATA(double, z), s.result = (PyObject *)z, s.size = SIZE(w);
    s.dim = PyArray_NDIM(w) ? DIM(w, PyArray_NDIM(w) - 1) : 1;
    require(call, s.dim > 0, "a point needs a coordinate");
    return s;
}

/* A Euclidean step, whose eta may be an array with one for each row. */
static Step take_steps(Call *call, PyObject *const *args) {
    if (!PyArray_Check(args[2]) || !PyArray_NDIM((Array *)args[2])) return take_step(call, args);
    Step s = take_step(call, (PyObject *[]){args[0], args[1], Py_False});
    Array *etas = input(call, args[2], NPY_DOUBLE, ANY_RANK);
    if (etas && require(call, SIZE(etas) * s.dim == s.size, "each row needs one step")) s.etas = DATA(double, etas);
    return s;
}

KERNEL(lengths, 4) {
    Array *w = input(call, args[0], NPY_DOUBLE, 3);
    const double *from = like(call, args[1], w), *theta = like(call, args[2], w), *dual = like(call, args[3], w);
    if (!require(call, theta && !from == !dual, "a point needs its dual")) return NULL;
    Array *out = fresh(call, NPY_DOUBLE, 3, (idx[]){DIM(w, 0), DIM(w, 1), 1});
    if (out) UNLOCKED(SIZE(w), WIDEST(lengths)(DATA(double, w), from, theta, dual, SIZE(out), DIM(w, 2), DATA(double, out)));
    return (PyObject *)out;
}

KERNEL(ratio, 2) {
    Array *top = input(call, args[0], NPY_DOUBLE, ANY_RANK);
    const double *bottom = like(call, args[1], top);
    if (!require(call, bottom != NULL, "the shapes differ")) return NULL;
    Array *out = fresh(call, NPY_DOUBLE, PyArray_NDIM(top), PyArray_DIMS(top));
    for (idx k = 0; out && k < SIZE(out); k++) DATA(double, out)[k] = bottom[k] > 0 ? DATA(double, top)[k] / bottom[k] : 0;
    return (PyObject *)out;
}

KERNEL(positive_or, 2) {
    Array *x = input(call, args[0], NPY_DOUBLE, ANY_RANK);
    int is_number = PyFloat_Check(args[1]);
    const double *others = is_number ? NULL : like(call, args[1], x), number = is_number ? real(call, args[1]) : 0;
    if (!require(call, is_number || others, "the shapes differ")) return NULL;
    Array *out = fresh(call, NPY_DOUBLE, PyArray_NDIM(x), PyArray_DIMS(x));
    for (idx k = 0; out && k < SIZE(out); k++)
        DATA(double, out)[k] = DATA(double, x)[k] > 0 ? DATA(double, x)[k] : others ? others[k] : number;
    return (PyObject *)out;
}

KERNEL(pull, 4) {
    Array *w = input(call, args[0], NPY_DOUBLE, ANY_RANK);
    const double *centres = like(call, args[1], w), *noise = like(call, args[3], w);
    Array *curvatures = input(call, args[2], NPY_DOUBLE, 1);
    if (call->failed) return NULL;
    idx agents = SIZE(curvatures);
    require(call, centres && PyArray_NDIM(w) && DIM(w, 0) == agents, "the shapes differ");
    Array *g = fresh(call, NPY_DOUBLE, PyArray_NDIM(w), PyArray_DIMS(w));
    if (g && agents)
        UNLOCKED(SIZE(g), WIDEST(pull)(DATA(double, w), centres, DATA(double, curvatures), noise,
                                       agents, SIZE(g) / agents, DATA(double, g)));
    return (PyObject *)g;
}

KERNEL(accumulate, 3) {
    Array *total = in_place(call, args[0]);
    const double *x = like(call, args[1], total);
    double weight = real(call, args[2]);
    if (require(call, x != NULL, "there is nothing to add"))
        UNLOCKED(SIZE(total), WIDEST(accumulate)(DATA(double, total), x, weight, SIZE(total)));
    return Py_None;
}

KERNEL(put_rows, 3) {
    Array *x = input(call, args[0], NPY_DOUBLE, 3), *rows = input(call, args[1], NPY_INTP, 1);
    Array *values = args[2] == Py_None ? NULL : input(call, args[2], NPY_DOUBLE, 3);
    if (!call->failed && !PyArray_ISWRITEABLE(x)) x = (Array *)hold(call, PyArray_NewCopy(x, NPY_CORDER));
    if (call->failed) return NULL;
    idx width = DIM(x, 1) * DIM(x, 2);
    if (!require(call, !values || SIZE(values) == SIZE(rows) * width, "the values do not fill the rows"))
        return NULL;
    for (idx k = 0; k < SIZE(rows); k++) {
        idx row = DATA(idx, rows)[k];
        if (!require(call, row >= 0 && row < DIM(x, 0), "a row is out of range")) return NULL;
        double *target = DATA(double, x) + row * width;
        if (values) memmove(target, DATA(double, values) + k * width, (size_t)width * sizeof(double));
        else memset(target, 0, (size_t)width * sizeof(double));
    }
    return (PyObject *)x;
}

KERNEL(step_in_box, 5) {
    Step s = take_steps(call, args);
    Array *lower = input(call, args[3], NPY_DOUBLE, ANY_RANK);
    Array *upper = input(call, args[4], NPY_DOUBLE, ANY_RANK);
    if (call->failed) return NULL;
    int fits = (SIZE(lower) == 1 || SIZE(lower) == s.dim) && (SIZE(upper) == 1 || SIZE(upper) == s.dim);
    if (require(call, fits, "the box has another number of coordinates"))
        UNLOCKED(s.size, WIDEST(box)(s, DATA(double, lower), SIZE(lower) > 1, DATA(double, upper),
                                     SIZE(upper) > 1));
    return s.result;
}

KERNEL(step_in_ball, 4) {
    Step s = take_steps(call, args);
    double radius = real(call, args[3]);
    if (!call->failed) UNLOCKED(s.size, WIDEST(ball)(s, radius));
    return s.result;
}

KERNEL(step_in_simplex, 3) {
    Step s = take_steps(call, args);
    if (!call->failed) UNLOCKED(s.size, WIDEST(simplex)(s, 1, 0));
    return s.result;
}

KERNEL(step_in_l1_ball, 4) {
    Step s = take_steps(call, args);
    double radius = real(call, args[3]);
    if (!call->failed) UNLOCKED(s.size, WIDEST(simplex)(s, radius, 1));
    return s.result;
}

KERNEL(entropic_step, 4) {
    Step s = take_step(call, args);
    double floor = real(call, args[3]);
    if (require(call, s.g != NULL, "the entropic step needs g"))
        UNLOCKED(s.size, WIDEST(entropic)(s, floor));
    return s.result;
}

KERNEL(log_step, 4) {
    Step s = take_step(call, (PyObject *[]){args[0], args[1], args[3]});
    Array *steps = input(call, args[2], NPY_DOUBLE, ANY_RANK), *logs = (Array *)s.result;
    if (call->failed || !require(call, s.g && SIZE(steps) * s.dim == s.size, "each row needs one step"))
        return NULL;
    Array *z = fresh(call, NPY_DOUBLE, PyArray_NDIM(logs), PyArray_DIMS(logs));
    if (!z) return NULL;
    UNLOCKED(s.size, WIDEST(log_step)(s, DATA(double, steps), s.eta, DATA(double, z)));
    return hold(call, PyTuple_Pack(2, logs, z));
}

void apply_rule(Rule rule, Step s) {
    if (rule.kind == BOX) WIDEST(box)(s, rule.first, rule.first_stride, rule.second, rule.second_stride);
    else if (rule.kind == BALL) WIDEST(ball)(s, *rule.first);
    else if (rule.kind == ENTROPIC) WIDEST(entropic)(s, *rule.first);
    else WIDEST(simplex)(s, *rule.first, rule.kind == L1_BALL);
}

void pull_toward(const double *w, const double *centres, const double *curvatures, const double *noise,
                 idx agents, idx each, double *g) {
    WIDEST(pull)(w, centres, curvatures, noise, agents, each, g);
}

void add_weighted(double *total, const double *x, double weight, idx size) {
    WIDEST(accumulate)(total, x, weight, size);
}
