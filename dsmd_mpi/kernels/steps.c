/* The twin, steps.py, says what each kernel does. */
#include "common.h"

#define SHORT_ROW 64

typedef struct {
    const double *w, *g;
    double eta, *z;
    idx size, dim;
    PyObject *result;
    const double *etas; /* one for each row, in place of eta */
} Step;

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

enum { BOX, BALL, SIMPLEX, L1_BALL, ENTROPIC };
typedef struct {
    const double *centres, *curvatures, *first, *second;
    double *total, parameter;
    idx rule, first_stride, second_stride;
} Lane;

/* `owner` keeps every array alive. */
typedef struct {
    PyObject *owner;
    const double *table;
    idx shape[3], rounds, count;
    Lane lanes[];
} Steps;

static void free_steps(PyObject *capsule) {
    Steps *p = PyCapsule_GetPointer(capsule, "steps");
    Py_XDECREF(p->owner);
    PyMem_Free(p);
}

/* `input`, held by the list `owner` and not by the call, which has room for only a few. */
static Array *owned(Call *call, PyObject *owner, PyObject *object, int rank) {
    int before = call->count;
    Array *array = input(call, object, NPY_DOUBLE, rank);
    if (array && PyList_Append(owner, (PyObject *)array)) call->failed = 1;
    if (call->count > before) Py_DECREF(call->held[--call->count]);
    return call->failed ? NULL : array;
}

static int planned(Call *call, const Steps *p, Array *x) {
    int fits = x && PyArray_NDIM(x) == 3 && !memcmp(PyArray_DIMS(x), p->shape, sizeof p->shape);
    return require(call, fits, "the shapes differ");
}

KERNEL(plan_steps, 2) {
    PyObject *lanes = hold(call, PySequence_Tuple(args[0]));
    if (!lanes) return NULL;
    idx count = PyTuple_GET_SIZE(lanes);
    Steps *p = PyMem_Calloc(1, sizeof(Steps) + count * sizeof(Lane));
    PyObject *capsule = hold(call, p ? PyCapsule_New(p, "steps", free_steps) : PyErr_NoMemory());
    if (!capsule) return PyMem_Free(p), NULL;
    if (!(p->owner = PyList_New(0))) return hold(call, NULL);
    Array *table = owned(call, p->owner, args[1], 3);
    if (!table || !require(call, DIM(table, 1) == count && DIM(table, 2) == 2, "the table does not fit"))
        return NULL;
    p->table = DATA(double, table), p->rounds = DIM(table, 0), p->count = count;
    for (idx k = 0; k < count; k++) {
        PyObject *lane = PyTuple_GET_ITEM(lanes, k);
        if (!require(call, PyTuple_Check(lane) && PyTuple_GET_SIZE(lane) == 6, "not a lane")) return NULL;
        PyObject **item = &PyTuple_GET_ITEM(lane, 0);
        Array *centres = owned(call, p->owner, item[0], 3), *curvatures = owned(call, p->owner, item[1], 1);
        Array *total = item[2] == Py_None || !in_place(call, item[2]) ? NULL : owned(call, p->owner, item[2], 3);
        Array *first = owned(call, p->owner, item[4], ANY_RANK), *second = owned(call, p->owner, item[5], ANY_RANK);
        idx rule = whole(call, item[3], BOX, ENTROPIC);
        if (call->failed) return NULL;
        if (!k) memcpy(p->shape, PyArray_DIMS(centres), sizeof p->shape);
        idx dim = p->shape[2];
        int fits = SIZE(centres) && SIZE(curvatures) == p->shape[0] &&
                   (SIZE(first) == 1 || SIZE(first) == dim) && (SIZE(second) == 1 || SIZE(second) == dim);
        if (!planned(call, p, centres) || (total && !planned(call, p, total)) || !require(call, fits, "the shapes differ"))
            return NULL;
        p->lanes[k] = (Lane){DATA(double, centres), DATA(double, curvatures), DATA(double, first),
                             DATA(double, second), total ? DATA(double, total) : NULL,
                             *DATA(double, first), rule, SIZE(first) > 1, SIZE(second) > 1};
    }
    return capsule;
}

/* `piece` agents at a time, so that g never leaves the cache. */
static void take_planned(const Steps *p, const Lane *lane, const double *rates, const double *w,
                         const double *noise, idx piece, double *g, double *z) {
    idx each = p->shape[1] * p->shape[2];
    for (idx agent = 0; agent < p->shape[0]; agent += piece) {
        idx agents = Py_MIN(piece, p->shape[0] - agent), at = agent * each;
        Step s = {w + at, g, rates[0], z + at, agents * each, p->shape[2]};
        WIDEST(pull)(s.w, lane->centres + at, lane->curvatures + agent, noise ? noise + at : NULL, agents, each, g);
        if (lane->total) WIDEST(accumulate)(lane->total + at, s.w, rates[1], s.size);
        if (lane->rule == BOX) WIDEST(box)(s, lane->first, lane->first_stride, lane->second, lane->second_stride);
        else if (lane->rule == BALL) WIDEST(ball)(s, lane->parameter);
        else if (lane->rule == ENTROPIC) WIDEST(entropic)(s, lane->parameter);
        else WIDEST(simplex)(s, lane->parameter, lane->rule == L1_BALL);
    }
}

KERNEL(planned_steps, 4) {
    const Steps *p = PyCapsule_GetPointer(args[0], "steps");
    PyObject *points = hold(call, p ? PySequence_Tuple(args[1]) : NULL);
    if (!points || !require(call, p->count && PyTuple_GET_SIZE(points) == p->count, "each lane needs one w")) return NULL;
    Array *noise = args[2] == Py_None ? NULL : input(call, args[2], NPY_DOUBLE, 3);
    idx index = whole(call, args[3], 0, p->rounds - 1), each = p->shape[1] * p->shape[2];
    double few[1024] __attribute__((aligned(64)));
    double *g = each <= 1024 ? few : scratch(call, each * sizeof(double));
    PyObject *moved = call->failed ? NULL : hold(call, PyList_New(p->count));
    if (!moved || (noise && !planned(call, p, noise))) return NULL;
    for (idx k = 0; k < p->count; k++) {
        int before = call->count;
        Array *w = input(call, PyTuple_GET_ITEM(points, k), NPY_DOUBLE, 3);
        if (!planned(call, p, w)) return NULL;
        PyObject *z = new_doubles(3, p->shape);
        if (!z) return hold(call, NULL);
        PyList_SET_ITEM(moved, k, z);
        UNLOCKED(SIZE(w), take_planned(p, p->lanes + k, p->table + 2 * (index * p->count + k), DATA(double, w),
                                       noise ? DATA(double, noise) : NULL, Py_MAX(1, 1024 / each), g,
                                       DATA(double, (Array *)z)));
        if (call->count > before) Py_DECREF(call->held[--call->count]);
    }
    return moved;
}
